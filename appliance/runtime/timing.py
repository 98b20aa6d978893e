"""How long the loop takes over a block, in constant memory."""

import itertools
import math

_BINS_PER_OCTAVE = 4
_BATCH = 64
_BINS = 26 * _BINS_PER_OCTAVE  # From 1 µs to a minute.


class Timing:
    def __init__(self) -> None:
        self._counts = [0] * _BINS
        self._longest_us = 0.0
        self._waiting_s: list[float] = []

    def add(self, duration_s: float) -> None:
        """Durations are sorted into bins many at a time, which is much cheaper than each after a sleep."""
        self._waiting_s.append(duration_s)
        if len(self._waiting_s) == _BATCH:
            self._counts, self._longest_us = self._with_waiting()
            self._waiting_s = []

    def _with_waiting(self) -> tuple[list[int], float]:
        counts, longest_us = self._counts.copy(), self._longest_us
        for duration_s in self._waiting_s.copy():
            duration_us = max(duration_s * 1e6, 1.0)
            counts[min(int(math.log2(duration_us) * _BINS_PER_OCTAVE), _BINS - 1)] += 1
            longest_us = max(longest_us, duration_us)
        return counts, longest_us

    def figures(self) -> dict[str, object]:
        counts, longest_us = self._with_waiting()
        totals = list(itertools.accumulate(counts))

        def quantile_us(share: float) -> int:
            index = next(i for i, total in enumerate(totals) if total >= share * totals[-1])
            return round(min(2 ** ((index + 0.5) / _BINS_PER_OCTAVE), longest_us))

        return {
            "blocks": totals[-1],
            "block_median_us": quantile_us(0.5),
            "block_p99_us": quantile_us(0.99),
            "block_longest_us": round(longest_us),
        }
