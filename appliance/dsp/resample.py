"""Changes a signal's rate by any ratio, with a windowed sinc."""

import math

import numpy as np

from appliance.dsp.kernel import kernel
from appliance.stream import Samples

_REACH = 32  # Zero crossings each side: flat to 0.45 of the lower rate, and down 80 dB from 0.55.
_STEPS = 512
_KAISER_BETA = 8.5


class Resampler:
    """Output sample k is the signal at time k / `to_hz`. It comes out once the sinc's reach has come in."""

    def __init__(self, from_hz: float, to_hz: float, channels: int) -> None:
        self._ratio = from_hz / to_hz
        self._stretch = max(1.0, self._ratio)
        self._reach = math.ceil(_REACH * self._stretch) + 1
        distance = np.arange((_REACH + 3) * _STEPS) / _STEPS
        window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (distance / _REACH) ** 2, 0))) * (
            distance < _REACH
        )
        self._sinc = np.sinc(distance) * window
        self._kept = np.zeros((channels, 0))
        self._kept_from = -self._reach
        self._taken = 0
        self._given = 0

    def process(self, samples: Samples) -> Samples:
        """A NaN spoils the outputs within reach of it."""
        if not self._taken:  # Before its start the signal is taken as steady.
            self._kept = np.repeat(samples[:, :1], self._reach, axis=1)
        self._taken += samples.shape[1]
        return self._give(samples, math.floor((self._taken - 1 - self._reach) / self._ratio) + 1)

    def flush(self) -> Samples:
        """The rest, up to the time at which the input ended."""
        return self._give(
            np.repeat(self._kept[:, -1:], self._reach + 1, axis=1), round(self._taken / self._ratio)
        )

    def _give(self, samples: Samples, total: int) -> Samples:
        known = np.ascontiguousarray(np.concatenate([self._kept, samples], axis=1))
        result = np.empty((len(known), max(0, total - self._given)))
        _interpolate(
            known, self._kept_from, result, self._given, self._ratio, self._reach, self._stretch, self._sinc
        )
        self._given += result.shape[1]
        done = min(math.floor(self._given * self._ratio) - self._reach - self._kept_from, known.shape[1] - 1)
        self._kept, self._kept_from = known[:, max(done, 0) :], self._kept_from + max(done, 0)
        return result


def resample(samples: Samples, from_hz: float, to_hz: float) -> Samples:
    """A whole (channel, sample) signal."""
    if from_hz == to_hz:
        return samples
    resampler = Resampler(from_hz, to_hz, len(samples))
    return np.concatenate([resampler.process(samples), resampler.flush()], axis=1)


def step_taps(reach: int, steps: int) -> Samples:
    """Windowed sincs that give the signal at each step up to the middle one of 2·reach + 1 samples."""
    distance = np.arange(-reach, reach + 1) + np.arange(steps - 1, -1, -1)[:, None] / steps
    taps = np.sinc(distance) * np.i0(7 * np.sqrt(1 - (distance / (reach + 1)) ** 2))
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


@kernel
def _interpolate(
    known: Samples,
    known_from: int,
    result: Samples,
    first: int,
    ratio: float,
    reach: int,
    stretch: float,
    sinc: Samples,
) -> None:
    for k in range(result.shape[1]):
        place = (first + k) * ratio
        nearest = math.floor(place)
        for c in range(len(known)):
            total = weights = 0.0
            for n in range(nearest - reach + 1, nearest + reach + 1):
                step = abs(n - place) / stretch * _STEPS
                index = int(step)
                weight = sinc[index] + (step - index) * (sinc[index + 1] - sinc[index])
                total += weight * known[c, n - known_from]
                weights += weight
            result[c, k] = total / weights  # So that a large offset passes with no ripple.
