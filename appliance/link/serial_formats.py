"""The bytes of two EEG boards that other programs already read. `docs/outputs.md` has the layouts."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from appliance.stream import Samples


class Format(Protocol):
    rate_hz: int
    baud: int
    channels: int
    packet_bytes: int

    def encode(self, eeg_uv: Samples) -> bytes:
        """A packet for each sample. Channels that are not given read 0 µV, and extra ones are left out."""

    def answer(self, commands: bytes) -> bytes: ...


class P2:
    """ModularEEG's packet version 2, scaled as BrainBay assumes. It streams unasked."""

    rate_hz = 256
    baud = 57_600
    channels = 6
    packet_bytes = 17
    _STEP_UV = 1000 / 1024

    def __init__(self) -> None:
        self._sent = 0

    def encode(self, eeg_uv: Samples) -> bytes:
        codes = _counts(eeg_uv / self._STEP_UV, self.channels, bits=10) + 512
        packets = np.zeros((len(codes), self.packet_bytes), np.uint8)
        packets[:, :3] = 0xA5, 0x5A, 2
        packets[:, 3] = (self._sent + np.arange(len(codes))) % 256
        packets[:, 4:16] = codes.astype(">u2").view(np.uint8)
        self._sent += len(codes)
        return packets.tobytes()

    def answer(self, commands: bytes) -> bytes:
        return b""


class Cyton:
    """OpenBCI's Cyton at its default gain of 24. It streams from `b` until `s` or `v`."""

    rate_hz = 250
    baud = 115_200
    channels = 8
    packet_bytes = 33
    _STEP_UV = 4.5e6 / 24 / (2**23 - 1)

    def __init__(self) -> None:
        self._sent = 0
        self._streaming = False

    def encode(self, eeg_uv: Samples) -> bytes:
        if not self._streaming:
            return b""
        counts = _counts(eeg_uv / self._STEP_UV, self.channels, bits=24)
        packets = np.zeros((len(counts), self.packet_bytes), np.uint8)
        packets[:, 0], packets[:, -1] = 0xA0, 0xC0
        packets[:, 1] = (self._sent + np.arange(len(counts))) % 256
        packets[:, 2:26] = np.delete(counts.astype(">i4").view(np.uint8), np.s_[::4], axis=1)
        self._sent += len(counts)
        return packets.tobytes()

    def answer(self, commands: bytes) -> bytes:
        reply = b""
        for command in commands.decode("latin-1"):
            if command in "bsv":
                self._streaming = command == "b"
            if command == "v":
                self._sent = 0
                reply += b"Pineal, as an OpenBCI V3 8 channel board\n$$$"
            if command == "d" and not self._streaming:  # Text would break up the packets.
                reply += b"Channel settings are at their defaults\n$$$"
        return reply


FORMATS: dict[str, type[P2 | Cyton]] = {"p2": P2, "cyton": Cyton}


def _counts(steps: Samples, channels: int, bits: int) -> NDArray[np.int32]:
    """Signed, as (sample, channel). What is out of range stays at the rail."""
    counts = np.zeros((steps.shape[1], channels), np.int32)
    rail = 2 ** (bits - 1)
    counts[:, : len(steps)] = np.clip(np.rint(np.nan_to_num(steps[:channels])), -rail, rail - 1).T
    return counts
