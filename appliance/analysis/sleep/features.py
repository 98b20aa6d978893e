"""What the stager sees of a night. Nothing here depends on the signal's gain."""

from itertools import combinations

import numpy as np

from appliance.stream import Samples

_BANDS = 5
_NEIGHBOURS = (-2, -1, 1, 2)
_MEMORIES_EPOCHS = (3, 12)
_SMALLEST_SPREAD = 0.2  # Keeps the scatter of a record that never changes from passing for stages.


def features_of(measures: Samples) -> Samples:
    """(epoch, feature), from (epoch, measure): five band powers, variance and mobility, or NaN."""
    usable = np.flatnonzero(np.isfinite(measures).all(axis=1))
    epochs = np.arange(len(measures))
    logs = np.column_stack([np.interp(epochs, usable, column) for column in np.log(measures[usable]).T])
    bands = logs[:, :_BANDS]
    shares = bands - np.log(np.exp(bands).sum(axis=1, keepdims=True))
    ratios = np.column_stack([first - second for first, second in combinations(bands.T, 2)])

    levels = np.hstack([logs, shares[:, :1], ratios])
    low, middle, high = np.percentile(levels[usable], [10, 50, 90], axis=0)
    scaled = np.clip(2 * (levels - middle) / np.maximum(high - low, _SMALLEST_SPREAD), -4, 4)
    # Muscle is quietest in sleep, so the height above the night's floor holds however long the wake.
    above_floor = np.minimum(bands - low[:_BANDS], 5) - 1
    own = np.hstack([scaled, above_floor, np.maximum(shares, -10) / 2 + 1])

    brief = scaled[:, : logs.shape[1]]
    neighbours = [brief[np.clip(epochs + step, 0, epochs[-1])] for step in _NEIGHBOURS]
    before = [_fading_mean(brief, memory) for memory in _MEMORIES_EPOCHS]
    after = [_fading_mean(brief[::-1], memory)[::-1] for memory in _MEMORIES_EPOCHS]
    return np.column_stack([own, *neighbours, *before, *after, np.linspace(-1, 1, len(epochs))])


def _fading_mean(values: Samples, memory_epochs: int) -> Samples:
    """Of each epoch and those before it."""
    weights = np.exp(-np.arange(4 * memory_epochs) / memory_epochs)
    total, *sums = (np.convolve(each, weights)[: len(values)] for each in (np.ones(len(values)), *values.T))
    return np.column_stack([each / total for each in sums])
