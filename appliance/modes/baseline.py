"""Collects what is usual for this person, before training starts."""

import numpy as np
from numpy.typing import NDArray

from appliance.stream import Samples


class Baseline:
    """Lasts its set length, and longer if under half of what follows the settling time was usable."""

    def __init__(self, length_samples: int, settling_samples: int) -> None:
        self._samples_left = length_samples
        self._needed = max(1, (length_samples - settling_samples) // 2)
        self._values = np.empty(length_samples)
        self._count = 0
        self.complete = False

    def take(self, values: Samples, usable: NDArray[np.bool_]) -> int:
        """Keep the usable values. Returns how many of the samples still belonged to the baseline."""
        on_time = np.arange(1, len(values) + 1) >= self._samples_left
        complete = on_time & (self._count + np.cumsum(usable) >= self._needed)
        self.complete = bool(complete.any())
        taken = int(complete.argmax()) + 1 if self.complete else len(values)
        kept = values[:taken][usable[:taken]]
        self._values[self._count : self._count + len(kept)] = kept
        self._count += len(kept)
        self._samples_left -= taken
        return taken

    def quantile(self, share: float) -> float:
        return float(np.quantile(self._values[: self._count], share))
