"""What recording.json says of a recording, and of those made before it."""

import contextlib
import logging
import re
from datetime import datetime
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from appliance.storage import manifest
from appliance.storage.readers.folder import FIRST_FILE

log = logging.getLogger(__name__)

_NUMBERED = re.compile(r"\d{6}_")
_UNREADABLE = (OSError, ValueError, msgspec.DecodeError, RecursionError)


class Rule(Struct, frozen=True):
    kind: str
    band_hz: tuple[float, float]
    over_hz: tuple[float, float] | None = None
    direction: str = ""
    baseline_threshold: float | None = None
    threshold: float | None = None


class Feedback(Struct, frozen=True):
    protocol: str | None = None
    band_hz: tuple[float, float] | None = None
    target_reward_rate: float | None = None
    reward_rate: float | None = None
    artefact_share: float | None = None
    peak_hz: float | None = None
    rules: tuple[Rule, ...] = ()
    condition: Literal["real", "sham", "blind"] = "real"

    @property
    def is_blind(self) -> bool:
        return self.condition == "blind"

    @property
    def main_rule(self) -> Rule | None:
        return next((rule for rule in self.rules if rule.kind == "reward"), None)

    def as_shown(self) -> "Feedback":
        """If blind, without the figures that depend on the reward."""
        if not self.is_blind:
            return self
        rules = tuple(msgspec.structs.replace(rule, threshold=None) for rule in self.rules)
        return msgspec.structs.replace(self, reward_rate=None, rules=rules)


class _Run(Struct, frozen=True):
    mode: str | None = None
    sensor: str | None = None
    signal: str | None = None


class _FeedbackSettings(Struct, frozen=True):
    participant: str | None = None


class _Config(Struct, frozen=True):
    run: _Run = _Run()
    feedback: _FeedbackSettings = _FeedbackSettings()


class _Sound(Struct, frozen=True):
    output_latency_s: float | None = None
    underflows: int | None = None


class _Timing(Struct, frozen=True):
    sensor_delay_s: float | None = None
    block_p99_us: float | None = None
    sound: _Sound = _Sound()


class About(Struct):
    """The keys that a report uses. A plain file has none, and a recovered recording few."""

    name: str = ""
    state: str | None = None
    error: str | None = None
    ended_by: str | None = None
    start: datetime | None = None
    mains_hz: float | None = None
    measured_rate_hz: float | None = None
    config: _Config = _Config()
    timing: _Timing = _Timing()
    feedback: Feedback | None = None

    @property
    def participant(self) -> str | None:
        return self.config.feedback.participant or None


def folder_of(path: Path) -> Path | None:
    """The recording folder that `path` is, or whose signal it is."""
    return path if path.is_dir() else path.parent if path.name == FIRST_FILE else None


def read_about(path: Path) -> About:
    folder = folder_of(path)
    if folder is None:
        return About(path.name)
    try:
        return _read(folder.resolve())
    except _UNREADABLE as error:
        log.warning("Cannot use %s (%s). The report covers the signal alone.", folder / manifest.NAME, error)
        return About(folder.resolve().name)


def read_earlier(path: Path, about: About) -> list[About]:
    """Feedback recordings beside this one, of the same protocol and participant, oldest first."""
    folder = folder_of(path)
    if not (folder and about.feedback):
        return []
    series = [about]
    for file in folder.resolve().parent.glob(f"*/{manifest.NAME}"):
        with contextlib.suppress(*_UNREADABLE):
            other = _read(file.parent)
            if other.name != about.name and _series_of(other) == _series_of(about) and _has_trained(other):
                series.append(other)
    if all(_NUMBERED.match(each.name) for each in series):  # The running number outlasts a wrong clock.
        series.sort(key=lambda each: each.name)
    else:
        series.sort(key=lambda each: (each.start.timestamp() if each.start else 0, each.name))
    return series[: series.index(about)]


def _read(folder: Path) -> About:
    if not (folder / manifest.NAME).is_file():
        raise FileNotFoundError("it is missing")
    # msgspec's own parser refuses the lone surrogates that stand for a name's stray bytes.
    about = msgspec.convert(manifest.read(folder), About)
    about.name = folder.name
    about.feedback = about.feedback and about.feedback.as_shown()
    return about


def _series_of(about: About) -> tuple[str | None, ...]:
    return about.config.run.mode, about.feedback.protocol if about.feedback else None, about.participant


def _has_trained(about: About) -> bool:
    rule = about.feedback.main_rule if about.feedback else None
    return rule is not None and rule.baseline_threshold is not None
