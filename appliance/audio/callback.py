"""What PortAudio's thread runs, and what it shares with the other threads. Nothing here takes a lock."""

import time
from collections import deque
from typing import Any

from appliance.audio.synth import GLIDE_S, Synth
from appliance.audio.voices import Sound
from appliance.stream import SILENT, Cue

_STALE_REWARD_S = 0.5
_KEPT_CUES = 64
_FURTHEST_DAC_S = 2.0


class Feed:
    """Outlives any one stream."""

    def __init__(self) -> None:
        self.latest = (SILENT, 0.0)
        """A reward, and the monotonic time at which it came."""
        self.cues: deque[Cue] = deque(maxlen=_KEPT_CUES)
        self.played: deque[tuple[Cue, float]] = deque(maxlen=_KEPT_CUES)
        self.underflows = 0
        self.untimed_blocks = 0
        self._rewards = 0
        self._delay_sum_s = 0.0
        self._longest_delay_s = 0.0

    def add_delay(self, delay_s: float) -> None:
        self._rewards += 1
        self._delay_sum_s += delay_s
        self._longest_delay_s = max(self._longest_delay_s, delay_s)

    def figures(self) -> dict[str, object]:
        return {
            "underflows": self.underflows,
            "reward_to_dac_mean_s": round(self._delay_sum_s / self._rewards, 4) if self._rewards else None,
            "reward_to_dac_longest_s": round(self._longest_delay_s, 4) if self._rewards else None,
            "blocks_without_dac_time": self.untimed_blocks,
            "glide_s": GLIDE_S,
        }


class Callback:
    """For one stream. An error raised here would reach no other thread, so it is kept."""

    def __init__(self, synth: Synth, feed: Feed, buffer_s: float) -> None:
        self.frames = 0
        self.closing = False
        self.error: Exception | None = None
        self._synth = synth
        self._feed = feed
        self._buffer_s = buffer_s
        self._timed = feed.latest

    def __call__(self, out: Sound, frames: int, times: Any, status: Any) -> None:
        try:
            self._render(out, times)
        except Exception as error:
            out.fill(0)
            self.error = error
        self.frames += frames
        self._feed.underflows += status.output_underflow

    def _render(self, out: Sound, times: Any) -> None:
        feed, now_s = self._feed, time.monotonic()
        dac_s = now_s + self._ahead_s(times)
        while feed.cues:
            self._synth.cue(feed.cues[0], self._synth.frames)
            feed.played.append((feed.cues.popleft(), dac_s))
        reward, came_s = latest = feed.latest
        if latest is not self._timed:
            self._timed = latest
            feed.add_delay(dac_s - came_s)
        if reward != SILENT and now_s - came_s > _STALE_REWARD_S:
            reward = 0.0
        self._synth.render(out, SILENT if self.closing else reward)

    def _ahead_s(self, times: Any) -> float:
        """How long until the block's first frame is heard. Some drivers give zeros, or nonsense."""
        ahead_s: float = times.outputBufferDacTime - times.currentTime
        if 0 < ahead_s < _FURTHEST_DAC_S:
            return ahead_s
        self._feed.untimed_blocks += 1
        return self._buffer_s
