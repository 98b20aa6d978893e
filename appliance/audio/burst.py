"""The sound of a slow-wave cue: a short burst of pink noise."""

import numpy as np

from appliance.config.sleep import LOUDEST_CUE_DB
from appliance.stream import Samples

LENGTH_S = 0.05
_RAMP_S = 0.005
_BAND_HZ = (100.0, 10_000.0)  # Small speakers only rattle below this.


def loudest_burst(rate_hz: int) -> Samples:
    """Always the same, so that no burst is a surprise."""
    count = round(LENGTH_S * rate_hz)
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    amplitudes = ((_BAND_HZ[0] <= hz) & (hz <= _BAND_HZ[1])) / np.sqrt(np.maximum(hz, 1))
    noise = np.fft.irfft(amplitudes * np.exp(2j * np.pi * np.random.default_rng(0).random(len(hz))), count)
    from_edge_s = np.minimum(np.arange(count), np.arange(count)[::-1]) / rate_hz
    burst = noise * np.sin(np.pi / 2 * np.minimum(from_edge_s / _RAMP_S, 1)) ** 2
    return np.asarray(burst * 10 ** (LOUDEST_CUE_DB / 20) / np.sqrt(np.mean(burst**2)))
