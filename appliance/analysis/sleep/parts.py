"""Finds the recordings of a night that restarts split, and the time lost between them."""

import logging
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import msgspec

from appliance.analysis.report.about import folder_of
from appliance.storage import manifest
from appliance.storage.readers.folder import FIRST_FILE

log = logging.getLogger(__name__)

_LONGEST_BREAK_S = 4 * 3600
_SLACK_S = 1.0


class _Anchor(msgspec.Struct, frozen=True):
    sample: int
    monotonic_s: float
    wall: datetime


class _Run(msgspec.Struct, frozen=True):
    mode: str | None = None


class _Config(msgspec.Struct, frozen=True):
    run: _Run = _Run()


class Part(msgspec.Struct, frozen=True):
    """What recording.json says of a recording's place in the night."""

    continues: str | None = None
    start: datetime | None = None
    clock_anchors: tuple[_Anchor, ...] = ()
    config: _Config = _Config()


class _Moment(NamedTuple):
    """By each clock. NaN where it is not known."""

    monotonic_s: float
    wall_s: float


def is_night(path: Path) -> bool:
    """Whether the sleep mode recorded it."""
    folder = folder_of(path)
    return folder is not None and _read(folder / manifest.NAME).config.run.mode == "sleep"


def parts_of(path: Path) -> dict[Path, Part]:
    """In order. Folders are linked by `continues`, since the clock may be wrong."""
    given = folder_of(path)
    if given is None or not (given / FIRST_FILE).is_file():
        return {path: Part()}
    given = given.resolve()
    known = {file.parent.name: _read(file) for file in sorted(given.parent.glob(f"*/{manifest.NAME}"))}
    known.setdefault(given.name, Part())
    names = [given.name]
    while (earlier := known[names[0]].continues) and earlier not in names:
        if earlier not in known:
            log.warning("The night began in %s, which is not beside %s. It is left out.", earlier, names[0])
            break
        names.insert(0, earlier)
    del names[1:]
    for name in names:  # It grows. A start that failed can leave two folders that continue the same one.
        names += [later for later, part in known.items() if part.continues == name and later not in names]
    folders = {given.with_name(name): known[name] for name in names}
    return {folder: part for folder, part in folders.items() if (folder / FIRST_FILE).is_file()}


def break_s(earlier: Part, length: int, rate_hz: float, later: Part, later_rate_hz: float) -> float | None:
    """The time from the end of one part to the start of the next, or None if no clock can tell."""
    end, start = _moment(earlier, -1, length, rate_hz), _moment(later, 0, 0, later_rate_hz)
    # The monotonic clock never steps. After a reboot it has gone back, and only wall time is left.
    for seconds in (start.monotonic_s - end.monotonic_s, start.wall_s - end.wall_s):
        if -_SLACK_S <= seconds <= _LONGEST_BREAK_S:
            return max(seconds, 0)
    return None


def _moment(part: Part, nearest: int, sample: int, rate_hz: float) -> _Moment:
    if not part.clock_anchors:
        return _Moment(
            float("nan"), (part.start.timestamp() if part.start else float("nan")) + sample / rate_hz
        )
    anchor = part.clock_anchors[nearest]
    after_s = (sample - anchor.sample) / rate_hz
    return _Moment(anchor.monotonic_s + after_s, anchor.wall.timestamp() + after_s)


def _read(file: Path) -> Part:
    try:
        return msgspec.convert(manifest.read(file.parent), Part)
    except (OSError, ValueError, msgspec.DecodeError, RecursionError):
        return Part()
