"""How long the loop takes over a block, in constant memory."""

import itertools
import math

_BINS_PER_OCTAVE = 4
_BINS = 26 * _BINS_PER_OCTAVE  # From 1 µs to a minute.


class Timing:
    def __init__(self) -> None:
        self._counts = [0] * _BINS
        self._longest_us = 0.0

    def add(self, duration_s: float) -> None:
        duration_us = max(duration_s * 1e6, 1.0)
        self._counts[min(int(math.log2(duration_us) * _BINS_PER_OCTAVE), _BINS - 1)] += 1
        self._longest_us = max(self._longest_us, duration_us)

    def figures(self) -> dict[str, object]:
        totals = list(itertools.accumulate(self._counts))

        def quantile_us(share: float) -> int:
            index = next(i for i, total in enumerate(totals) if total >= share * totals[-1])
            return round(min(2 ** ((index + 0.5) / _BINS_PER_OCTAVE), self._longest_us))

        return {
            "blocks": totals[-1],
            "block_median_us": quantile_us(0.5),
            "block_p99_us": quantile_us(0.99),
            "block_longest_us": round(self._longest_us),
        }
