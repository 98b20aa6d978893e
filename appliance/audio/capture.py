"""Stereo frames from a sound card, or from a chip model, each chunk stamped with when it came."""

import queue
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from appliance.audio import portaudio
from appliance.dsp.decimate import Frames
from appliance.errors import RunError

CHUNK_S = 0.016
CARD_BUFFER_S = 0.24
BACKLOG_S = 10.0
_READ_WAIT_S = 0.1
_OPEN_WAIT_S = 10.0
_CLOSE_WAIT_S = 2.0


class Chunk(NamedTuple):
    frames: Frames
    arrived_s: float
    dropped: int = 0
    """This many frames before it found the queue full."""
    overrun: bool = False
    """The card lost frames before it, and does not say how many."""


class Capture(Protocol):
    def open(self) -> None:
        """May follow `close`. Raises RunError."""

    def read(self) -> Chunk | None:
        """The next chunk, or None if it does not come soon."""

    def close(self) -> None:
        """Never raises, and is safe at any point."""


class CardCapture:
    """Captures from the device whose name contains `card`."""

    def __init__(self, card: str, rate_hz: int, now_s: Callable[[], float]) -> None:
        self._settings = (card, rate_hz, now_s)
        self._stream: _Stream | None = None

    def open(self) -> None:
        self.close()
        self._stream = _Stream(*self._settings)
        self._stream.wait_until_open()

    def read(self) -> Chunk | None:
        assert self._stream is not None
        return self._stream.read()

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None


class _Stream:
    """One opening of the card. A thread of its own calls PortAudio, which hangs when a device does."""

    def __init__(self, card: str, rate_hz: int, now_s: Callable[[], float]) -> None:
        self._card = card
        self._rate_hz = rate_hz
        self._now_s = now_s
        self._chunks: queue.Queue[Chunk] = queue.Queue()
        self._dropped = 0
        self._overrun = False
        self._problem: str | None = None
        self._tried = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._hold_open, name="capture", daemon=True)
        self._thread.start()

    def wait_until_open(self) -> None:
        if not self._tried.wait(_OPEN_WAIT_S):
            raise RunError(f"The sound system hangs on opening {self._card!r}. Check `arecord -l`.")
        if self._problem:
            raise RunError(self._problem)

    def read(self) -> Chunk | None:
        try:
            return self._chunks.get(timeout=_READ_WAIT_S)
        except queue.Empty:
            if self._problem:
                raise RunError(self._problem) from None
            return None

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_WAIT_S)

    def _hold_open(self) -> None:
        try:
            device = self._find()
            if self._closing.is_set():
                return
            with portaudio.stream(
                "input",
                device,
                self._take,
                finished_callback=self._finished,
                samplerate=self._rate_hz,
                channels=2,
                dtype="int32",
                latency=CARD_BUFFER_S,
                blocksize=round(CHUNK_S * self._rate_hz),
            ):
                self._tried.set()
                self._closing.wait()
        except RunError as error:
            self._problem = str(error)
        except Exception as error:  # Whatever it is, it would reach no other thread.
            self._problem = f"The sound system failed ({error!r})."
        finally:
            self._tried.set()

    def _find(self) -> portaudio.Device:
        devices = portaudio.devices("input")
        if device := portaudio.choose(devices, self._card):
            return device
        others = ", ".join(repr(other.name) for other in devices) or "none"
        raise RunError(
            f"No capture device matches {self._card!r}. Check that its overlay is loaded, and that no other "
            f"program holds it. Devices that can capture: {others}."
        )

    def _take(self, frames: Frames, count: int, _time: Any, status: Any) -> None:
        self._overrun |= status.input_overflow
        if self._chunks.qsize() * CHUNK_S >= BACKLOG_S:
            self._dropped += count
        else:
            self._chunks.put(Chunk(frames.copy(), self._now_s(), self._dropped, self._overrun))
            self._dropped, self._overrun = 0, False

    def _finished(self) -> None:
        self._problem = f"The capture device {self._card!r} stopped. Check `arecord -l` and `dmesg`."
