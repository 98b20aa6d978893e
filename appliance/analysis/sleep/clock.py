"""The time of day at each moment of a night."""

import contextlib
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Struct

from appliance.analysis import formats
from appliance.analysis.sleep.breaks import corrected_start_s
from appliance.storage.manifest_schema import DatedBy, Manifest
from appliance.storage.readers.edf_identity import read_identity
from appliance.storage.readers.folder import FIRST_FILE

_YEARS = range(1900, 9000)  # A night must not run off the calendar.
_FARTHEST_PACE = 0.03  # No converter's oscillator is further off, but a replay can be.


class Clock(Struct, frozen=True):
    start: datetime | None = None
    """It is None if the file states no time, and has no offset if the file states none."""
    dated_by: DatedBy | Literal["file"] | None = None
    """It is None if the date is unknown. The time of day may still be known."""
    zone: str | None = None
    pace: float = 1.0
    """The true length of a second of signal."""

    def at(self, seconds: float) -> datetime:
        assert self.start
        passed = timedelta(seconds=seconds * self.pace)
        if not self.start.tzinfo:
            return self.start + passed
        # Python adds to a zone's wall clock, which would miss a change of summer time.
        return (self.start.astimezone(UTC) + passed).astimezone(_zone(self.zone) or self.start.tzinfo)

    def iso(self, seconds: float | None) -> str | None:
        if seconds is None or not self.start:
            return None
        return (self.at(seconds) if self.dated_by else self.at(seconds).time()).isoformat(timespec="seconds")

    def text(self, seconds: float | None, with_seconds: bool = False) -> str:
        """As 23:05, or else the time from the start. A time that occurs twice that night names its zone."""
        if seconds is None:
            return formats.NOTHING
        if not self.start:
            return formats.clock(seconds)
        with contextlib.suppress(OverflowError):  # A damaged manifest can put a problem at any time.
            moment = self.at(seconds)
            occurs_twice = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
            return moment.strftime("%H:%M" + ":%S" * with_seconds + " %Z" * occurs_twice)
        return formats.NOTHING

    def shift_s(self, seconds: float) -> float:
        """How far a change of summer time has put the clocks forward by then."""
        if not (self.start and self.zone):
            return 0.0
        before, after = (self.at(each).utcoffset() or timedelta() for each in (0, seconds))
        return (after - before).total_seconds()


def clock_of(path: Path, part: Manifest) -> Clock:
    """The clock of a night that begins with this recording or file."""
    if not (part.start and part.start.year in _YEARS):
        stated = read_identity(path / FIRST_FILE if path.is_dir() else path)
        return Clock(stated.start, "file" if stated.has_date else None)
    start, dated_by = part.start, part.dated_by or "unit"  # The first release never checked its clock.
    if dated_by == "unit" and (start_s := corrected_start_s(part)) is not None:
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if (corrected := datetime.fromtimestamp(start_s, start.tzinfo)).year in _YEARS:
                start, dated_by = corrected, "network" if part.clock_synchronised else "unit"
    pace = part.rate_hz / part.measured_rate_hz if part.rate_hz and part.measured_rate_hz else 1.0
    zone = part.time_zone if _zone(part.time_zone) else None
    return Clock(start, dated_by, zone, pace if abs(pace - 1) <= _FARTHEST_PACE else 1.0)


def _zone(name: str | None) -> tzinfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
