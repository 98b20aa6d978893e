"""No front end to undo: the samples are scalp µV already."""

import math

import numpy as np

from appliance.sensors.base import Reading
from appliance.stream import Flags, Samples

_AMPLIFIER_NOISE_UV_RMS = 0.5


class DirectSensor:
    inputs_per_site = 1
    delay_samples = 0
    saturation_uv = math.inf
    contact_measures: tuple[str, ...] = ()
    mains_first = False
    leaves_offset = True
    high_passes_hz: tuple[float, ...] = ()

    def process(self, raw_uv: Samples, damaged: Flags) -> Reading:
        return Reading(raw_uv, damaged, raw_uv[:0])


class DirectCircuit:
    """An ideal amplifier of gain one, with a little white noise."""

    range_uv = 200_000.0
    delay_samples = 0

    def __init__(self, rng: np.random.Generator, noise: float) -> None:
        self._rng = rng
        self._noise_uv = noise * _AMPLIFIER_NOISE_UV_RMS

    def process(self, scalp_uv: Samples, mains_uv: Samples) -> Samples:
        noise_uv = self._rng.normal(0, self._noise_uv, scalp_uv.shape[::-1]).T
        return np.ascontiguousarray(np.clip(scalp_uv + mains_uv + noise_uv, -self.range_uv, self.range_uv))
