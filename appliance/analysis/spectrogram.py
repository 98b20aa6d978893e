"""Spectra of a signal that comes in pieces, in memory that does not grow with its length."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from appliance.dsp.bands import TOP_HZ
from appliance.dsp.tapers import slepian
from appliance.stream import Samples

MAX_COLUMNS = 1000
_MOST_OVERLAPPING_WINDOWS = 8000


class Periodograms:
    """The density of each window of one channel, averaged over `tapers` (taper, sample) by their energy."""

    def __init__(self, rate_hz: float, tapers: Samples, step: int) -> None:
        self.size = tapers.shape[1]
        self.hz = np.arange(math.ceil(TOP_HZ * self.size / rate_hz) + 1) * rate_hz / self.size
        self._tapers = tapers / np.linalg.norm(tapers)
        self._one_sided = np.where(self.hz > 0, 2, 1) / rate_hz
        self._step = step
        self._held_uv = np.empty(0)
        self._next_start = 0

    def process(self, samples_uv: Samples) -> tuple[NDArray[np.intp], Samples]:
        """The first sample and the µV²/Hz of each window that is now complete and holds no NaN."""
        held_uv = np.concatenate([self._held_uv, samples_uv])
        windows_uv = np.empty((0, self.size))
        if len(held_uv) >= self.size:
            windows_uv = sliding_window_view(held_uv, self.size)[:: self._step]
        means_uv = windows_uv.mean(axis=1)
        whole = np.flatnonzero(np.isfinite(means_uv))
        starts = self._next_start + whole * self._step
        self._next_start += len(windows_uv) * self._step
        self._held_uv = held_uv[len(windows_uv) * self._step :]
        centred_uv = windows_uv[whole] - means_uv[whole, None]
        spectra = np.fft.rfft(centred_uv[:, None] * self._tapers)[..., : len(self.hz)]
        return starts, (spectra.real**2 + spectra.imag**2).sum(axis=1) * self._one_sided


class Spectrogram:
    """Multitaper, of one channel of `length` samples. NaN marks a sample to leave out.

    Windows overlap by half, or in a long signal abut. Neighbours are averaged to fit `max_columns`.
    The smoothing is ±`time_bandwidth` / `window_s` Hz.
    """

    def __init__(
        self,
        rate_hz: float,
        length: int,
        window_s: float = 2.0,
        time_bandwidth: float = 2.0,
        max_columns: int = MAX_COLUMNS,
    ) -> None:
        size = round(window_s * rate_hz)
        step = size // 2 if length <= _MOST_OVERLAPPING_WINDOWS * (size // 2) else size
        windows = max(0, (length - size) // step + 1)
        self._column_samples = step * max(1, math.ceil(windows / max_columns))
        columns = math.ceil(windows * step / self._column_samples)
        count = int(2 * time_bandwidth) - 1
        tapers, concentrations = slepian(size + 1, time_bandwidth, count)
        tapers = tapers[:, :-1]  # Periodic, as for any spectrum.
        self._periodograms = Periodograms(rate_hz, tapers * np.sqrt(concentrations)[:, None], step)
        self.hz = self._periodograms.hz
        self.edges_s = ((size - step) / 2 + np.arange(columns + 1) * self._column_samples) / rate_hz
        """Where each column starts, and the last one ends."""
        self._sums = np.zeros((columns, len(self.hz)))
        self._counts = np.zeros(columns)

    def add(self, samples_uv: Samples) -> None:
        starts, densities = self._periodograms.process(samples_uv)
        np.add.at(self._sums, starts // self._column_samples, densities)
        np.add.at(self._counts, starts // self._column_samples, 1)

    def density(self) -> Samples:
        """(frequency, column) in µV²/Hz. NaN in a column that has no whole window."""
        return self._sums.T / np.where(self._counts > 0, self._counts, np.nan)


def power_uv2(hz: Samples, density: Samples, band_hz: tuple[float, float]) -> float:
    """The area under a spectrum. A bin on the band's edge counts in part."""
    half_hz = hz[1] / 2
    inside_hz = np.minimum(hz + half_hz, band_hz[1]) - np.maximum(hz - half_hz, band_hz[0])
    return float(density @ np.maximum(inside_hz, 0))
