"""The user's own WAV file, read in pieces and made into a seamless loop."""

import contextlib
import io
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
_FAINTEST = 1e-5
_PEAK_COUNTS = 23_000  # The seam can add 3 dB.
_WAV_FORMATS = ("WAV", "WAVEX", "RF64")


class Track:
    """Building one reads the file through, and raises InputError if it cannot be played."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._opened() as sound:
            self._channels, self.rate_hz, self._whole_frames = sound.channels, sound.samplerate, sound.frames
        self._frames = min(self._whole_frames, MOST_FRAMES)
        if self._channels > 2:
            raise self._refusal(f"it has {self._channels} channels")
        if not _RATES_HZ[0] <= self.rate_hz <= _RATES_HZ[1]:
            raise self._refusal(f"its rate of {self.rate_hz} Hz is not from {_RATES_HZ[0]} to {_RATES_HZ[1]}")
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
        with self._opened() as sound:
            for start in range(0, self._frames, _PIECE_FRAMES):
                piece = sound.read(min(_PIECE_FRAMES, self._frames - start), always_2d=True, fill_value=0)
                yield np.ascontiguousarray(piece.T)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        import soundfile  # Late, since most runs play no file and it takes 3 MB.

        try:
            if self._path.exists() and not self._path.is_file():
                raise self._refusal("it is not a plain file")
            with _Rest(self._path) as file, soundfile.SoundFile(os.dup(file.fileno())) as sound:
                if sound.format not in _WAV_FORMATS:
                    raise self._refusal("it is not a WAV file")
                if sound.frames or not soundfile.check_format("RAW", sound.subtype):
                    yield sound
                    return
                # A program that wrote to a pipe could not go back to fill in the size, so take all the rest.
                file.start = file.tell()
                layout = (sound.samplerate, sound.channels, sound.subtype, "LITTLE", "RAW")
                with soundfile.SoundFile(file, "r", *layout) as rest:
                    yield rest
        except soundfile.LibsndfileError as error:
            detail = error.error_string.rstrip(".")
            raise self._refusal(f"it is not a WAV file, or its header is damaged ({detail})") from error
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"Cannot read {self._path}: {cause}. Check `file` in the protocol's [sound]."
            ) from error

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"Cannot play {self._path}: {cause}. Use a mono or stereo WAV of PCM or floats.")


class _Rest(io.FileIO):
    """A file that seems to begin at its byte `start`."""

    start = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(offset + self.start * (whence == os.SEEK_SET), whence) - self.start

    def tell(self) -> int:
        return super().tell() - self.start
