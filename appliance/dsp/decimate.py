"""From a converter's audio rate to the EEG rate, through one linear-phase filter.

Stages would add up their delays, and one filter costs little: it is only evaluated at the low rate.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.kernel import kernel
from appliance.stream import Samples

Frames = NDArray[np.int32]
"""(frame, channel), with full scale at 2**31."""

FLAT_DB = 0.1
"""From the pass band's lowest gain to its highest."""
STOP_DB = 90.0

_CLIPPED = 0.99 * 2**31  # The analog stages flatten a little before the last code.
_RAIL_SAMPLES = 3  # The guard takes fewer equal samples for a peak.
_EXTRA_COSINES = 5
_FIT_ROUNDS = 60

_CLIPPING = np.dtype([("frames_left", "i8"), ("sign", "f8"), ("rail", "f8"), ("rail_samples", "i8")])
_PLACE = np.dtype([("head", "i8"), ("due", "i8"), ("unbroken", "i8")])


class Decimator:
    """Flat up to `pass_hz`, and deaf to all that would alias there. Output is in units of full scale.

    Sample k is centred on frame `k * factor + delay_frames`, and comes `delay_frames` after that.
    It is NaN if a frame under the filter was lost, and 1 or -1 if one was clipped.
    """

    def __init__(self, audio_hz: int, factor: int, pass_hz: float, channels: int) -> None:
        self._factor = factor
        self._taps = design(factor, pass_hz * factor / audio_hz) / 2**31
        self.delay_frames = len(self._taps) // 2
        # Each frame is stored twice, so that the newest ones always lie in one piece.
        self._history = np.zeros((channels, 2 * len(self._taps)))
        self._clipping = np.zeros(channels, _CLIPPING)
        self._place = np.zeros(1, _PLACE)
        self._place["due"] = len(self._taps)

    def process(self, frames: Frames) -> Samples:
        """Takes the first `channels` columns."""
        out = np.empty((len(self._history), self._samples_in(len(frames))))
        _filter(frames, self._taps, self._factor, self._history, self._clipping, self._place, out)
        return out

    def skip(self, frames: int) -> Samples:
        """Let time pass for frames that were lost."""
        count = self._samples_in(frames)
        if frames:
            self._place["due"] += count * self._factor - frames
            self._place["unbroken"] = 0
        return np.full((len(self._history), count), np.nan)

    def _samples_in(self, frames: int) -> int:
        return max(0, (frames - self._place["due"].item()) // self._factor + 1)


@functools.cache
def design(factor: int, pass_share: float) -> Samples:
    """About the shortest symmetric filter that is flat up to this share of the low rate."""
    flat, stop = 0.95 * (10 ** (FLAT_DB / 40) - 1), 0.95 * 10 ** (-STOP_DB / 20)
    # Kaiser's estimate of the length, in output samples, is a little too long.
    span = (-10 * np.log10(flat * stop) - 13) / (14.6 * (1 - 2 * pass_share))
    half = int(0.9 * span * factor / 2)
    while (taps := _fit(half, factor, pass_share, flat, stop)) is None:
        half += 1 + half // 100
    return taps


def _fit(half: int, factor: int, pass_share: float, flat: float, stop: float) -> Samples | None:
    """A sum of a few cosines within both tolerances, by Lawson's reweighted least squares."""
    length = 2 * half + 1
    bins = length / factor  # In the low rate. Frequencies here are in cycles over the filter's length.
    orders = np.arange(min(half, int(bins * (1 - pass_share)) + _EXTRA_COSINES) + 1)
    passed = np.linspace(0, bins * pass_share, 60)
    near = np.linspace(bins * (1 - pass_share), min(orders[-1] + 2, length / 2), 300)
    # Further out, the response peaks between whole cycles and changes slowly.
    far = np.unique(np.geomspace(near[-1], length / 2, 40).astype(int)) + 0.5
    cycles = np.concatenate([passed, near, far[far <= length / 2]])[:, None]
    response = sum(np.sinc(f) / np.sinc(f / length) for f in (cycles - orders, cycles + orders))
    in_band = np.arange(len(cycles)) < len(passed)
    rows, wanted = response / np.where(in_band, flat, stop)[:, None], in_band / flat
    weights = np.full(len(cycles), 1 / len(cycles))
    for _ in range(_FIT_ROUNDS):
        root = np.sqrt(weights)
        amounts = np.linalg.lstsq(rows * root[:, None], wanted * root)[0]
        errors = abs(rows @ amounts - wanted)
        if errors.max() <= 1:
            cosines = np.cos(2 * np.pi / length * np.outer(np.arange(-half, half + 1), orders))
            return np.asarray(cosines @ amounts * 2 / length)
        if weights @ errors**2 > 1:  # The largest error can never be less than this mean.
            break
        weights *= errors / (weights @ errors)
    return None


@kernel
def _filter(
    frames: Frames,
    taps: Samples,
    factor: int,
    history: Samples,
    clipping: NDArray[np.void],
    places: NDArray[np.void],
    out: Samples,
) -> None:
    length, place = len(taps), places[0]
    for c in range(len(history)):
        head, due, made, clip = place["head"], place["due"], 0, clipping[c]
        for n in range(len(frames)):
            value = float(frames[n, c])
            history[c, head] = history[c, head + length] = value
            head = head + 1 if head + 1 < length else 0
            if abs(value) >= _CLIPPED:
                clip["frames_left"], clip["sign"] = n + length, np.sign(value)
            due -= 1
            if due:
                continue
            if place["unbroken"] + n + 1 < length:
                out[c, made] = np.nan
            elif n < clip["frames_left"]:
                if clip["rail_samples"] % _RAIL_SAMPLES == 0:
                    clip["rail"] = clip["sign"]
                clip["rail_samples"] += 1
                out[c, made] = clip["rail"]
            else:
                clip["rail_samples"] = 0
                out[c, made] = min(1.0, max(-1.0, _dot(taps, history[c, head : head + length])))
            due, made = factor, made + 1
        clip["frames_left"] -= len(frames)
    place["head"], place["due"] = head, due
    place["unbroken"] += len(frames)


@kernel
def _dot(left: Samples, right: Samples) -> float:
    total = 0.0
    for n in range(len(left)):
        total += left[n] * right[n]
    return total
