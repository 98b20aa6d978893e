"""Turns rewards and cues into sound: smooths the reward for a voice, fades it, and mixes cues over it."""

import math

import numpy as np
from numpy.typing import NDArray

from appliance.audio.cues import NOTES, Note
from appliance.audio.voices import Sound, make_player
from appliance.config.sound import Voice
from appliance.dsp.kernel import kernel
from appliance.stream import SILENT, Cue, Samples

LIMIT = 0.5  # -6 dBFS.
FADE_IN_S = 0.5
FADE_OUT_S = 0.2
GLIDE_S = 0.005
"""The mean delay of the two poles that smooth the reward. They cover 90 % of a step in twice this."""

_CUE_SHARE = 0.45


@kernel
def _glide(
    smooth: Samples, fades: Samples, rewards: Samples, ends: NDArray[np.int64], rate_hz: int, state: Samples
) -> None:
    halfway, level, fade = state[0], state[1], state[2]
    glide = -math.expm1(-2 / (GLIDE_S * rate_hz))
    start = 0
    for index, reward in enumerate(rewards):
        fade_step = (-1 / FADE_OUT_S if reward == SILENT else 1 / FADE_IN_S) / rate_hz
        # Not quite 0, which the glide would approach through denormal numbers, and those are slow.
        target = min(reward, 1.0) if 1e-9 < reward < math.inf else 1e-9
        for frame in range(start, ends[index]):
            halfway += glide * (target - halfway)
            level += glide * (halfway - level)
            fade = min(max(fade + fade_step, 0.0), 1.0)
            smooth[frame], fades[frame] = level, fade * fade * (3.0 - 2.0 * fade)
        start = ends[index]
    state[0], state[1], state[2] = halfway, level, fade


@kernel
def _fade(out: Sound, stereo: Sound, fades: Samples, peak: float) -> None:
    for frame, fade in enumerate(fades):
        left = min(max(stereo[frame, 0], -1.0), 1.0) * fade * peak
        right = min(max(stereo[frame, 1], -1.0), 1.0) * fade * peak
        if out.shape[1] == 1:
            out[frame, 0] = (left + right) / 2
        else:
            out[frame, 0], out[frame, 1] = left, right


@kernel
def _mix_note(
    out: Sound,
    start: int,
    rate_hz: int,
    peak: float,
    hz: float,
    length_s: float,
    rise_s: float,
    fall_s: float,
) -> None:
    """A cross-fade and not a sum, so that no number of notes can pass the peak."""
    for frame in range(max(start, 0), min(start + math.ceil(length_s * rate_hz), len(out))):
        age_s = (frame - start) / rate_hz
        ramp = min(age_s / rise_s, (length_s - age_s) / fall_s, 1.0)
        share = _CUE_SHARE * math.sin(math.pi / 2 * ramp) ** 2
        value = peak * math.sin(2 * math.pi * hz * age_s)
        for channel in range(out.shape[1]):
            out[frame, channel] += share * (value - out[frame, channel])


class Synth:
    """Fades in, and out while the reward is SILENT. Other rewards and the volume are held to 0..1.

    A NaN counts as 0. With no voice it plays only cues.
    """

    def __init__(self, rate_hz: int, volume: float, voice: Voice | None) -> None:
        self.rate_hz = rate_hz
        self.frames = 0
        self._player = make_player(voice, rate_hz)
        self._peak = (min(volume, 1.0) if volume > 0 else 0.0) * 0.99 * LIMIT
        self._notes: list[tuple[int, Note]] = []  # Each with its first frame.
        self._state = np.zeros(3)
        self._reward = np.zeros(1)
        self._end = np.zeros(1, np.int64)
        self._make_room(0)
        # Compiles the kernels, so that the sound device never has to wait for that.
        self.render(self._stereo, 0.0)
        _mix_note(self._stereo, 0, rate_hz, 0.0, 1.0, 1.0, 1.0, 1.0)

    @property
    def has_cues(self) -> bool:
        return bool(self._notes)

    def restart(self) -> None:
        """Begin from silence again, as on a new device."""
        self._state.fill(0)
        self._notes = []

    def cue(self, cue: Cue, frame: int) -> None:
        """Begin it at that frame, or with the next one if that has passed."""
        frame = max(frame, self.frames)
        for note in NOTES[cue]:
            self._notes.append((frame, note))
            frame += round(note.length_s * self.rate_hz)

    def follow(self, out: Sound, rewards: Samples, ends: NDArray[np.int64]) -> None:
        """Fill one or two channels, gliding to each reward until its end frame. The last is len(out)."""
        if len(out) != len(self._stereo):
            self._make_room(len(out))
        _glide(self._smooth, self._fades, rewards, ends, self.rate_hz, self._state)
        self._player.render(self._stereo, self._smooth)
        _fade(out, self._stereo, self._fades, self._peak)
        if self._notes:
            self._mix_cues(out)
        self.frames += len(out)

    def render(self, out: Sound, reward: float) -> None:
        """Fill one or two channels, gliding to one reward."""
        self._reward[0] = reward
        self._end[0] = len(out)
        self.follow(out, self._reward, self._end)

    def _make_room(self, frames: int) -> None:
        self._smooth, self._fades = np.empty(frames), np.empty(frames)
        self._stereo = np.empty((frames, 2), np.float32)

    def _mix_cues(self, out: Sound) -> None:
        end = self.frames + len(out)
        for start, (hz, *shape_s) in self._notes:
            if start < end:
                _mix_note(out, start - self.frames, self.rate_hz, self._peak, float(hz), *shape_s)
        self._notes = [(at, note) for at, note in self._notes if at + note.length_s * self.rate_hz > end]
