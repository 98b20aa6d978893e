"""Removes the electrodes' offset and slow drift."""

import math

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAGS, SAMPLES, bind, check_channels, convert
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples

_OFF = int(Grade.OFF)
_LEAP_UV = 1000.0
_CHANNEL = np.dtype([("offset_uv", "f8"), ("age", "f8")])


class OffsetRemover:
    """A first-order high-pass that starts settled, even on an offset of hundreds of millivolts.

    It starts anew whenever a channel leaps while it is off, so a rail or a glitch leaves no long tail.
    """

    def __init__(self, rate_hz: float, channels: int, corner_hz: float) -> None:
        gain = 2 * math.pi * corner_hz / rate_hz
        self._channels = np.zeros(channels, _CHANNEL)
        self.run = bind(_remove, (self._channels, gain), SAMPLES, FLAGS, SAMPLES)
        """Takes samples, their grade and an array to fill, which may be the samples' own."""

    def process(self, samples_uv: Samples, grade: Flags) -> Samples:
        samples_uv = convert(samples_uv, SAMPLES)
        if len(samples_uv) > len(self._channels):  # Fewer will do, as each has its own state.
            check_channels(samples_uv, len(self._channels))
        centred_uv = np.empty(samples_uv.shape)
        self.run(samples_uv, convert(grade, FLAGS, *samples_uv.shape), centred_uv)
        return centred_uv


@kernel
def _remove(
    channels: NDArray[np.void], gain: float, samples_uv: Samples, grade: Flags, centred_uv: Samples
) -> None:
    for c in range(len(samples_uv)):
        channel = channels[c]
        offset_uv, age = channel["offset_uv"], channel["age"]
        for n in range(samples_uv.shape[1]):
            leapt = grade[c, n] == _OFF and abs(samples_uv[c, n] - offset_uv) > _LEAP_UV
            age = 1.0 if leapt else age + 1
            # The plain mean, until there is enough of a past.
            offset_uv += max(gain, 1 / age) * (samples_uv[c, n] - offset_uv)
            centred_uv[c, n] = samples_uv[c, n] - offset_uv
        channel["offset_uv"], channel["age"] = offset_uv, age
