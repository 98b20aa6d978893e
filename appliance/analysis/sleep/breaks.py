"""What the clocks tell of the time between two recordings."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from msgspec.structs import replace

from appliance.config.modes import MODES
from appliance.moment import Moment, is_same_boot, least_seconds_between
from appliance.storage.manifest_schema import ClockAnchor, Manifest

LONGEST_BREAK_S = MODES["sleep"].longest_break_s
_SLACK_S = 1.0
_EARLIEST_S = datetime(2026, 1, 1, tzinfo=UTC).timestamp()  # Pineal is younger, so such a clock was not set.


class TimeLost(NamedTuple):
    seconds: float | None = None
    """The length of the break, or None if no clock can tell."""
    is_certain: bool = False
    """Whether no more can have passed. A Pi's clock stands still while it is off."""


def time_lost(earlier: Manifest, later: Manifest) -> TimeLost:
    """The time from the last sample of one recording to the first of the next."""
    end, start = _moment(earlier, earlier.samples or 0, -1), _moment(later, 0, 0)
    if not (end and start):
        return TimeLost()
    monotonic_s = start.monotonic_s - end.monotonic_s
    if is_same_boot(end, start):
        return TimeLost(max(monotonic_s, 0), is_certain=True)
    # The first release noted no boot. A reboot turns the monotonic clock back, or sets the two clocks apart.
    if not (end.boot_id and start.boot_id) and -_SLACK_S <= monotonic_s <= LONGEST_BREAK_S:
        step_s = _wall_offset_s(later.clock_anchors[0]) - _wall_offset_s(earlier.clock_anchors[-1])
        return TimeLost(max(monotonic_s, 0), is_certain=abs(step_s) <= _SLACK_S)
    least_s = least_seconds_between(end, start)
    if abs(start.wall_s - end.wall_s - least_s) > _SLACK_S:  # The wall clock went back, or only caught up.
        return TimeLost()
    if end.wall_s < _EARLIEST_S <= start.wall_s:
        return TimeLost()
    return TimeLost(least_s, is_certain=bool(end.synchronised and start.synchronised))


def with_later_clock(part: Manifest, later: Manifest) -> Manifest:
    """The part, dated by a later one of the same boot if only that one had the network's time."""
    is_better = later.clock_synchronised and not part.clock_synchronised and later.clock_anchors
    if not (is_better and part.clock_anchors and part.boot_id and part.boot_id == later.boot_id):
        return part
    offset_s = _wall_offset_s(later.clock_anchors[-1])
    try:
        anchors = [
            replace(anchor, wall=datetime.fromtimestamp(anchor.monotonic_s + offset_s, UTC))
            for anchor in part.clock_anchors
        ]
    except (ValueError, OverflowError, OSError):  # A damaged anchor can lead beyond the calendar.
        return part
    return replace(part, clock_anchors=tuple(anchors), clock_synchronised=True)


def corrected_start_s(part: Manifest) -> float | None:
    """The Unix time of the first sample, if the wall clock was set after it."""
    if not (part.clock_anchors and (start := _moment(part, 0, 0))):
        return None
    step_s = _wall_offset_s(part.clock_anchors[-1]) - _wall_offset_s(part.clock_anchors[0])
    return start.wall_s if part.clock_synchronised or abs(step_s) > _SLACK_S else None


def _moment(part: Manifest, sample: int, nearest: int) -> Moment | None:
    """The moment of a sample, by the anchor whose index is `nearest`. With none, the start must do."""
    if not part.rate_hz:
        return None
    if anchors := part.clock_anchors:
        monotonic_s = anchors[nearest].monotonic_s + (sample - anchors[nearest].sample) / part.rate_hz
        # The network may have set the wall clock during the recording, so the last anchor knows it best.
        wall_s = monotonic_s + _wall_offset_s(anchors[-1])
        return Moment(wall_s, monotonic_s, part.boot_id, part.clock_synchronised)
    if part.start and part.dated_by != "phone":  # The other part's anchors have the unit's own clock.
        return Moment(part.start.timestamp() + sample / part.rate_hz, math.nan, None, part.clock_synchronised)
    return None


def _wall_offset_s(anchor: ClockAnchor) -> float:
    return anchor.wall.timestamp() - anchor.monotonic_s
