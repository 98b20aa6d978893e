"""Keeps the trained measure of each phase, and notices when the reward is pinned at none or all."""

from collections import deque
from typing import NamedTuple

import numpy as np

from appliance.baseline_fit import is_extreme, is_far, stayed_far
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


class _Span(NamedTuple):
    """The training between two checks, with the place of its entry."""

    entry: int
    first: Totals
    clean: int
    earned: int
    sums: Samples


class PhaseLog:
    def __init__(self, rate_hz: float, window_s: float) -> None:
        self._rate_hz = rate_hz
        self._window_samples = window_s * rate_hz
        self._entries: list[_Entry] = []
        self._baseline_sums = np.zeros(len(SUMS))
        self._recent: deque[_Span] = deque()
        self._checked = Totals(0, 0, 0, self._baseline_sums)

    @property
    def first(self) -> Totals:
        """The totals at which the present phase began."""
        return self._entries[-1].first

    def begin(self, phase: str, block: int | None, now: Totals) -> None:
        ending = self._entries[-1].phase if self._entries else None
        if ending == "baseline":
            self._baseline_sums = now.sums - self.first.sums
            self._recent.clear()
        elif ending == "training":  # The window goes on through rests, or short blocks would never fill it.
            self._add_span(now)
        # The first phases stay, since they hold the opening baseline.
        del self._entries[MAX_PHASES - 1 :]
        self._entries.append(_Entry(phase, block, now))
        self._checked = now

    def forget_recent(self, now: Totals) -> None:
        self._recent.clear()
        self._checked = now

    def check_pinned(self, now: Totals, rule: Rule, target: float) -> bool:
        """Whether the reward was pinned in the last window of training, which is then marked so."""
        self._add_span(now)
        recent, entries = self._recent, self._entries
        if (clean := sum(span.clean for span in recent)) < self._window_samples:
            return False
        usual = mean_of(rule, self._baseline_sums)
        far = [is_far(rule.kind, mean_of(rule, span.sums), usual) for span in recent]
        if not (stayed_far(far) or is_extreme(sum(span.earned for span in recent) / clean, target)):
            return False
        at, first = recent[0].entry, recent[0].first
        if first.clean - entries[at].first.clean >= self._window_samples:  # What came before was judged fair.
            entries.insert(at + 1, entries[at]._replace(first=first))
            at += 1
        entries[at:] = [entry._replace(pinned=entry.phase == "training") for entry in entries[at:]]
        return True

    def _add_span(self, now: Totals) -> None:
        recent, last = self._recent, self._checked
        if now.clean > last.clean:
            gained = (now.clean - last.clean, now.earned - last.earned, now.sums - last.sums)
            recent.append(_Span(len(self._entries) - 1, last, *gained))
            self._checked = now
        while recent and sum(span.clean for span in recent) - recent[0].clean >= self._window_samples:
            recent.popleft()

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
