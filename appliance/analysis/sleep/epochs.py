"""Measures each 30 s of a night as the training data were measured, and finds those that are not EEG."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from appliance.stream import Samples

RATE_HZ = 100
EPOCH_S = 30
EPOCH = RATE_HZ * EPOCH_S

Trace = NDArray[np.float32]
"""One lead at `RATE_HZ`. A night of it takes 12 MB."""

_WINDOW = 256
_TAPER = np.hanning(_WINDOW + 1)[:-1]
_HZ = np.fft.rfftfreq(_WINDOW, 1 / RATE_HZ)
# The training data's last band runs on to 50 Hz, where a recording would have hum.
_BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45))
_IN_BAND = np.array([(low_hz <= _HZ) & (high_hz >= _HZ) for low_hz, high_hz in _BANDS_HZ])
_MOST_LOST = 1 / 3
_FEWEST_WINDOWS = 6
# Of the night's median amplitude. The deepest sleep and ordinary blinking stay within these.
_FAINTEST, _LOUDEST = 1 / 10, 10
_LEAST_SLOPE = 1.5  # Densest band over the thinnest. An amplifier's own noise is level, and EEG is not.


class Quality(IntEnum):
    USABLE = 0
    LOST = 1
    NOISE = 2
    ARTEFACT = 3


class Epochs(NamedTuple):
    measures: Samples
    """(epoch, measure): five band powers and the variance in µV², then mobility. NaN unless usable."""
    quality: NDArray[np.intp]


def measure(trace_uv: Trace) -> Epochs:
    """A last epoch that is not whole is left out."""
    rows_uv = trace_uv[: len(trace_uv) // EPOCH * EPOCH].reshape(-1, EPOCH)
    measures = np.array([_measure(row_uv.astype(float)) for row_uv in rows_uv]).reshape(-1, 7)
    quality = np.where((measures > 0).all(axis=1), Quality.USABLE, Quality.LOST)
    powers_uv2 = measures[:, : len(_BANDS_HZ)]
    densities = powers_uv2 / _IN_BAND.sum(axis=1)
    quality[densities.max(axis=1) < _LEAST_SLOPE * densities.min(axis=1)] = Quality.NOISE
    if (present := quality == Quality.USABLE).any():
        amplitudes_uv = np.sqrt(powers_uv2.sum(axis=1))
        usual_uv = np.median(amplitudes_uv[present])
        quality[present & (amplitudes_uv < _FAINTEST * usual_uv)] = Quality.NOISE
        quality[present & (amplitudes_uv > _LOUDEST * usual_uv)] = Quality.ARTEFACT
    measures[quality != Quality.USABLE] = np.nan
    return Epochs(measures, quality)


def _measure(epoch_uv: Samples) -> list[float]:
    windows_uv = sliding_window_view(epoch_uv, _WINDOW)[:: _WINDOW // 2]
    windows_uv = windows_uv - windows_uv.mean(axis=1, keepdims=True)
    windows_uv = windows_uv[np.isfinite(windows_uv[:, 0])]
    if np.isnan(epoch_uv).mean() > _MOST_LOST or len(windows_uv) < _FEWEST_WINDOWS or not windows_uv.any():
        return [np.nan] * 7
    spectrum = (np.abs(np.fft.rfft(windows_uv * _TAPER)) ** 2).mean(axis=0)
    powers_uv2 = _IN_BAND @ spectrum * 2 / (_WINDOW * _TAPER @ _TAPER)
    variance_uv2 = float(np.nanvar(epoch_uv))
    return [*powers_uv2, variance_uv2, np.sqrt(np.nanvar(np.diff(epoch_uv)) / variance_uv2)]
