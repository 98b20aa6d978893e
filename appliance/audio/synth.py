"""The feedback sound: a quiet chord that swells and brightens with the reward."""

import math

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.kernel import kernel
from appliance.stream import Samples

Sound = NDArray[np.float32]
"""(frame, channel), C-contiguous. Full scale is 1."""

LIMIT = 0.5  # -6 dBFS.
FADE_IN_S = 0.5
FADE_OUT_S = 0.2

_GLIDE_S = 0.006  # Each of two poles: together they cover 90 % of a step in 23 ms.
_QUIETEST = 0.35  # The amplitude is the square of a swell that runs from this to 1.

# A major ninth chord on A in just intonation, as (Hz, amplitude, pan from -1 to 1). Pure tones at
# least 110 Hz apart cannot beat slowly, so only the reward moves the loudness. Whole numbers of hertz
# make one second an exact loop at any rate.
_WARM = ((220, 1.0, 0.0), (330, 0.8, -0.2), (440, 0.6, 0.2), (550, 0.5, -0.3), (660, 0.3, 0.3))
_BRIGHT = ((825, 0.4, -0.4), (990, 0.35, 0.4), (1320, 0.22, -0.3), (1650, 0.12, 0.3))


def _one_second(notes: tuple[tuple[int, float, float], ...], rate_hz: int) -> Samples:
    turns = np.arange(rate_hz) / rate_hz
    sound = np.zeros((rate_hz, 2))
    for number, (hz, amplitude, pan) in enumerate(notes):
        phase = np.pi * number**2 / len(notes)  # Keeps the notes from peaking together.
        sound += np.outer(amplitude * np.sin(2 * np.pi * hz * turns + phase), (1 - pan, 1 + pan))
    return sound


@kernel
def _render(
    out: Sound,
    rewards: Samples,
    ends: NDArray[np.int64],
    warm: Sound,
    bright: Sound,
    glide: float,
    fade_step: float,
    state: Samples,
) -> None:
    position, fade, halfway, swell = int(state[0]), state[1], state[2], state[3]
    start = 0
    for index in range(len(rewards)):
        reward = min(rewards[index], 1.0) if 0.0 < rewards[index] < math.inf else 0.0
        target = _QUIETEST + (1.0 - _QUIETEST) * reward
        for frame in range(start, ends[index]):
            halfway += glide * (target - halfway)
            swell += glide * (halfway - swell)
            fade = min(max(fade + fade_step, 0.0), 1.0)
            gain = swell * swell * fade * fade * (3.0 - 2.0 * fade)
            brightness = (swell - _QUIETEST) / (1.0 - _QUIETEST)
            for channel in range(out.shape[1]):
                value = gain * (warm[position, channel] + brightness * bright[position, channel])
                out[frame, channel] = min(max(value, -LIMIT), LIMIT)
            position = position + 1 if position + 1 < len(warm) else 0
        start = ends[index]
    state[0], state[1], state[2], state[3] = position, fade, halfway, swell


class Synth:
    """Starts silent and fades in. A reward or volume is held to 0..1, and a NaN counts as 0."""

    def __init__(self, rate_hz: int, volume: float) -> None:
        warm, bright = _one_second(_WARM, rate_hz), _one_second(_BRIGHT, rate_hz)
        # The loudest mix just fits under the limit, so the kernel's clamp never has to distort.
        peak = max(np.abs(warm).max(), np.abs(warm + bright).max())
        scale = (min(volume, 1.0) if volume > 0 else 0.0) * 0.99 * LIMIT / peak
        self._warm = (scale * warm).astype(np.float32)
        self._bright = (scale * bright).astype(np.float32)
        self._rate_hz = rate_hz
        self._glide = -math.expm1(-1 / (_GLIDE_S * rate_hz))
        self._fade_step = 1 / (FADE_IN_S * rate_hz)
        self._state = np.array([0.0, 0.0, _QUIETEST, _QUIETEST])
        self._reward = np.zeros(1)
        self._end = np.zeros(1, np.int64)

    def follow(self, out: Sound, rewards: Samples, ends: NDArray[np.int64]) -> None:
        """Fill one or two channels, gliding to each reward until its end frame. The last is len(out)."""
        _render(out, rewards, ends, self._warm, self._bright, self._glide, self._fade_step, self._state)

    def render(self, out: Sound, reward: float) -> None:
        """Fill one or two channels, gliding to one reward."""
        self._reward[0] = reward
        self._end[0] = len(out)
        self.follow(out, self._reward, self._end)

    def fade_out(self) -> None:
        """Fall silent within the next FADE_OUT_S of sound, and stay so."""
        self._fade_step = -1 / (FADE_OUT_S * self._rate_hz)
