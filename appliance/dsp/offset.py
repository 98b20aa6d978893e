"""Removes the electrodes' offset and slow drift."""

import math

import numpy as np

from appliance.dsp.kernel import kernel
from appliance.stream import Samples


class OffsetRemover:
    """A first-order high-pass that starts settled, even on an offset of hundreds of millivolts."""

    def __init__(self, rate_hz: float, channels: int, corner_hz: float) -> None:
        self._gain = 2 * math.pi * corner_hz / rate_hz
        self._offset_uv = np.zeros(channels)
        self._age = 0

    def process(self, samples_uv: Samples) -> Samples:
        centred_uv = np.empty(samples_uv.shape)
        self._age = _remove(samples_uv, centred_uv, self._offset_uv, self._gain, self._age)
        return centred_uv


@kernel
def _remove(samples_uv: Samples, centred_uv: Samples, offset_uv: Samples, gain: float, age: int) -> int:
    for n in range(samples_uv.shape[1]):
        age += 1
        weight = max(gain, 1 / age)  # The plain mean, until there is enough of a past.
        for c in range(len(offset_uv)):
            offset_uv[c] += weight * (samples_uv[c, n] - offset_uv[c])
            centred_uv[c, n] = samples_uv[c, n] - offset_uv[c]
    return age
