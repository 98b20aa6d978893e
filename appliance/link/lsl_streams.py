"""What another program's LSL stream says of itself, and how its stamps become this computer's time."""

import math
import re
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from appliance.names import name_key
from appliance.stream import Samples

_MARKER_CHARACTERS = 1000
_NAME_CHARACTERS = 40
_LEAP_S = 0.5
_OLDEST_S = 10.0
_SLEW, _LONGEST_SLEW_S = 1e-3, 0.05
_DRIFT = 2e-4  # More than two computers' clocks differ by.
# liblsl passes these on, although XML forbids them.
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#(0*(\d|[12]\d|3[01])|x0*1?[0-9a-f]);", re.I)


class Described(NamedTuple):
    name: str
    unit: str
    kind: str


def described_channels(xml: str, count: int) -> list[Described]:
    """Exactly `count` channels, with names that all differ, however badly the stream describes them."""
    try:
        entries = ElementTree.fromstring(_FORBIDDEN.sub(" ", xml)).findall("desc/channels/channel")
    except (ElementTree.ParseError, ValueError):
        entries = []
    found, taken = [], set[str]()
    for number, entry in enumerate([*entries, *[ElementTree.Element("channel")] * count][:count], 1):
        label, name, unit, kind = (
            plain(entry.findtext(key, "")) for key in ("label", "name", "unit", "type")
        )
        name = (label or name)[:_NAME_CHARACTERS].strip(". ") or f"Ch{number}"
        while name_key(name) in taken:
            name = f"{name} {number}"
        taken.add(name_key(name))
        found.append(Described(name, unit, kind))
    return found


def plain(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def marker_text(values: list[bytes] | list[float]) -> str:
    """A sample of a marker stream in words. It is empty if the sample is, or is only zeros."""
    words = [v.decode(errors="replace") if isinstance(v, bytes) else f"{v:.15g}" for v in values]
    return plain(" ".join(words)[:_MARKER_CHARACTERS]) if any(values) else ""


class StampClock:
    """Turns a stream's stamps into this computer's time, with LSL's correction for the sender's clock.

    Some programs, muselsl among them, stamp with the wall clock, which that correction knows nothing of.
    Such stamps are shifted so that the least late sample came just as it was taken.
    """

    def __init__(self, rate_hz: float) -> None:
        self.shift_s = 0.0
        self._rate_hz = rate_hz
        self._newest_s: float | None = None
        self._now_s = 0.0
        self._correction_s = math.inf

    def times_s(self, stamps_s: Samples, correction_s: float, now_s: float) -> Samples:
        """The times of samples that have just come. None is later than now."""
        stamps_s = np.nan_to_num(stamps_s, posinf=0.0, neginf=0.0) + self._slewed_s(
            correction_s, len(stamps_s)
        )
        times_s, age_s = stamps_s + self.shift_s, now_s - float(stamps_s[-1])
        earliest_s = now_s - _OLDEST_S if self._newest_s is None else self._newest_s - _LEAP_S
        if not earliest_s < times_s.min() <= times_s.max() < now_s + _LEAP_S:
            self.shift_s = 0.0 if -_LEAP_S < age_s < _LEAP_S else age_s
            times_s = now_s - np.arange(len(stamps_s))[::-1] / self._rate_hz
        elif self.shift_s:
            self.shift_s = min(self.shift_s + _DRIFT * (now_s - self._now_s), age_s)
            times_s = stamps_s + self.shift_s
        times_s = np.minimum(times_s, now_s)
        self._newest_s, self._now_s = min(float(times_s[-1]), now_s - len(stamps_s) / self._rate_hz), now_s
        return times_s

    def marker_time_s(self, stamp_s: float, now_s: float) -> float:
        """A marker may be stamped on LSL's clock or on the signal's. On any other, it counts when it came."""
        times_s = (stamp_s, stamp_s + self.shift_s)
        return next((at_s for at_s in times_s if math.fabs(now_s - at_s) < _OLDEST_S), now_s)

    def _slewed_s(self, correction_s: float, count: int) -> Samples:
        """LSL's correction steps with the network's jitter, and a step would look like lost samples."""
        if abs(correction_s - self._correction_s) > _LONGEST_SLEW_S:
            self._correction_s = correction_s
        most_s = _SLEW * np.arange(1, count + 1) / self._rate_hz
        slewed_s: Samples = self._correction_s + np.clip(correction_s - self._correction_s, -most_s, most_s)
        self._correction_s = float(slewed_s[-1])
        return slewed_s
