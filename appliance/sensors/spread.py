"""Contact for a headband that reports none: a dry electrode that is loose picks up far more than EEG."""

import numpy as np

from appliance.dsp.filters import Filter, butterworth
from appliance.sensors.base import Reading
from appliance.sensors.direct import DirectSensor
from appliance.stream import Flags, Samples

POOR_UV, OFF_UV = 100.0, 300.0
_DRIFT_HZ = 1.0
_MEAN_HZ = 0.5


class SpreadSensor(DirectSensor):
    """The spread is the running RMS above 1 Hz, with the mains still in it."""

    contact_measures: tuple[str, ...] = ("spread (uV)",)

    def __init__(self, rate_hz: float, sites: int) -> None:
        self._without_drift = Filter(sites, butterworth(2, _DRIFT_HZ, rate_hz, high=True))
        self._mean = Filter(sites, butterworth(2, _MEAN_HZ, rate_hz))

    def process(self, raw_uv: Samples, damaged: Flags) -> Reading:
        power_uv2 = self._mean.process(self._without_drift.process(raw_uv) ** 2)
        spread_uv = np.sqrt(np.maximum(power_uv2, 0.0))
        grade = np.digitize(spread_uv, (POOR_UV, OFF_UV)).astype(np.uint8)
        return Reading(raw_uv, np.maximum(damaged, grade), spread_uv)
