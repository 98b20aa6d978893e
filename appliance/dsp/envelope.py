"""A rhythm's amplitude with little delay: the magnitude of a causal complex FIR (Smetanin et al. 2020)."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_toeplitz

from appliance.dsp.bind import ROW, SAMPLES, bind, convert
from appliance.dsp.kernel import kernel
from appliance.errors import InputError
from appliance.stream import Samples

SPAN_S = 1.0
_NARROWEST_HZ = 0.5
_STOP_WEIGHT = 10.0
_TOP_SHARE = 0.45  # Of the rate.
_TAP_RATE_HZ = 500.0  # Faster signals are averaged down first, so the cost stays in proportion.
_STATE = np.dtype([("sum_uv", "f8"), ("real", "f8"), ("imag", "f8"), ("age", "i8")])


def design(
    rate_hz: float, band_hz: tuple[float, float], delay_s: float, stop_hz: tuple[float, float] | None = None
) -> NDArray[np.complex128]:
    """Least-squares taps for the band's analytic signal of `delay_s` ago, over a 1/f background.

    `stop_hz` is a band that may be much stronger than that background.
    """
    low_hz, high_hz = band_hz
    centre_hz, width_hz = (low_hz + high_hz) / 2, high_hz - low_hz
    grid_hz = np.fft.fftfreq(1 << math.ceil(math.log2(64 * rate_hz)), 1 / rate_hz)
    wanted = np.exp(-2j * np.pi * grid_hz * delay_s) * ((grid_hz >= low_hz) & (grid_hz <= high_hz))

    weight = 1 / np.maximum(abs(grid_hz), 0.1)
    # Delay buys a flat pass band; without delay, insisting on one costs more than it gives.
    flatness = 1 + 29 * min(1.0, delay_s / 0.1) ** 2
    if stop_hz:
        weight[(abs(grid_hz) >= stop_hz[0]) & (abs(grid_hz) <= stop_hz[1])] *= _STOP_WEIGHT
        flatness = min(flatness, _STOP_WEIGHT)  # A flatter pass band would reach into the stop band.
    weight[abs(grid_hz - centre_hz) <= 0.4 * width_hz] *= flatness
    # The mirrored band makes a steady sine ripple. Drift and hum are far larger than 1/f expects.
    weight[abs(grid_hz + centre_hz) <= 0.5 * width_hz] *= 10 + 2 * flatness
    weight[(abs(grid_hz) < low_hz / 4) | (abs(grid_hz) > max(45.0, high_hz + 5))] *= 10 + flatness

    count = round((SPAN_S + delay_s) * rate_hz)
    taps = solve_toeplitz(np.fft.ifft(weight)[:count], np.fft.ifft(weight * wanted)[:count])
    centre_gain = abs(taps @ np.exp(-2j * np.pi * centre_hz / rate_hz * np.arange(count)))
    return np.asarray(2 * taps / centre_gain, np.complex128)


class Envelope:
    def __init__(
        self,
        rate_hz: float,
        band_hz: tuple[float, float],
        delay_s: float,
        stop_hz: tuple[float, float] | None = None,
    ) -> None:
        top_hz = _TOP_SHARE * min(rate_hz, _TAP_RATE_HZ)
        if band_hz[1] > top_hz or band_hz[1] - band_hz[0] < _NARROWEST_HZ:
            raise InputError(
                f"Cannot follow {band_hz[0]:g}-{band_hz[1]:g} Hz. "
                f"A band must be {_NARROWEST_HZ:g} Hz wide or more, and at this rate end by {top_hz:g} Hz."
            )
        self._stride = max(1, int(rate_hz // _TAP_RATE_HZ))
        averaging_delay_s = (self._stride - 1) / rate_hz
        taps = design(rate_hz / self._stride, band_hz, max(0.0, delay_s - averaging_delay_s), stop_hz)[::-1]
        self._taps = np.array([taps.real, taps.imag]) / self._stride
        self._history_uv = np.zeros(2 * len(taps))  # Written twice, so that any window is contiguous.
        state = (self._taps, self._history_uv, np.zeros(1, _STATE), self._stride)
        self.run = bind(_follow, state, ROW, SAMPLES)
        """Takes one channel, and fills two rows with the real and imaginary parts of its analytic signal."""
        self.span_samples = len(taps) * self._stride
        """For this long, a sample bears on the result."""

    def process(self, samples_uv: Samples, out: Samples | None = None) -> Samples:
        """Take one channel."""
        samples_uv = convert(samples_uv, ROW)
        self.run(samples_uv, analytic_uv := np.empty((2, len(samples_uv))))
        envelope_uv = np.empty(len(samples_uv)) if out is None else out
        envelope_uv[:] = np.hypot(*analytic_uv)
        return envelope_uv


@kernel
def _follow(
    taps: Samples,
    history_uv: Samples,
    states: NDArray[np.void],
    stride: int,
    samples_uv: Samples,
    analytic_uv: Samples,
) -> None:
    count, state = taps.shape[1], states[0]
    sum_uv, real, imag, age = state["sum_uv"], state["real"], state["imag"], state["age"]
    for n in range(len(samples_uv)):
        sum_uv += samples_uv[n]
        age += 1
        if age % stride == 0:
            slot = age // stride % count
            history_uv[slot] = history_uv[slot + count] = sum_uv
            window_uv = history_uv[slot + 1 :]
            real = imag = sum_uv = 0.0
            for k in range(count):
                real += taps[0, k] * window_uv[k]
                imag += taps[1, k] * window_uv[k]
        analytic_uv[0, n], analytic_uv[1, n] = real, imag
    state["sum_uv"], state["real"], state["imag"], state["age"] = sum_uv, real, imag, age
