"""Mean band powers of a whole signal, from half-overlapping windows."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from appliance.dsp.bands import BANDS_HZ, BandMeter, band_weights
from appliance.dsp.tapers import slepian
from appliance.errors import InputError
from appliance.sensors.base import Reading
from appliance.stream import Grade, Samples

WINDOW_S = 4.0
SHORTEST_S = 2.0
_TIME_BANDWIDTH = 2.0  # ±0.5 Hz in a 4 s window.
_TAPERS = 3

Method = Literal["welch", "multitaper"]


class BandPowers(NamedTuple):
    powers_uv2: Samples
    """(site, band)."""
    usable: Samples
    """For each site, the share of windows with contact throughout. Only those count, if there are any."""

    def of_site(self, site: int) -> dict[str, float]:
        powers = dict(zip(BANDS_HZ, self.powers_uv2[site].tolist(), strict=True))
        return powers | {"total": sum(powers.values())}


def band_powers(
    readings: Iterable[Reading], rate_hz: float, sites: int, length: int, method: Method
) -> BandPowers:
    if length < SHORTEST_S * rate_hz:
        raise InputError(
            f"The signal lasts {length / rate_hz:.2g} s. Band powers need {SHORTEST_S:g} s or more."
        )
    meter = BandMeter(rate_hz, sites, min(WINDOW_S, length / rate_hz))
    multitaper = _Multitaper(rate_hz, meter.window_samples) if method == "multitaper" else None
    sum_all, sum_usable = np.zeros((2, sites, len(BANDS_HZ)))
    windows, usable_windows = 0, np.zeros(sites)
    for usable in _windows(readings, meter):
        powers_uv2 = multitaper.powers_uv2(meter.window_uv()) if multitaper else meter.powers_uv2
        sum_all += powers_uv2
        sum_usable += powers_uv2 * usable[:, None]
        windows += 1
        usable_windows += usable
    counts = usable_windows[:, None]
    means = np.where(counts > 0, sum_usable / np.maximum(counts, 1), sum_all / windows)
    return BandPowers(means, usable_windows / windows)


def _windows(readings: Iterable[Reading], meter: BandMeter) -> Iterator[Samples]:
    """Feed the meter, and stop at each window's end to say which sites had contact throughout it."""
    size = until_end = meter.window_samples
    since_off = np.zeros(len(meter.powers_uv2))
    for eeg_uv, grade, _ in readings:
        first = 0
        while first < eeg_uv.shape[1]:
            end = min(first + until_end, eeg_uv.shape[1])
            meter.process(np.ascontiguousarray(eeg_uv[:, first:end]))
            off = grade[:, first:end][:, ::-1] == Grade.OFF
            since_off = np.where(off.any(axis=1), off.argmax(axis=1), since_off + end - first)
            until_end -= end - first
            first = end
            if not until_end:
                until_end = size - size // 2
                yield (since_off >= size).astype(float)


class _Multitaper:
    def __init__(self, rate_hz: float, size: int) -> None:
        self._tapers, _ = slepian(size, _TIME_BANDWIDTH, _TAPERS)
        self._weights = band_weights(size // 2 + 1, rate_hz / size) * 2 / rate_hz

    def powers_uv2(self, window_uv: Samples) -> Samples:
        centred_uv = window_uv - window_uv.mean(axis=1, keepdims=True)
        spectra = np.fft.rfft(centred_uv[:, None] * self._tapers)
        return np.asarray((abs(spectra) ** 2).mean(axis=1) @ self._weights.T)
