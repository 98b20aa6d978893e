"""Removes the electrodes' offset and slow drift."""

import math

import numpy as np

from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples

_OFF = int(Grade.OFF)
_LEAP_UV = 1000.0


class OffsetRemover:
    """A first-order high-pass that starts settled, even on an offset of hundreds of millivolts.

    It starts anew whenever a channel leaps while it is off, so a rail or a glitch leaves no long tail.
    """

    def __init__(self, rate_hz: float, channels: int, corner_hz: float) -> None:
        self._gain = 2 * math.pi * corner_hz / rate_hz
        self._state = np.zeros((2, channels))

    def process(self, samples_uv: Samples, grade: Flags) -> Samples:
        centred_uv = np.empty(samples_uv.shape)
        _remove(samples_uv, grade, centred_uv, self._state, self._gain)
        return centred_uv


@kernel
def _remove(samples_uv: Samples, grade: Flags, centred_uv: Samples, state: Samples, gain: float) -> None:
    for c in range(len(samples_uv)):
        offset_uv, age = state[0, c], state[1, c]
        for n in range(samples_uv.shape[1]):
            leapt = grade[c, n] == _OFF and abs(samples_uv[c, n] - offset_uv) > _LEAP_UV
            age = 1.0 if leapt else age + 1
            # The plain mean, until there is enough of a past.
            offset_uv += max(gain, 1 / age) * (samples_uv[c, n] - offset_uv)
            centred_uv[c, n] = samples_uv[c, n] - offset_uv
        state[0, c], state[1, c] = offset_uv, age
