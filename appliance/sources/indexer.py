"""Gives each sample of a headset its index, although they come late, in bursts, or not at all.

A sample's time less its index over the rate is its estimate of when sample 0 was taken. Samples can be late
but never early, so the lowest of the recent estimates is the best. A delay raises the estimates for a
moment, and a loss raises them for good. So unusually late samples are held until it is clear which it was.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from appliance.stream import Block, Samples

_MEMORY_S = 5.0
_LEARN_S = 1.0  # Until then it is not known how much the times usually vary.
_SHORTEST_HOLD_S, _LONGEST_HOLD_S = 0.3, 1.0
_LONGEST_BACKLOG_S = 3.0
_EARLIEST_S = 0.5
_GAP_LAG_S = 1.0  # A link that comes back may bring samples as old as this.

Counts = NDArray[np.int64]


class SampleIndexer:
    def __init__(self, rate_hz: float, rows: int, counter_period: int | None) -> None:
        """`counter_period` is how many samples the headset counts before it begins again, if it counts."""
        self.origin_s: float | None = None
        """When sample 0 was taken, reckoned back from the newest samples at the nominal rate."""
        self._rate_hz, self._rows, self._period = rate_hz, rows, counter_period
        self._estimates_s = np.zeros(0)
        self._spread_s = 0.0  # How much those estimates vary without a loss.
        self._held_uv, self._times_s = np.zeros((rows, 0)), np.zeros(0)
        self._indices: Counts = np.zeros(0, np.int64)
        self._newest = -1  # The index of the last sample that came.
        self._given = 0  # The index after the last sample or gap that was given out.
        self._count: int | None = None
        self._is_adrift = False  # Nothing but their times ties the held samples to the earlier ones.

    def add(self, samples_uv: Samples, times_s: Samples, counts: Counts | None = None) -> list[Block]:
        """Take samples, each with a time not before it was taken. Gives those whose place is now known."""
        blocks = []
        steps = np.ones(len(times_s), np.int64)
        if counts is not None and self._period:
            before = counts[0] - 1 if self._count is None else self._count
            counted = (np.diff(counts, prepend=before) - 1) % self._period + 1
            estimate_s = times_s[-1] - (self._newest + counted.sum()) / self._rate_hz
            origin_s = times_s[0] - _LONGEST_BACKLOG_S if self.origin_s is None else self.origin_s
            if counted.max() == 1 or estimate_s > origin_s - _EARLIEST_S:
                steps = counted
            else:  # There has not been time to lose so many, so the counter has been reset.
                blocks = self.break_off()
            self._count = int(counts[-1])
        self._indices = np.concatenate([self._indices, self._newest + np.cumsum(steps)])
        self._times_s = np.concatenate([self._times_s, times_s])
        self._held_uv = np.concatenate([self._held_uv, samples_uv], axis=1)
        self._newest = int(self._indices[-1])
        return blocks + self._place(at_once=False)

    def break_off(self) -> list[Block]:
        """Note that the link has broken. Gives what was held."""
        blocks = self._place(at_once=True)
        self._count, self._is_adrift = None, self.origin_s is not None
        return blocks

    def gap_until(self, now_s: float) -> Block:
        """The samples that a broken link will no longer bring, so that the run's time goes on."""
        start = self._given
        if self._is_adrift and not len(self._indices):
            self._given = max(start, self.index_at(now_s - _GAP_LAG_S))
        return Block(start, np.full((self._rows, self._given - start), np.nan))

    def index_at(self, time_s: float) -> int:
        return -1 if self.origin_s is None else round((time_s - self.origin_s) * self._rate_hz)

    def _place(self, *, at_once: bool) -> list[Block]:
        blocks = []
        while held := len(self._indices):
            # Without a counter, no loss can be seen until the usual jitter is known.
            to_learn = 0 if self._period else math.ceil(_LEARN_S * self._rate_hz) - len(self._estimates_s)
            if to_learn > 0 and not self._is_adrift:
                count = min(held, to_learn)
            elif self.origin_s is None:
                count = held
            else:
                late_s = _floor(self._held_estimates_s()) - self.origin_s
                count = 0 if self._is_adrift else int(np.searchsorted(late_s, self._tolerance_s(), "right"))
                if not count:
                    if not (at_once or self._has_settled()):
                        break
                    count = self._insert_gap(late_s[0] * self._rate_hz)
            blocks += self._release(count)
        return blocks

    def _held_estimates_s(self) -> Samples:
        return self._times_s - self._indices / self._rate_hz

    def _tolerance_s(self) -> float:
        """How late a sample may be with no loss before it. A counter misses only whole periods."""
        return self._period / 2 / self._rate_hz if self._period else self._jitter_s()

    def _jitter_s(self) -> float:
        return 1.5 * self._spread_s + 0.75 / self._rate_hz

    def _window_s(self) -> float:
        """Long enough to hold a sample that was on time, and short, since the headset's clock drifts."""
        return max(_SHORTEST_HOLD_S, 10 * self._spread_s)

    def _has_settled(self) -> bool:
        """Whether the held samples have stopped catching up."""
        hold_s, ages_s = min(self._window_s(), _LONGEST_HOLD_S), self._times_s[-1] - self._times_s
        if max(ages_s[0], len(ages_s) / self._rate_hz / 10) >= _LONGEST_BACKLOG_S:
            return True
        is_recent, estimates_s = ages_s < hold_s / 2, self._held_estimates_s()
        return bool(
            ages_s[0] >= hold_s and estimates_s[~is_recent].min() - estimates_s.min() < self._jitter_s()
        )

    def _insert_gap(self, late_samples: float) -> int:
        """Move the held samples on by what was lost. Gives how many of them now have their place."""
        step, first = 1, 0
        if self._period and not self._is_adrift:  # If the counter has jumped, the whole loss lies there.
            step, first = self._period, int(np.argmax(np.diff(self._indices, prepend=self._given - 1) > 1))
        if self.origin_s is not None:  # A loss that is found late must not be remembered as jitter.
            self._estimates_s -= np.maximum(_floor(self._estimates_s) - self.origin_s, 0)
        self._indices[first:] += max(0, round(late_samples / step)) * step
        self._newest, self._is_adrift = int(self._indices[-1]), False
        # A backlog's first samples are late, and must not be the only ones that the origin is taken from.
        return max(first, int(np.argmin(self._held_estimates_s().round(6)))) + 1

    def _release(self, count: int) -> list[Block]:
        indices, samples_uv = self._indices[:count], self._held_uv[:, :count]
        estimates_s = np.concatenate([self._estimates_s, self._held_estimates_s()[:count]])
        self._indices, self._times_s = self._indices[count:], self._times_s[count:]
        self._held_uv = self._held_uv[:, count:]
        self._estimates_s = estimates_s = estimates_s[-round(_MEMORY_S * self._rate_hz) :]
        # The largest lasting rise is left out, or one unseen loss would hide those that follow.
        floor_s = _floor(estimates_s)
        rise_s = np.diff(floor_s).max(initial=0.0)
        self._spread_s = float(max(np.ptp(estimates_s) - rise_s, (estimates_s - floor_s).max()))
        self.origin_s = float(estimates_s[-round(self._window_s() * self._rate_hz) :].min())

        first = int(np.searchsorted(indices, self._given))  # Earlier ones have been given as a gap.
        edges = [first, *(first + 1 + np.flatnonzero(np.diff(indices[first:]) > 1)).tolist(), count]
        self._given = max(self._given, int(indices[-1]) + 1)
        return [
            Block(int(indices[start]), np.ascontiguousarray(samples_uv[:, start:end]))
            for start, end in itertools.pairwise(edges)
            if start < end
        ]


def _floor(estimates_s: Samples) -> Samples:
    """The lowest estimate from each one on. A later sample that is on time clears all before it."""
    return np.minimum.accumulate(estimates_s[::-1])[::-1]
