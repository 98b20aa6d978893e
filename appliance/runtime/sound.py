"""Chooses where the reward is heard: a device, a WAV file, or nowhere."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from appliance.audio.wav import WavFile
from appliance.config.schema import Config
from appliance.config.sound import Voice
from appliance.errors import InputError
from appliance.runtime.recorder import BACKLOG_S
from appliance.runtime.shared_speaker import RunSpeaker
from appliance.runtime.worker import Worker
from appliance.sources.base import LIVE_BLOCK_S
from appliance.stream import Cue, Samples


class Sound(Protocol):
    @property
    def problem(self) -> str | None: ...

    def play(self, reward: Samples) -> None: ...

    def cue(self, cue: Cue, index: int) -> None:
        """A device plays it at once. A file puts it at that sample, which `play` must not have had yet."""

    def played(self) -> list[tuple[Cue, float]]:
        """The cues that a device has begun since the last call, each with its monotonic time at the DAC."""

    def change(self, volume: float, voice: Voice | None) -> None:
        """Go over to this volume, and to this voice if one is given. For any thread."""

    def close(self) -> None: ...

    def figures(self) -> dict[str, object]: ...


class Silence:
    problem = None

    def play(self, reward: Samples) -> None:
        pass

    def cue(self, cue: Cue, index: int) -> None:
        pass

    def played(self) -> list[tuple[Cue, float]]:
        return []

    def change(self, volume: float, voice: Voice | None) -> None:
        pass

    def close(self) -> None:
        pass

    def figures(self) -> dict[str, object]:
        return {"device": None}


class WavSound:
    def __init__(
        self, path: Path, rate_hz: float, volume: float, voice: Voice | None, *, blocking: bool
    ) -> None:
        self._path = path
        self._wav = WavFile(path, rate_hz, volume, voice)
        self._worker: Worker[Samples | Callable[[], None]] = Worker(
            "WAV writer",
            self._write,
            self._wav.close,
            capacity=round(BACKLOG_S / LIVE_BLOCK_S),
            blocking=blocking,
        )

    @property
    def problem(self) -> str | None:
        return str(self._worker.error) if self._worker.error else None

    def play(self, reward: Samples) -> None:
        self._worker.put(reward)

    def cue(self, cue: Cue, index: int) -> None:
        self._worker.put(partial(self._wav.cue, cue, index))

    def burst(self, index: int, gain: float) -> None:
        self._worker.put(partial(self._wav.burst, index, gain))

    def played(self) -> list[tuple[Cue, float]]:
        return []

    def change(self, volume: float, voice: Voice | None) -> None:
        self._wav.change(volume, voice)

    def close(self) -> None:
        self._worker.close()

    def figures(self) -> dict[str, object]:
        return {"file": str(self._path), "dropped_blocks": self._worker.overflows, "error": self.problem}

    def _write(self, items: list[Samples | Callable[[], None]]) -> None:
        rewards = [np.empty(0)]
        for item in items:
            if callable(item):
                item()
            else:
                rewards.append(item)
        self._wav.play(np.concatenate(rewards))


def open_sound(config: Config, rate_hz: float, voice: Voice | None) -> Sound:
    """With no voice it plays only cues."""
    device, volume, fast = config.audio.device, config.audio.volume, config.run.fast
    if config.audio.is_wav:
        if voice and voice.file and _is_same_file(device, voice.file):
            raise InputError(f"{device} is the sound that this run plays. Name another file to write.")
        return WavSound(Path(device), rate_hz, volume, voice, blocking=fast)
    if device == "none" or (fast and device == "default"):
        return Silence()
    if fast:
        raise InputError(f"--fast cannot play on {device}. Use --audio FILE.wav or --audio none.")
    return RunSpeaker(config.audio, voice)


def _is_same_file(one: str, other: str) -> bool:
    try:
        return Path(one).samefile(other)
    except OSError:
        return False
