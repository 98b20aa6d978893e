"""Keeps the trained measure of each phase, and notices when the reward is pinned at none or all."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from appliance.config.protocol import Rule
from appliance.modes.measures import SUMS, mean_of
from appliance.stream import Samples

MAX_PHASES = 2000
PINNED_S = 60.0
# Pinned is outside these shares of reward, with odds that are also this many times off the target's.
_FEW, _MOST, _ODDS = 0.03, 0.85, 12.0
# Training does not move an amplitude this many times. Closing the eyes does, even if bursts still end.
_FARTHEST, _FAR_SHARE = 2.5, 0.8


class Totals(NamedTuple):
    """Counts from the start of the run, so that two of them give the figures of the time between."""

    samples: int
    clean: int
    earned: int
    sums: Samples


class _Entry(NamedTuple):
    phase: str
    block: int | None
    first: Totals
    pinned: bool = False


class PhaseLog:
    def __init__(self, rate_hz: float, window_s: float) -> None:
        self._rate_hz = rate_hz
        self._window_samples = window_s * rate_hz
        self._entries: list[_Entry] = []
        self._baseline_sums = np.zeros(len(SUMS))
        self._recent: deque[Totals] = deque()

    @property
    def first(self) -> Totals:
        """The totals at which the present phase began."""
        return self._entries[-1].first

    def begin(self, phase: str, block: int | None, now: Totals) -> None:
        if self._entries and self._entries[-1].phase == "baseline":
            self._baseline_sums = now.sums - self.first.sums
        # The first phases stay, since they hold the opening baseline.
        del self._entries[MAX_PHASES - 1 :]
        self._entries.append(_Entry(phase, block, now))
        self._recent = deque([now])

    def check_pinned(self, now: Totals, rule: Rule, target: float) -> bool:
        """Whether the reward was pinned in the last window of training, which then gets its own entry."""
        recent = self._recent
        if now.clean > recent[-1].clean:
            recent.append(now)
        while len(recent) > 1 and now.clean - recent[1].clean >= self._window_samples:
            recent.popleft()
        if now.clean - recent[0].clean < self._window_samples:
            return False
        # Nearly all of the window must agree, so that a shorter change is heard to its end.
        is_far = np.mean([self._is_far(rule, b.sums - a.sums) for a, b in pairwise(recent)]) >= _FAR_SHARE
        if not (is_far or _is_extreme(recent[0], now, target)):
            return False
        if recent[0].clean - self.first.clean >= self._window_samples:  # What came before was judged fair.
            self._entries.append(self._entries[-1]._replace(first=recent[0]))
        self._entries[-1] = self._entries[-1]._replace(pinned=True)
        return True

    def _is_far(self, rule: Rule, sums: Samples) -> bool:
        mean, usual = mean_of(rule, sums), mean_of(rule, self._baseline_sums)
        return bool(mean and usual and not rule.with_site and max(mean / usual, usual / mean) > _FARTHEST)

    def figures(self, rule: Rule, now: Totals) -> list[dict[str, object]]:
        """For any thread."""
        entries = list(self._entries)
        ends = [*(entry.first for entry in entries[1:]), now] if entries else []
        return [
            {
                "phase": phase,
                "block": block,
                "start_s": first.samples / self._rate_hz,
                "length_s": max(0, end.samples - first.samples) / self._rate_hz,
                "clean_s": max(0, end.clean - first.clean) / self._rate_hz,
                "mean": mean_of(rule, end.sums - first.sums) if end.clean > first.clean else None,
                "pinned": pinned,
            }
            for (phase, block, first, pinned), end in zip(entries, ends, strict=True)
        ]


def _is_extreme(first: Totals, last: Totals, target: float) -> bool:
    share = (last.earned - first.earned) / (last.clean - first.clean)
    for_reward, for_target = share * (1 - target), target * (1 - share)
    if share > _MOST:
        return for_reward > _ODDS * for_target
    return share < _FEW and for_target > _ODDS * for_reward
