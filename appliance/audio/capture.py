"""Stereo frames from a sound card, or from a chip model, each chunk stamped with when it came."""

import math
import threading
from typing import Protocol

from appliance.audio import portaudio
from appliance.audio.alsa import Device
from appliance.audio.capture_ring import CaptureRing, Chunk
from appliance.errors import RunError

CARD_BUFFER_S = 0.24
BACKLOG_S = 10.0
_FEWEST_PERIODS = 4
_LATE_S = 0.1
_OPEN_WAIT_S = 10.0
_CLOSE_WAIT_S = 2.0


class Capture(Protocol):
    def open(self) -> None:
        """May follow `close`. Raises RunError."""

    def read(self) -> Chunk | None:
        """The next chunk, or None if it does not come soon."""

    def close(self) -> None:
        """Never raises, and is safe at any point."""


class CardCapture:
    """Captures about `block_s` at a time from the device whose name contains `card`."""

    def __init__(self, card: str, rate_hz: int, block_s: float) -> None:
        self._settings = (card, rate_hz, block_s)
        self._stream: _Stream | None = None
        CaptureRing(1, 1).callback(2)  # Compiles the kernels before any frame waits on them.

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

    def __init__(self, card: str, rate_hz: int, block_s: float) -> None:
        self._card = card
        self._rate_hz = rate_hz
        self._block_s = block_s
        self._ring = CaptureRing(round(block_s * rate_hz), round(BACKLOG_S * rate_hz))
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
        chunk = self._ring.take(self._block_s + _LATE_S)
        if chunk is None and self._problem:
            raise RunError(self._problem)
        return chunk

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_WAIT_S)

    def _hold_open(self) -> None:
        try:
            device = self._find()
            if self._closing.is_set():
                return
            # A long buffer rides out a stall, and the card still wakes its reader after each block.
            periods = max(math.ceil(CARD_BUFFER_S / self._block_s), _FEWEST_PERIODS)
            buffer_s = periods * self._block_s + 0.5 / self._rate_hz  # PortAudio rounds down.
            callback = self._ring.callback(device.channels)
            with portaudio.stream(
                "input", device, callback, self._finished, buffer_s=buffer_s, periods=periods
            ):
                self._tried.set()
                self._closing.wait()
        except RunError as error:
            self._problem = str(error)
        except Exception as error:  # Whatever it is, it would reach no other thread.
            self._problem = f"The sound system failed ({error!r})."
        finally:
            self._tried.set()

    def _find(self) -> Device:
        devices = portaudio.devices("input")
        if device := portaudio.choose(devices, self._card):
            return device._replace(channels=max(device.channels, 2), rate_hz=self._rate_hz)
        others = ", ".join(repr(other.name) for other in devices) or "none"
        raise RunError(
            f"No capture device matches {self._card!r}. Check that its overlay is loaded, and that no other "
            f"program holds it. Devices that can capture: {others}."
        )

    def _finished(self) -> None:
        self._problem = f"The capture device {self._card!r} stopped. Check `arecord -l` and `dmesg`."
