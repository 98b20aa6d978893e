"""What `pineal doctor` says of one part."""

from typing import Literal, NamedTuple

Verdict = Literal["ok", "skip", "warn", "fail"]


class Check(NamedTuple):
    name: str
    verdict: Verdict
    finding: str
    remedy: str = ""
