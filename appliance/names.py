"""How the names of channels and people are compared. The page uses it, so it must not import numpy."""

import re
import unicodedata

_NUMBERED = re.compile(r"(.*?)([0-9]{1,30})", re.DOTALL)


def name_key(name: str) -> str:
    """What is left of a channel's name when case, spaces and padding dots are ignored."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".")


def series_and_number(code: str) -> tuple[str, int | None]:
    folded = unicodedata.normalize("NFKC", code).casefold().strip()
    numbered = _NUMBERED.fullmatch(folded)
    return (numbered[1], int(numbered[2])) if numbered else (folded, None)


def plain_code(code: str) -> str:
    """The same for codes that differ only in case, in spaces around them, or in zeros before their number."""
    series, number = series_and_number(code)
    return series if number is None else f"{series}{number}"
