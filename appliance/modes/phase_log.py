"""Keeps the trained measure of each phase, and notices when the reward is pinned at none or all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.baseline_fit import PinnedWindow, is_far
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
    def __init__(self, rate_hz: float, rules: Sequence[Rule]) -> None:
        """It keeps the measure of the first rule."""
        self._rate_hz, self._rule = rate_hz, rules[0]
        self._entries: list[_Entry] = []
        self._baseline_mean: float | None = None
        # Each step starts at the number of an entry, and at these totals.
        self._window = PinnedWindow[tuple[int, Totals]](rate_hz, (rule.smooth_s for rule in rules))
        self._checked = Totals(0, 0, 0, np.zeros(len(SUMS)))

    @property
    def first(self) -> Totals:
        """The totals at which the present phase began."""
        return self._entries[-1].first

    def begin(self, phase: str, block: int | None, now: Totals) -> None:
        ending = self._entries[-1].phase if self._entries else None
        if ending == "baseline":
            self._baseline_mean = mean_of(self._rule, now.sums - self.first.sums)
            self._window.clear()
        elif ending == "training":
            self._add_step(now)
        # The first phases stay, since they hold the opening baseline.
        del self._entries[MAX_PHASES - 1 :]
        self._entries.append(_Entry(phase, block, now))
        self._checked = now

    def forget_recent(self, now: Totals) -> None:
        self._window.clear()
        self._checked = now

    def check_pinned(self, now: Totals, target: float) -> bool:
        """Whether the reward was pinned in the last window of training, which is then marked so."""
        self._add_step(now)
        if not (since := self._window.pinned_since(target)):
            return False
        (at, first), entries = since, self._entries
        if first.clean - entries[at].first.clean >= self._window.length_samples:  # That much was judged fair.
            entries.insert(at + 1, entries[at]._replace(first=first))
            at += 1
        entries[at:] = [entry._replace(pinned=entry.phase == "training") for entry in entries[at:]]
        return True

    def _add_step(self, now: Totals) -> None:
        last = self._checked
        if now.clean > last.clean:
            far = is_far(self._rule.kind, mean_of(self._rule, now.sums - last.sums), self._baseline_mean)
            start = (len(self._entries) - 1, last)
            self._window.add(start, now.clean - last.clean, now.earned - last.earned, far)
            self._checked = now

    def figures(self, now: Totals) -> list[dict[str, object]]:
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
                "mean": mean_of(self._rule, end.sums - first.sums) if end.clean > first.clean else None,
                "pinned": pinned,
            }
            for (phase, block, first, pinned), end in zip(entries, ends, strict=True)
        ]
