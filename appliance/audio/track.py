"""The user's own WAV file, read in pieces and made into a seamless loop."""

import logging
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from appliance.errors import InputError
from appliance.stream import Samples

log = logging.getLogger(__name__)

MOST_FRAMES = 300 * 48_000  # 58 MB in stereo.
_SHORTEST_S = 0.1
_RATES_HZ = (4_000, 384_000)
_SEAM_S = 0.5
_PIECE_FRAMES = 1 << 16
_MOST_CHUNKS = 1000
_FAINTEST = 1e-5
_PEAK_COUNTS = 23_000  # The seam can add 3 dB.
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SAMPLE_BYTES = {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}


class Track:
    """Building one reads the file through, and raises InputError if it cannot be played."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            if path.exists() and not path.is_file():
                raise self._refusal("it is not a plain file")
            with path.open("rb") as file:
                layout, size = self._find_sound(file)
                self._offset = file.tell()
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from error
        self._encoding, self._channels, self.rate_hz, _, self._frame_bytes = struct.unpack_from(
            "<HHIIH", layout
        )
        if self._encoding == _EXTENSIBLE:
            self._encoding = int.from_bytes(layout[24:26], "little")
        self._check_layout()
        self._whole_frames = size // self._frame_bytes
        self._frames = min(self._whole_frames, MOST_FRAMES)
        if self._frames < _SHORTEST_S * self.rate_hz:
            raise self._refusal(f"it is shorter than {_SHORTEST_S:g} s")
        self._mean, self._peak = self._measure()

    def as_loop(self) -> tuple[NDArray[np.int16], int]:
        """(channel, frame), and the loop's length. The end fades into the start, which then comes again."""
        if self._frames < self._whole_frames:
            log.warning(
                "Only the first %d s of %s are played, in a loop.", self._frames // self.rate_hz, self._path
            )
        counts = np.empty((self._channels, self._frames), np.int16)
        for number, piece in enumerate(self._pieces()):
            scaled = (piece - self._mean) * (_PEAK_COUNTS / self._peak)
            counts[:, number * _PIECE_FRAMES :][:, :_PIECE_FRAMES] = np.rint(scaled)
        seam = min(round(_SEAM_S * self.rate_hz), self._frames // 4)
        turn = np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, seam)) ** 2
        joined = np.sin(turn) * counts[:, :seam] + np.cos(turn) * counts[:, -seam:]
        counts[:, :seam] = counts[:, -seam:] = np.rint(joined)
        return counts, self._frames - seam

    def _find_sound(self, file: BinaryIO) -> tuple[bytes, int]:
        """The format chunk and the size of the sound, at whose start the file is left."""
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            raise self._refusal("it is not a WAV file")
        layout = b""
        for _ in range(_MOST_CHUNKS):
            chunk = file.read(8)
            size, start = int.from_bytes(chunk[4:], "little"), file.tell()
            if chunk[:4] == b"fmt ":
                layout = file.read(min(size, 40))
            elif chunk[:4] == b"data" and len(layout) >= 16:
                # A program that wrote to a pipe could not go back to fill in the size.
                rest = os.fstat(file.fileno()).st_size - start
                return layout, min(size or rest, rest)
            file.seek(start + size + size % 2)
        raise self._refusal("its header is damaged")

    def _check_layout(self) -> None:
        if self._encoding not in _SAMPLE_BYTES:
            raise self._refusal("it is compressed")
        if self._channels not in (1, 2):
            raise self._refusal(f"it has {self._channels} channels")
        if self._frame_bytes / self._channels not in _SAMPLE_BYTES[self._encoding]:
            raise self._refusal(f"its samples have {8 * self._frame_bytes // self._channels} bits")
        if not _RATES_HZ[0] <= self.rate_hz <= _RATES_HZ[1]:
            raise self._refusal(f"its rate of {self.rate_hz} Hz is not from {_RATES_HZ[0]} to {_RATES_HZ[1]}")

    def _measure(self) -> tuple[Samples, float]:
        """Each channel's offset, and the peak once that is gone."""
        sums, lows, highs = [], [], []
        for piece in self._pieces():
            if not (np.abs(piece) < 1e30).all():
                raise self._refusal("some of its samples are not numbers")
            sums.append(piece.sum(axis=1))
            lows.append(piece.min(axis=1))
            highs.append(piece.max(axis=1))
        mean = np.sum(sums, axis=0) / self._frames
        peak = float(np.abs(np.array(lows + highs) - mean).max())
        if peak < _FAINTEST:
            raise InputError(f"Cannot play {self._path}: it is silent. Name another file.")
        return mean[:, None], peak

    def _pieces(self) -> Iterator[Samples]:
        """(channel, frame), with a full scale of 1."""
        try:
            with self._path.open("rb") as file:
                file.seek(self._offset)
                for start in range(0, self._frames, _PIECE_FRAMES):
                    frames = min(_PIECE_FRAMES, self._frames - start)
                    values = self._decode(file.read(frames * self._frame_bytes))
                    yield np.ascontiguousarray(values.reshape(frames, self._channels).T)
        except (OSError, ValueError) as error:
            raise self._unreadable(error) from error

    def _decode(self, data: bytes) -> Samples:
        width = self._frame_bytes // self._channels
        if self._encoding == _FLOAT:
            with np.errstate(invalid="ignore"):
                return np.frombuffer(data, f"<f{width}").astype(float)
        if width == 1:
            return np.frombuffer(data, np.uint8) / 128.0 - 1
        if width == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            data, width = padded.tobytes(), 4
        return np.frombuffer(data, f"<i{width}").astype(np.float64) / float(2 ** (8 * width - 1))

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"Cannot play {self._path}: {cause}. Use a mono or stereo WAV of PCM or floats.")

    def _unreadable(self, error: Exception) -> InputError:
        cause = getattr(error, "strerror", None) or error
        return InputError(f"Cannot read {self._path}: {cause}. Check `file` in the protocol's [sound].")
