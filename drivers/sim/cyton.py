"""A Cyton with firmware 3 and its dongle, behind a pty. It keeps real time, in a thread of its own."""

import contextlib
import os
import re
import select
import threading
import time
import tty
from collections.abc import Container

from drivers.sim.board import Inputs

_SAMPLES_A_SECOND = 250
_GAIN_OF_CODE = dict(zip(b"0123456", (1, 2, 4, 6, 8, 12, 24), strict=True))
_COMMAND = re.compile(rb"x.{8}|[^x]", re.DOTALL)
_NO_BOARD = b"Failure: Communications timeout - Device failed to poll Host$$$"


class CytonModel:
    def __init__(self, inputs: Inputs, *, burst: int = 1, has_daisy: bool = False) -> None:
        """The dongle passes on `burst` packets at a time. Conversions are numbered from the first start."""
        self.is_on = True
        self.lost: Container[int] = ()
        """The conversions whose packets the radio loses."""
        self.gains = [24] * 8
        self.powered = [True] * 8
        self.is_streaming = False
        self.began_s: float | None = None
        self._inputs, self._burst = inputs, burst
        self._has_daisy = self._uses_daisy = has_daisy
        self._next = self._first = 0
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="cyton model", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Pull the dongle out."""
        if not self._closing.is_set():
            self._closing.set()
            self._thread.join()
            os.close(self._master)
            os.close(self._slave)

    def _run(self) -> None:
        heard = b""
        while not self._closing.is_set():
            if select.select([self._master], [], [], 1 / _SAMPLES_A_SECOND)[0]:
                heard += os.read(self._master, 256)
            while command := _COMMAND.match(heard):
                heard = heard[command.end() :]
                self._send(self._obey(command[0]) if self.is_on else _NO_BOARD)
            self.is_streaming &= self.is_on
            if self.is_streaming and (count := (self._due() - self._next) // self._burst * self._burst):
                self._send(self._packets(count))

    def _due(self) -> int:
        self.began_s = self.began_s or time.monotonic()
        return int((time.monotonic() - self.began_s) * _SAMPLES_A_SECOND) + 1

    def _send(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._master, data)

    def _obey(self, command: bytes) -> bytes:
        reply = b""
        if command in (b"v", b"d"):
            self.gains, self.powered = [24] * 8, [True] * 8
            reply = b"updating channel settings to default$$$"
        if command == b"v":
            self.is_streaming, self._uses_daisy = False, self._has_daisy
            reply = b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n"
            reply += b"On Daisy ADS1299 Device ID: 0x3E\n" * self._has_daisy
            reply += b"LIS3DH Device ID: 0x33\nFirmware: v3.1.2\n$$$"
        elif command == b"b" and not self.is_streaming:
            self.is_streaming = True
            self._next = self._first = self._due() - 1
        elif command == b"s":
            self.is_streaming = False
        elif command == b"c" and self._uses_daisy:
            self._uses_daisy, reply = False, b"daisy removed$$$"
        elif command in b"12345678":
            self.powered[int(command) - 1] = False
        elif re.fullmatch(rb"x[1-8][01][0-6][0-7][01]{3}X", command):
            row = int(command[1:2]) - 1
            self.powered[row], self.gains[row] = command[2:3] == b"0", _GAIN_OF_CODE[command[3]]
            reply = b"Success: Channel set for %d$$$" % (row + 1)
        elif len(command) > 1:
            reply = b"Failure: 9th char not X$$$"
        return b"" if self.is_streaming else reply

    def _packets(self, count: int) -> bytes:
        data = b""
        for number, volts in enumerate(self._inputs(self._next, count).T.tolist(), self._next):
            counter = (number - self._first) % 256
            is_daisys = self._uses_daisy and counter % 2 == 0  # Nothing is wired to the Daisy.
            if number not in self.lost:
                data += bytes([0xA0, counter])
                for value, gain, is_powered in zip(volts, self.gains, self.powered, strict=True):
                    code = round(value * gain / 4.5 * 0x7FFFFF) if is_powered and not is_daisys else 0
                    data += min(max(code, -0x800000), 0x7FFFFF).to_bytes(3, "big", signed=True)
                data += bytes(6) + b"\xc0"
        self._next += count
        return data
