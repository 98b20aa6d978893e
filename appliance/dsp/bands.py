"""The five band powers, from a Hann periodogram that slides by one sample."""

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import SAMPLES, bind, convert
from appliance.dsp.kernel import kernel
from appliance.stream import Samples

BANDS_HZ = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}
TOP_HZ = 45.0


def band_weights(bins: int, spacing_hz: float) -> Samples:
    """(band, bin): how many hertz of each bin lie in each band. Bins on an edge are shared."""
    centres_hz = np.arange(bins) * spacing_hz
    low_hz, high_hz = np.array(list(BANDS_HZ.values())).T[:, :, None]
    overlap_hz = np.minimum(centres_hz + spacing_hz / 2, high_hz) - np.maximum(
        centres_hz - spacing_hz / 2, low_hz
    )
    return np.ascontiguousarray(np.maximum(overlap_hz, 0.0))


class BandMeter:
    """Band powers in µV² over the last `window_s`, each window with its mean removed.

    Readings half a window apart average to Welch's estimate.
    """

    def __init__(self, rate_hz: float, channels: int, window_s: float) -> None:
        self.window_samples = size = round(window_s * rate_hz)
        bins = int(TOP_HZ * size / rate_hz) + 3
        turns = np.exp(2j * np.pi * np.arange(bins) / size)
        # Real and imaginary parts lie in separate rows, so that the loops vectorise.
        self._turns = np.array([turns.real, turns.imag])
        self._spectrum = np.zeros((channels, 2, bins))
        self._history_uv = np.zeros((channels, size))
        self._position = np.zeros(1, np.int64)
        one_sided_density = 2 / (rate_hz * size * 3 / 8)  # A Hann window's mean square is 3/8.
        self._weights = band_weights(bins, rate_hz / size) * one_sided_density
        # Each band has a weight in only a few of the bins, from the first of its span to before the second.
        spans = np.array([np.flatnonzero(row[: bins - 1])[[0, -1]] + [0, 1] for row in self._weights]).clip(1)
        self.powers_uv2 = np.zeros((channels, len(BANDS_HZ)))
        """(channel, band), as of the last sample processed."""
        state = (self._history_uv, self._position, self._spectrum, self._turns, self._weights, spans)
        self.run = bind(_slide, (*state, self.powers_uv2), SAMPLES)

    def process(self, samples_uv: Samples) -> None:
        self.run(convert(samples_uv, SAMPLES, len(self.powers_uv2)))

    def window_uv(self) -> Samples:
        """The samples that the powers are of, oldest first."""
        return np.roll(self._history_uv, -self._position[0], axis=1)


@kernel
def _slide(
    history_uv: Samples,
    position: NDArray[np.int64],
    spectrum: NDArray[np.float64],
    turns: Samples,
    weights: Samples,
    spans: NDArray[np.int64],
    powers_uv2: Samples,
    samples_uv: Samples,
) -> None:
    channels, size = history_uv.shape
    bins = turns.shape[1]
    cos, sin = turns[0], turns[1]
    for c in range(channels):
        real, imag = spectrum[c, 0], spectrum[c, 1]
        slot = position[0]
        for n in range(samples_uv.shape[1]):
            change_uv = samples_uv[c, n] - history_uv[c, slot]
            history_uv[c, slot] = samples_uv[c, n]
            slot = slot + 1 if slot + 1 < size else 0
            for k in range(bins):
                x, y = real[k] + change_uv, imag[k]
                real[k] = x * cos[k] - y * sin[k]
                imag[k] = x * sin[k] + y * cos[k]
        real[0] = 0.0  # Bin 0 is the mean.
        for band in range(len(weights)):
            power, first, end = 0.0, spans[band, 0], spans[band, 1]
            near_real, near_imag, weight = real[first - 1 :], imag[first - 1 :], weights[band, first:end]
            for k in range(len(weight)):  # In frequency, a Hann window is three taps.
                x = 0.5 * near_real[k + 1] - 0.25 * (near_real[k] + near_real[k + 2])
                y = 0.5 * near_imag[k + 1] - 0.25 * (near_imag[k] + near_imag[k + 2])
                power += weight[k] * (x * x + y * y)
            powers_uv2[c, band] = power
    position[0] = (position[0] + samples_uv.shape[1]) % size
