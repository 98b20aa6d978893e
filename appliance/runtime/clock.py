"""Fits the sample index to the monotonic clock. Wall time is only a label on that fit."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from appliance import moment
from appliance.errors import RunError

WINDOW_S = 2.0
ANCHOR_EVERY_S = 600.0
MAX_ANCHORS = 150
"""Room for a day of them. recording.json is written whole each minute, so it must stay small."""
RATE_TOLERANCE = 0.1
_WRONG_WINDOWS = 3
_WALL_STEP_S = 0.5


class Anchor(NamedTuple):
    """The moment at which sample number `sample` was about to be taken."""

    sample: int
    monotonic_s: float
    wall_s: float

    @property
    def wall_offset_s(self) -> float:
        """The wall clock's lead over the monotonic clock. Only a step changes it."""
        return self.wall_s - self.monotonic_s


class SampleClock:
    """A run's sample times. Samples can be late but never early, so a window keeps its least late arrival."""

    def __init__(
        self,
        rate_hz: float,
        monotonic: Callable[[], float] = time.monotonic,
        wall: Callable[[], float] = time.time,
    ) -> None:
        self._nominal_hz = rate_hz
        self.now_s = monotonic
        self._wall = wall
        self._anchors: tuple[Anchor, ...] = ()  # Replaced whole, because other threads read it.
        self._latest: Anchor | None = None
        self._best: Anchor | None = None
        self._window_ends_s = -math.inf
        self._wrong_windows = 0

    def arrived(self, samples: int, origin_s: float | None = None) -> None:
        """Note that this many samples, gaps included, have come by now. Raises on a wrong rate.

        A source that knows how late they are gives `origin_s`, its time for sample 0.
        """
        now_s = self.now_s()
        at_s = now_s if origin_s is None else origin_s + samples / self._nominal_hz
        if now_s >= self._window_ends_s:
            self._window_ends_s = now_s + WINDOW_S
            ended, self._best = self._best, None
            if ended:
                self._keep(ended)
        best = self._best
        if best is None or at_s - best.monotonic_s <= (samples - best.sample) / self._nominal_hz:
            self._best = Anchor(samples, at_s, self._wall() - (now_s - at_s))

    @property
    def measured_rate_hz(self) -> float | None:
        anchors, latest = self._anchors, self._latest
        if not anchors or not latest:
            return None
        elapsed_s = latest.monotonic_s - anchors[0].monotonic_s
        return (latest.sample - anchors[0].sample) / elapsed_s if elapsed_s >= WINDOW_S else None

    def index_at(self, monotonic_s: float) -> int:
        """The sample that was being taken at a recent or coming moment."""
        known = [anchor for anchor in (self._latest, self._best) if anchor]
        # Over these few seconds a rate measured for under a minute is worse than the nominal one.
        settled = bool(self._anchors) and monotonic_s - self._anchors[0].monotonic_s > 60
        rate_hz = (settled and self.measured_rate_hz) or self._nominal_hz
        return max([0, *(round(a.sample + (monotonic_s - a.monotonic_s) * rate_hz) for a in known)])

    def figures(self, first_sample: int = 0) -> dict[str, object]:
        """The clock's keys for a recording that begins at `first_sample`. Any thread may ask."""
        kept = [anchor for anchor in self._anchors if anchor.sample >= first_sample]
        recent = [anchor for anchor in (self._latest, self._best) if anchor and anchor.sample >= first_sample]
        anchors = list(dict.fromkeys(kept + recent[:1]))
        now = moment.now()
        # The last anchor is a few seconds old, so it may still show the time from before the clock was set.
        is_stale = anchors and abs(self._wall() - self.now_s() - anchors[-1].wall_offset_s) > _WALL_STEP_S
        return {
            "boot_id": now.boot_id,
            "clock_synchronised": now.synchronised and not is_stale,
            "measured_rate_hz": self.measured_rate_hz,
            "clock_anchors": [
                {
                    "sample": anchor.sample - first_sample,
                    "monotonic_s": round(anchor.monotonic_s, 6),
                    "wall": datetime.fromtimestamp(anchor.wall_s, UTC).isoformat(),
                }
                for anchor in anchors
            ],
        }

    def _keep(self, anchor: Anchor) -> None:
        previous, self._latest = self._latest, anchor
        if previous is None:
            self._anchors = (anchor,)
            return
        elapsed_s = anchor.monotonic_s - previous.monotonic_s
        wall_stepped = abs(anchor.wall_offset_s - previous.wall_offset_s) > _WALL_STEP_S
        if wall_stepped or anchor.monotonic_s - self._anchors[-1].monotonic_s >= ANCHOR_EVERY_S:
            self._anchors = _thinned((*self._anchors, anchor))

        if elapsed_s < WINDOW_S / 4:
            return
        rate_hz = (anchor.sample - previous.sample) / elapsed_s
        self._wrong_windows = (
            self._wrong_windows + 1 if abs(rate_hz / self._nominal_hz - 1) > RATE_TOLERANCE else 0
        )
        if self._wrong_windows >= _WRONG_WINDOWS:
            raise RunError(
                f"The source delivers {rate_hz:.0f} samples/s, not {self._nominal_hz:g}. "
                "Check its clock and its rate setting, and that the processor keeps up."
            )


def _thinned(anchors: tuple[Anchor, ...]) -> tuple[Anchor, ...]:
    """The anchors, less the most crowded one if they fill the room. One place is left for the latest.

    The first and the last always stay. So do the largest steps of the wall clock, in up to half the room.
    """
    if len(anchors) < MAX_ANCHORS:
        return anchors
    steps_s = {
        n: abs(anchors[n].wall_offset_s - anchors[n - 1].wall_offset_s) for n in range(1, len(anchors) - 1)
    }
    largest = sorted(steps_s, key=steps_s.__getitem__)[-(MAX_ANCHORS // 2) :]
    spare = steps_s.keys() - {n for n in largest if steps_s[n] > _WALL_STEP_S}
    dropped = min(spare, key=lambda n: anchors[n + 1].monotonic_s - anchors[n - 1].monotonic_s)
    return anchors[:dropped] + anchors[dropped + 1 :]
