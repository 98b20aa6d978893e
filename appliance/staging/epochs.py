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
HIGHPASS_HZ = 0.3  # As sleep is scored. Sweat and drift lie below.

Trace = NDArray[np.float32]
"""One lead at `RATE_HZ`. A night of it takes 12 MB."""

_WINDOW = 256
_TAPER = np.hanning(_WINDOW + 1)[:-1]
_HZ = np.fft.rfftfreq(_WINDOW, 1 / RATE_HZ)
# The training data's last band runs on to 50 Hz, where a recording would have hum.
_BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45))
_IN_BAND = np.array([(low_hz <= _HZ) & (high_hz >= _HZ) for low_hz, high_hz in _BANDS_HZ])
BAND_BINS = _IN_BAND.sum(axis=1)
"""White noise is shared among the bands in this proportion."""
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
    powers_uv2: Samples
    """(epoch, band). NaN unless usable."""
    quality: NDArray[np.intp]

    @property
    def usable_s(self) -> int:
        return EPOCH_S * int(np.sum(self.quality == Quality.USABLE))

    @property
    def slow_uv2(self) -> Samples:
        """Each epoch's power at 0.5-4 Hz."""
        return self.powers_uv2[:, 0]


def measure(trace_uv: Trace) -> Epochs:
    """A last epoch that is not whole is left out."""
    rows_uv = trace_uv[: len(trace_uv) // EPOCH * EPOCH].reshape(-1, EPOCH)
    powers_uv2 = [band_powers(row_uv.astype(float)) for row_uv in rows_uv]
    return judge(np.reshape(powers_uv2, (-1, len(_BANDS_HZ))))


def band_powers(epoch_uv: Samples) -> Samples:
    """In µV², from the windows that hold no NaN. They are all 0 if too much is lost."""
    windows_uv = sliding_window_view(epoch_uv, _WINDOW)[:: _WINDOW // 2]
    windows_uv = windows_uv - windows_uv.mean(axis=1, keepdims=True)
    windows_uv = windows_uv[np.isfinite(windows_uv[:, 0])]
    if np.isnan(epoch_uv).mean() > _MOST_LOST or len(windows_uv) < _FEWEST_WINDOWS:
        return np.zeros(len(_BANDS_HZ))
    spectrum = (np.abs(np.fft.rfft(windows_uv * _TAPER)) ** 2).mean(axis=0)
    return np.asarray(_IN_BAND @ spectrum * 2 / (_WINDOW * _TAPER @ _TAPER))


def judge(powers_uv2: Samples) -> Epochs:
    """Each epoch's quality, beside the others."""
    quality = np.where((powers_uv2 > 0).all(axis=1), Quality.USABLE, Quality.LOST)
    densities = powers_uv2 / BAND_BINS
    quality[densities.max(axis=1) < _LEAST_SLOPE * densities.min(axis=1)] = Quality.NOISE
    if (present := quality == Quality.USABLE).any():
        amplitudes_uv = np.sqrt(powers_uv2.sum(axis=1))
        usual_uv = np.median(amplitudes_uv[present])
        quality[present & (amplitudes_uv < _FAINTEST * usual_uv)] = Quality.NOISE
        quality[present & (amplitudes_uv > _LOUDEST * usual_uv)] = Quality.ARTEFACT
    return Epochs(np.where(quality[:, None] == Quality.USABLE, powers_uv2, np.nan), quality)
