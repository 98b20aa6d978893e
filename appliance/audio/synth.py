"""Turns rewards and cues into sound, for a file or for a device's callback."""

import numpy as np
from numpy.typing import NDArray

from appliance.audio.callback import Feed
from appliance.audio.mixer import BURST, CUE_NUMBERS, add_cue, make_mixer, mix, peak_of, want_peak, want_voice
from appliance.audio.native import CFunction
from appliance.audio.voices import Sound, make_player
from appliance.config.sound import Voice
from appliance.stream import Cue, Samples


class Synth:
    """Fades in, and out while the reward is SILENT. Other rewards and the volume are held to 0..1.

    A NaN counts as 0. With no voice it plays only cues. Building one compiles all that sound needs.
    """

    def __init__(self, rate_hz: int, volume: float, voice: Voice | None) -> None:
        self.rate_hz = rate_hz
        self._players: dict[int, CFunction] = {}
        """By their row in the mixer, which has only their addresses."""
        is_quick = voice is not None and voice.response == "quick"
        self._mixer = make_mixer(rate_hz, volume, is_quick=is_quick)
        self.change(volume, voice)
        self.cue("start", 0)
        self.render(np.empty((0, 2), np.float32), 0.0)
        self.callback(Feed(), 2, 0.0)

    @property
    def frames(self) -> int:
        return int(self._mixer.state["frames"][0])

    @property
    def has_cues(self) -> bool:
        return bool(self._mixer.state["cue_count"][0])

    def callback(self, feed: Feed, channels: int, buffer_s: float) -> CFunction:
        """What PortAudio calls for a new stream, which begins from silence. The last one must be closed."""
        self._mixer.state[["halfway", "level", "mean", "fade", "cue_count"]] = 0
        callback = feed.callback(self._mixer, channels, buffer_s)
        return callback._replace(memory=(callback.memory, self._players))

    def change(self, volume: float, voice: Voice | None) -> None:
        """Ramp to this volume, and fade over to this voice if one is given. For one thread at a time."""
        if voice:
            player = make_player(voice, self.rate_hz)
            self._players[want_voice(self._mixer, player.address, player.state_address)] = player
        want_peak(self._mixer, peak_of(volume))

    def cue(self, cue: Cue, frame: int) -> None:
        """Begin it at that frame, or with the next one if that has passed. A device's go through its feed."""
        self._add(CUE_NUMBERS[cue], frame, 1.0)

    def burst(self, frame: int, gain: float) -> None:
        """A slow-wave cue, at a share of the loudest."""
        self._add(BURST, frame, float(gain))

    def _add(self, number: int, frame: int, gain: float) -> None:
        while not add_cue(self._mixer, number, frame, gain):
            self._mixer = self._mixer._replace(cues=np.tile(self._mixer.cues, 2))

    def follow(self, out: Sound, rewards: Samples, ends: NDArray[np.int64]) -> None:
        """Fill one or two channels, gliding to each reward until its end frame. The last is len(out)."""
        mix(self._mixer, out, rewards, ends)

    def render(self, out: Sound, reward: float) -> None:
        """Fill one or two channels, gliding to one reward."""
        self.follow(out, np.array([reward], np.float64), np.array([len(out)]))
