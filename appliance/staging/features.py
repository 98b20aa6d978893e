"""What the networks see of band powers. Nothing here depends on the signal's gain."""

import math

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.filters import Filter
from appliance.stream import Samples

_BANDS = 5
_RATIOS = ([0, 0, 0, 1, 3], [1, 2, 3, 2, 4])  # Of the first row's bands to the second's.
_LEVELS = 2 * _BANDS + len(_RATIOS[0])
_MEMORIES_EPOCHS = (1, 3, 10, 40)
_LONG_MEMORY_EPOCHS = 400
_SMALLEST_SPREAD = 0.2  # Keeps the scatter of a record that never changes from passing for stages.


class Past:
    """Describes each epoch beside those before it, however many are given at once."""

    def __init__(self) -> None:
        self._recent = [_FadingMean(_BANDS, memory) for memory in _MEMORIES_EPOCHS]
        self._long = _FadingMean(4 * _LEVELS, _LONG_MEMORY_EPOCHS)
        self._epochs = 0

    def features(self, powers_uv2: Samples) -> Samples:
        """(epoch, feature), from (epoch, band). An epoch of NaN counts for nothing."""
        levels, usable = _levels(powers_uv2)
        logs, shape = np.split(levels, [_BANDS], axis=1)
        changes = [logs - mean.process(logs, usable) for mean in self._recent]
        moments = np.hstack([levels, levels**2, np.exp(levels), np.exp(-levels)])
        mean, square, high, low = np.split(self._long.process(moments, usable), 4, axis=1)
        spread = np.sqrt(np.maximum(square - mean**2, _SMALLEST_SPREAD**2))
        # The plain and harmonic means follow the loudest and the quietest epochs.
        heights = [(levels - mean) / spread, levels - np.log(high), levels + np.log(low)]
        age = np.log1p(self._epochs + np.cumsum(usable))
        self._epochs += int(usable.sum())
        return np.column_stack([shape, *changes, *heights, spread, age])


def night_features(powers_uv2: Samples) -> Samples:
    """Each epoch beside those before it, those after it, and the whole night."""
    levels, usable = _levels(powers_uv2)
    low, middle, high = np.percentile(levels[usable], [10, 50, 90], axis=0)
    scaled = (levels - middle) / np.maximum(high - low, _SMALLEST_SPREAD)
    before, after = Past().features(powers_uv2), Past().features(powers_uv2[::-1])[::-1]
    return np.hstack([before, after, scaled, levels - low, levels - high])


def _levels(powers_uv2: Samples) -> tuple[Samples, NDArray[np.bool_]]:
    """The logarithms of the bands' powers, shares and ratios, and which epochs have them."""
    usable = np.isfinite(powers_uv2.sum(axis=1))
    powers_uv2 = np.where(usable[:, None], powers_uv2, 1)
    shares = powers_uv2 / powers_uv2.sum(axis=1, keepdims=True)
    return np.log(np.hstack([powers_uv2, shares, shares[:, _RATIOS[0]] / shares[:, _RATIOS[1]]])), usable


class _FadingMean:
    def __init__(self, columns: int, memory_epochs: float) -> None:
        self._sums = Filter(1 + columns, [1, 0, 0, 1, -math.exp(-1 / memory_epochs), 0])

    def process(self, values: Samples, usable: NDArray[np.bool_]) -> Samples:
        """The mean of each usable row and those before it. Other rows give 1."""
        weighted = np.vstack([usable, values.T * usable])
        sums = np.where(usable, self._sums.process(np.ascontiguousarray(weighted)), 1)
        return np.asarray(sums[1:] / sums[0]).T
