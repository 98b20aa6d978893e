"""Feeds a serial port from a thread of its own, at the rate that its format assumes."""

import logging
import queue
import threading
import time
from pathlib import Path

import numpy as np

from appliance.dsp.resample import Resampler, resample
from appliance.link.serial_formats import Format
from appliance.link.serial_port import open_port
from appliance.stream import Samples

log = logging.getLogger(__name__)

QUEUED_BLOCKS = 256
BACKLOG_S = 1.0
"""How far a reader may fall behind, beyond the kernel's buffer, before new packets are dropped."""
_POLL_S = 0.02
_LINGER_S = 0.2  # Closing a pty throws away what its reader has not yet taken.


class SerialStream:
    """Only whole packets are dropped, and their counter runs on, so that a reader can tell."""

    def __init__(self, path: Path, wire: Format, rate_hz: float, channels: int) -> None:
        self.packets = 0
        self.dropped_packets = 0
        self.dropped_blocks = 0
        self._wire = wire
        self._failure: str | None = None
        self._channels = min(channels, wire.channels)
        self._resampler = None
        if rate_hz != wire.rate_hz:
            self._resampler = Resampler(rate_hz, wire.rate_hz, self._channels)
            resample(np.zeros((1, 1)), rate_hz, wire.rate_hz)  # Loads the kernel before any sample waits.
        self._port = open_port(path, wire.baud)
        self._backlog = bytearray()
        self._backlog_bytes = BACKLOG_S * wire.rate_hz * wire.packet_bytes
        self._blocks: queue.Queue[Samples] = queue.Queue(QUEUED_BLOCKS)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="serial", daemon=True)
        self._thread.start()

    @property
    def problem(self) -> str | None:
        return self._failure or self._port.problem

    def put(self, eeg_uv: Samples) -> None:
        try:
            self._blocks.put_nowait(eeg_uv)
        except queue.Full:
            self.dropped_blocks += 1

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _work(self) -> None:
        try:
            while not (self._closing.is_set() and self._blocks.empty()):
                self._turn()
            if self._resampler and self.packets:
                self._queue(self._resampler.flush())
            if self._send():
                time.sleep(_LINGER_S)
        except Exception as error:  # No output is worth the recording.
            self._failure = f"The serial output failed, and the run goes on without it: {error!r}."
            log.error("%s", self._failure)
        finally:
            self._port.close()

    def _turn(self) -> None:
        try:
            eeg_uv = self._blocks.get(timeout=_POLL_S)[: self._channels]
        except queue.Empty:
            eeg_uv = np.zeros((0, 0))
        if reply := self._wire.answer(self._port.read()):
            # Whoever asks is not reading packets, and looks for the answer in the next few bytes.
            self._backlog[:] = reply
        if eeg_uv.size:
            self._queue(self._resampler.process(eeg_uv) if self._resampler else eeg_uv)
        self._send()

    def _queue(self, eeg_uv: Samples) -> None:
        packets = self._wire.encode(eeg_uv)
        count = len(packets) // self._wire.packet_bytes
        if len(self._backlog) < self._backlog_bytes:
            self._backlog += packets
        else:
            self.dropped_packets += count
        self.packets += count

    def _send(self) -> bool:
        """False if there is no reader."""
        taken = self._port.write(bytes(self._backlog))
        del self._backlog[:taken]  # With no reader, all of it.
        return taken is not None
