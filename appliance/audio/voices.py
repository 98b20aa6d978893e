"""What a reward sounds like. Each voice stays within ±1, and is the same however it is cut into blocks."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from appliance.config.sound import Voice
from appliance.dsp.kernel import kernel
from appliance.stream import Samples

Sound = NDArray[np.float32]
"""(frame, channel), C-contiguous. Full scale is 1."""

_QUIETEST = 0.35  # The amplitude is the square of a swell that runs from this to 1: a range of 18 dB.

# A major ninth chord on A in just intonation, as (Hz, amplitude, pan from -1 to 1). Pure tones at
# least 110 Hz apart cannot beat slowly, so only the reward moves the loudness. Whole numbers of hertz
# make one second an exact loop at any rate.
_WARM = ((220, 1.0, 0.0), (330, 0.8, -0.2), (440, 0.6, 0.2), (550, 0.5, -0.3), (660, 0.3, 0.3))
_BRIGHT = ((825, 0.4, -0.4), (990, 0.35, 0.4), (1320, 0.22, -0.3), (1650, 0.12, 0.3))


class Player(Protocol):
    def render(self, out: Sound, rewards: Samples) -> None:
        """Fill two channels, given a smooth reward from 0 to 1 for each frame."""


@kernel
def _swell(reward: float) -> float:
    return (_QUIETEST + (1.0 - _QUIETEST) * reward) ** 2


def _one_second(notes: tuple[tuple[int, float, float], ...], rate_hz: int) -> Samples:
    turns = np.arange(rate_hz) / rate_hz
    sound = np.zeros((rate_hz, 2))
    for number, (hz, amplitude, pan) in enumerate(notes):
        phase = np.pi * number**2 / len(notes)  # Keeps the notes from peaking together.
        sound += np.outer(amplitude * np.sin(2 * np.pi * hz * turns + phase), (1 - pan, 1 + pan))
    return sound


@kernel
def _chord(out: Sound, rewards: Samples, warm: Sound, bright: Sound, position: int) -> int:
    for frame, reward in enumerate(rewards):
        for side in range(2):
            out[frame, side] = _swell(reward) * (warm[position, side] + reward * bright[position, side])
        position = position + 1 if position + 1 < len(warm) else 0
    return position


class Chord:
    """Swells and brightens."""

    def __init__(self, rate_hz: int) -> None:
        warm, bright = _one_second(_WARM, rate_hz), _one_second(_BRIGHT, rate_hz)
        peak = max(np.abs(warm).max(), np.abs(warm + bright).max())
        self._warm = (warm / peak).astype(np.float32)
        self._bright = (bright / peak).astype(np.float32)
        self._position = 0

    def render(self, out: Sound, rewards: Samples) -> None:
        self._position = _chord(out, rewards, self._warm, self._bright, self._position)


class Mute:
    def render(self, out: Sound, rewards: Samples) -> None:
        out.fill(0)


def make_player(voice: Voice | None, rate_hz: int) -> Player:
    return Chord(rate_hz) if voice else Mute()
