"""Chooses where the reward is heard: a device, a WAV file, or nowhere."""

from pathlib import Path
from typing import Protocol

import numpy as np

from appliance.audio.speaker import Speaker
from appliance.audio.wav import WavFile
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.runtime.recorder import BACKLOG_S
from appliance.runtime.worker import Worker
from appliance.sources.base import LIVE_BLOCK_S
from appliance.stream import Samples


class Sound(Protocol):
    @property
    def problem(self) -> str | None: ...

    def play(self, reward: Samples) -> None: ...

    def close(self) -> None: ...

    def figures(self) -> dict[str, object]: ...


class Silence:
    problem = None

    def play(self, reward: Samples) -> None:
        pass

    def close(self) -> None:
        pass

    def figures(self) -> dict[str, object]:
        return {"device": None}


class WavSound:
    def __init__(self, path: Path, rate_hz: float, volume: float, *, patient: bool) -> None:
        self._path = path
        wav = WavFile(path, rate_hz, volume)
        self._worker: Worker[Samples] = Worker(
            "WAV writer",
            lambda rewards: wav.play(np.concatenate(rewards)),
            wav.close,
            capacity=round(BACKLOG_S / LIVE_BLOCK_S),
            patient=patient,
        )

    @property
    def problem(self) -> str | None:
        return str(self._worker.error) if self._worker.error else None

    def play(self, reward: Samples) -> None:
        self._worker.put(reward)

    def close(self) -> None:
        self._worker.close()

    def figures(self) -> dict[str, object]:
        return {"file": str(self._path), "dropped_blocks": self._worker.overflows, "error": self.problem}


def open_sound(config: Config, rate_hz: float) -> Sound:
    device, volume, fast = config.audio.device, config.audio.volume, config.run.fast
    if device.lower().endswith(".wav"):
        return WavSound(Path(device), rate_hz, volume, patient=fast)
    if device == "none" or (fast and device == "default"):
        return Silence()
    if fast:
        raise InputError(f"--fast cannot play on {device}. Use --audio FILE.wav or --audio none.")
    return Speaker(None if device == "default" else device, volume)
