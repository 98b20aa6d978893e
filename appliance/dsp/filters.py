"""Analog responses, and streaming digital filters that match them in gain and phase at any rate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.dsp.bind import check_channels
from appliance.dsp.kernel import kernel
from appliance.stream import Samples

FITTED_SHARE = 0.4
"""A design holds up to this share of the rate."""

_FIT_POINTS = 200
_UNFITTED_WEIGHT = 1e-4  # Enough to keep the gain tame above the fitted band.
_MIRRORED = 27  # Samples at each end of a whole signal, as in SciPy.


@dataclass(frozen=True)
class Analog:
    """`gain · Π(s - zero) / Π(s - pole)`, with s in rad/s. Multiply two to put them in series."""

    gain: float = 1.0
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()

    def __mul__(self, other: "Analog") -> "Analog":
        return Analog(self.gain * other.gain, self.zeros + other.zeros, self.poles + other.poles)

    def inverse(self) -> "Analog":
        return Analog(1 / self.gain, self.poles, self.zeros)

    def at(self, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        s = 2j * np.pi * np.asarray(frequencies_hz, float)[..., None]
        return np.asarray(self.gain * np.prod(s - self.zeros, axis=-1) / np.prod(s - self.poles, axis=-1))


def high_pass(corner_hz: float) -> Analog:
    return Analog(1.0, (0.0,), (-2 * math.pi * corner_hz,))


def low_pass(corner_hz: float) -> Analog:
    return Analog(2 * math.pi * corner_hz, (), (-2 * math.pi * corner_hz,))


def resonance(centre_hz: float, q: float) -> tuple[complex, ...]:
    """The two roots of `s² + s·ω/q + ω²`."""
    return tuple(2 * math.pi * centre_hz * np.roots([1, 1 / q, 1]))


def notch(centre_hz: float, q: float, depth_db: float) -> Analog:
    return Analog(1.0, resonance(centre_hz, q * 10 ** (depth_db / 20)), resonance(centre_hz, q))


def design(analog: Analog, rate_hz: float, delay_samples: float) -> tuple[Samples, Samples]:
    """Biquads and FIR taps that together respond as `analog` does, `delay_samples` later.

    Each root maps to `exp(root / rate)`, which needs no warping. What that leaves wrong is smooth, so a
    short least-squares FIR mends it: to about 1 % with 4 samples of delay, and 0.01 % with 10.
    """
    zeros, poles = (_factors(roots, rate_hz) for roots in (analog.zeros, analog.poles))
    sections = np.tile([1.0, 0, 0, 1, 0, 0], (max(len(zeros), len(poles)), 1))
    sections[: len(zeros), :3] = zeros
    sections[: len(poles), 3:] = poles

    shares = (np.arange(_FIT_POINTS) + 0.5) / (2 * _FIT_POINTS)
    lags = np.exp(-2j * np.pi * np.outer(shares, np.arange(2 * math.ceil(delay_samples) + 12)))
    mapped = np.prod(lags[:, :3] @ sections[:, :3].T / (lags[:, :3] @ sections[:, 3:].T), axis=1)
    wanted = analog.at(shares * rate_hz) * np.exp(-2j * np.pi * shares * delay_samples) / mapped
    # Errors count relative to the response, and most at low frequencies, where the signal is.
    weights = np.where(shares <= FITTED_SHARE, 1 / (shares + 0.01), _UNFITTED_WEIGHT) / abs(wanted)
    rows, goal = lags * weights[:, None], wanted * weights
    taps = np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.concatenate([goal.real, goal.imag]))[0]
    return sections, np.asarray(taps, float)


def _factors(roots: tuple[complex, ...], rate_hz: float) -> Samples:
    """A polynomial in 1/z for each real root or pair, slowest first. The FIR stands in for the fastest."""
    factors = []
    for root in sorted(roots, key=abs):
        z = np.exp(root / rate_hz)
        if root.imag == 0:
            factors.append([1, -z.real, 0])
        elif 0 < root.imag < 0.98 * math.pi * rate_hz:
            factors.append([1, -2 * z.real, abs(z) ** 2])
    return np.array(factors, float).reshape(-1, 3)


def butterworth(order: int, corner_hz: float, rate_hz: float, *, high: bool = False) -> Samples:
    """Biquads of an even order, as SciPy's. Importing `scipy.signal` would cost a run 0.7 s and 40 MB."""
    k = math.tan(math.pi * corner_hz / rate_hz)
    numerator = [1, -2, 1] if high else [k * k, 2 * k * k, k * k]
    dampings = 2 * np.sin(np.pi * np.arange(1, order, 2) / (2 * order))
    sections = np.array([[*numerator, 1 + d * k + k * k, 2 * k * k - 2, 1 - d * k + k * k] for d in dampings])
    return np.asarray(sections / sections[:, 3:4])


def digital_notch(centre_hz: float, width_hz: float, rate_hz: float) -> Samples:
    """One biquad, whose -3 dB points are `width_hz` apart."""
    gain = 1 / (1 + math.tan(math.pi * width_hz / rate_hz))
    middle = -2 * gain * math.cos(2 * math.pi * centre_hz / rate_hz)
    return np.array([[gain, middle, gain, 1, middle, 2 * gain - 1]])


class Filter:
    """An FIR and then a cascade of biquads, on each channel. Sections are rows of `b0 b1 b2 1 a1 a2`."""

    def __init__(self, channels: int, sections: ArrayLike, taps: ArrayLike = (1.0,)) -> None:
        self._sections = np.array(sections, float).reshape(-1, 6)
        self._taps = np.array(taps, float)
        self._states = np.zeros((channels, len(self._taps) + 2 * len(self._sections)))

    def response(self, hz: Samples, rate_hz: float) -> NDArray[np.complex128]:
        lag = np.exp(-2j * np.pi * hz / rate_hz)
        gain = np.polyval(self._taps[::-1], lag)
        for section in self._sections:
            gain *= np.polyval(section[2::-1], lag) / np.polyval(section[:2:-1], lag)
        return np.asarray(gain, complex)

    def process(self, samples: Samples) -> Samples:
        check_channels(samples, len(self._states))
        filtered = np.empty(samples.shape)
        _filter(samples, filtered, self._sections, self._taps, self._states)
        return filtered


def band_passed(samples: Samples, rate_hz: float, band_hz: tuple[float, float]) -> Samples:
    """A whole signal through a fourth-order Butterworth band-pass and back, as SciPy's `sosfiltfilt`."""
    low, high = np.tan(np.pi * np.array(band_hz) / rate_hz)
    width = high - low
    centres = width / 2 * np.exp(1j * np.pi * np.array([5, 7]) / 8)
    poles = (centres + np.outer([1, -1], np.sqrt(centres**2 - low * high))).ravel()
    poles = poles[abs(poles).argsort()]
    # The slow poles take the zeros at 0 Hz. Otherwise a wide band would magnify its rounding errors.
    numerators = np.repeat([[1, -2, 1], width**2 * np.array([1, 2, 1])], 2, axis=0)
    d, k = -2 * poles.real, abs(poles) ** 2
    sections = np.column_stack([numerators, 1 + d + k, 2 * k - 2, 1 - d + k])
    passed = np.pad(samples, [(0, 0), (_MIRRORED, _MIRRORED)], "reflect", reflect_type="odd")
    for _ in range(2):
        passed = np.subtract(passed, passed[:, :1], order="C")  # As if it had been steady before.
        passed = Filter(len(passed), sections / sections[:, 3:4]).process(passed)[:, ::-1]
    return passed[:, _MIRRORED:-_MIRRORED].copy()


@kernel
def _filter(samples: Samples, filtered: Samples, sections: Samples, taps: Samples, states: Samples) -> None:
    """All in transposed direct form. A state is the FIR's sums, a zero, then two values a section."""
    for c in range(len(states)):
        state = states[c]
        for n in range(samples.shape[1]):
            x = samples[c, n]
            y = taps[0] * x + state[0]
            for k in range(len(taps) - 1):
                state[k] = taps[k + 1] * x + state[k + 1]
            for k in range(len(sections)):
                i, x = len(taps) + 2 * k, y
                y = sections[k, 0] * x + state[i]
                state[i] = sections[k, 1] * x - sections[k, 4] * y + state[i + 1]
                state[i + 1] = sections[k, 2] * x - sections[k, 5] * y
            filtered[c, n] = y
