"""The feedback sound as a 16-bit stereo WAV file, which is valid at every moment."""

import contextlib
import math
import os
import struct
from pathlib import Path

import numpy as np

from appliance.audio.mixer import FADE_OUT_S
from appliance.audio.synth import Synth
from appliance.config.sound import Voice
from appliance.errors import InputError, RunError
from appliance.stream import Cue, Samples

RATE_HZ = 22_050
_FRAME_BYTES = 4
_HEADER_BYTES = 44
_MAX_FRAMES = (2**32 - 1 - _HEADER_BYTES) // _FRAME_BYTES  # Sizes have 32 bits: 13.5 hours.


def _header(frames: int) -> bytes:
    size = frames * _FRAME_BYTES
    pcm_stereo = struct.pack("<HHIIHH", 1, 2, RATE_HZ, RATE_HZ * _FRAME_BYTES, _FRAME_BYTES, 16)
    return (
        struct.pack("<4sI4s", b"RIFF", _HEADER_BYTES - 8 + size, b"WAVE")
        + struct.pack("<4sI", b"fmt ", len(pcm_stereo))
        + pcm_stereo
        + struct.pack("<4sI", b"data", size)
    )


def _offset(frame: int) -> int:
    return _HEADER_BYTES + frame * _FRAME_BYTES


class WavFile:
    """Renders rewards, sampled at `rate_hz`, in sample time. Its first sound replaces an older file."""

    def __init__(self, path: Path, rate_hz: float, volume: float, voice: Voice | None) -> None:
        self._path = path
        self._synth = Synth(RATE_HZ, volume, voice)
        self.change = self._synth.change
        self._frames_per_reward = RATE_HZ / rate_hz
        self._rewards_at_once = math.ceil(rate_hz)
        self._rewards = 0
        self._frames = 0
        self._begun = False
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"Cannot write sound to {path}: it is not a plain file. Name another.")
            with contextlib.ExitStack() as on_error:
                self._file = on_error.enter_context(path.open("r+b" if path.exists() else "w+b", buffering=0))
                if not path.stat().st_size:
                    self._write(_header(0), 0)
                on_error.pop_all()
        except OSError as error:
            raise InputError(f"Cannot write sound to {path}: {error.strerror}. Name another.") from error

    def play(self, reward: Samples) -> None:
        """Append the sound of these rewards. A RunError ends the file, and later calls do nothing."""
        if self._file.closed:
            return
        try:
            for start in range(0, len(reward), self._rewards_at_once):
                self._append(np.array(reward[start : start + self._rewards_at_once], np.float64))
        except OSError as error:
            with contextlib.suppress(RunError):
                self.close()
            raise self._ended(error.strerror, "Free some space, or write it elsewhere.") from error

    def cue(self, cue: Cue, index: int) -> None:
        """Begin it at the sample with that index, which is yet to be played."""
        if not self._file.closed:
            self._synth.cue(cue, round(index * self._frames_per_reward))

    def burst(self, index: int, gain: float) -> None:
        if not self._file.closed:
            self._synth.burst(round(index * self._frames_per_reward), gain)

    def close(self) -> None:
        """Fade out what is already written, so that the file needs no more time or space."""
        if self._file.closed:
            return
        try:
            with self._file:
                if not self._begun:
                    return
                self._file.truncate(_offset(self._frames))  # Drops a write that failed half way.
                count = min(round(FADE_OUT_S * RATE_HZ), self._frames)
                offset = _offset(self._frames - count)
                tail = np.frombuffer(os.pread(self._file.fileno(), count * _FRAME_BYTES, offset), "<i2")
                fade = np.cos(np.linspace(0, np.pi / 2, count)) ** 2
                self._write(np.rint(tail * fade.repeat(2)).astype("<i2").tobytes(), offset)
        except OSError as error:
            raise self._ended(error.strerror, "Check the disk.") from error

    def _append(self, rewards: Samples) -> None:
        if not self._begun:  # Only now, so that a run that cannot start costs no older file.
            self._begun = True
            self._write(_header(0), 0)
            self._file.truncate(_offset(0))
        # Counted from the start of the file, so that rounding neither adds up nor depends on the blocks.
        counts = np.arange(self._rewards + 1, self._rewards + len(rewards) + 1)
        ends = np.rint(counts * self._frames_per_reward).astype(np.int64) - self._frames
        sound = np.empty((ends[-1], 2), np.float32)
        self._synth.follow(sound, rewards, ends)
        fitting = sound[: _MAX_FRAMES - self._frames]
        if fitting.any():
            fitting *= 2**15
            self._write(np.rint(fitting, out=fitting).astype("<i2").tobytes(), _offset(self._frames))
        else:  # A night is gigabytes of silence, which most file systems then need not store.
            self._file.truncate(_offset(self._frames + len(fitting)))
        self._write(_header(self._frames + len(fitting)), 0)  # Second, so it never counts missing sound.
        self._frames += len(fitting)
        self._rewards += len(rewards)
        if len(fitting) < len(sound):
            self.close()
            raise self._ended("a WAV file holds at most 4 GB", "Use shorter runs to keep all their sound.")

    def _write(self, data: bytes, offset: int) -> None:
        written = 0
        while written < len(data):
            written += os.pwrite(self._file.fileno(), data[written:], offset + written)

    def _ended(self, cause: str | None, remedy: str) -> RunError:
        return RunError(f"{self._path} ends after {self._frames / RATE_HZ:.0f} s: {cause}. {remedy}")
