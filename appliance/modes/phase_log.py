"""Keeps the trained measure of each phase, and notices when the reward is pinned at none or all."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from appliance.baseline_fit import FAR_SHARE, is_extreme, is_far
from appliance.config.protocol import Rule
from appliance.modes.measures import SUMS, mean_of
from appliance.stream import Samples

MAX_PHASES = 2000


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
        self.forget_recent(now)

    def forget_recent(self, now: Totals) -> None:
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
        usual, first = mean_of(rule, self._baseline_sums), recent[0]
        far = [is_far(rule.kind, mean_of(rule, b.sums - a.sums), usual) for a, b in pairwise(recent)]
        reward_share = (now.earned - first.earned) / (now.clean - first.clean)
        if not (np.mean(far) >= FAR_SHARE or is_extreme(reward_share, target)):
            return False
        if recent[0].clean - self.first.clean >= self._window_samples:  # What came before was judged fair.
            self._entries.append(self._entries[-1]._replace(first=recent[0]))
        self._entries[-1] = self._entries[-1]._replace(pinned=True)
        return True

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
