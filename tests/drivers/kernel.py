"""A stand-in for a Pi's kernel: spidev, and version 2 of the GPIO character device.

A process with its `environment` runs the real spidev, gpiod, rpi-lgpio and lgpio. Their buses and pins lead
to `world`, a paced board in this process that takes chip models.
"""

import contextlib
import errno
import fcntl
import functools
import importlib.util
import os
import select
import socket
import struct
import subprocess
import sys
import tempfile
import termios
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest

from drivers.board import DeviceError
from drivers.sim.board import SimulatedBoard
from tests.drivers.remote import Process

ROOT = Path(__file__).parents[2]
PI_4_REVISION = "c03114"
PI_4 = {0: "pinctrl-bcm2711", 1: "raspberrypi-exp-gpio"}

# From linux/gpio.h and linux/spi/spidev.h. A request is its type and number.
OPEN, CHIP_INFO, LINE_INFO, GET_LINE, GET_VALUES, SET_VALUES = 0, 0xB401, 0xB405, 0xB407, 0xB40E, 0xB40F
SPI_MESSAGE, SPI_MODE, SPI_BITS, SPI_SPEED = 0x6B00, 0x6B01, 0x6B03, 0x6B04
USED, INPUT, OUTPUT, RISING, FALLING, PULL_UP, PULL_DOWN = 1, 4, 8, 0x10, 0x20, 0x100, 0x200
OUTPUT_VALUES = 2
LINE_REQUEST = struct.Struct("I252x32xQI20x240sII24x")
LINE_ATTRIBUTE = struct.Struct("I4xQQ")
EVENT = struct.Struct("QIIII24x")


def need(*modules):
    for module in modules:
        if not importlib.util.find_spec(module):
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{module} is not installed")


@functools.cache
def _shim():
    """A file in memory, which lasts as long as this process."""
    fd = os.memfd_create("shim")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("kernel_shim.c")
        subprocess.run(["gcc", "-shared", "-fPIC", "-o", f"{folder}/shim.so", source], check=True)
        os.write(fd, Path(folder, "shim.so").read_bytes())
    return f"/proc/{os.getpid()}/fd/{fd}"


def _refuse(number):
    raise OSError(number, os.strerror(number))


@dataclass
class Request:
    """A line that a process holds. Its descriptor there is the reading end of `pipe`."""

    pin: int
    flags: int
    capacity: int
    pipe: int
    handle: object
    sequence: int = 0

    def is_closed(self):
        poll = select.poll()
        poll.register(self.pipe, 0)
        return bool(poll.poll(0))

    def put(self, high, at_s):
        self.sequence = (self.sequence + 1) % 2**32
        (waiting,) = struct.unpack("i", fcntl.ioctl(self.pipe, termios.FIONREAD, bytes(4)))
        if waiting >= self.capacity * EVENT.size:
            with Path(f"/proc/self/fd/{self.pipe}").open("rb", buffering=0) as oldest:
                oldest.read(EVENT.size)
        event = EVENT.pack(round(at_s * 1e9), 1 if high else 2, self.pin, self.sequence, self.sequence)
        with contextlib.suppress(BrokenPipeError):
            os.write(self.pipe, event)


class Kernel(contextlib.ExitStack):
    """`chips` maps each gpiochip's number to its label. Only a label that starts with pinctrl has lines."""

    def __init__(self, chips=PI_4):
        super().__init__()
        need("spidev", "gpiod", "lgpio")
        self.world = SimulatedBoard(paced=True)
        self.refusals = {}
        """The errno for a device's name, as it is opened, or for a request."""
        self._labels = {f"gpiochip{number}": label for number, label in chips.items()}
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="kernel-")))
        self._devices, self._requests, self._modes = {}, {}, {}
        for name in (*self._labels, "spidev0.0", "spidev0.1", "spidev1.0"):
            (self._folder / name).touch()
            self._devices[(self._folder / name).stat().st_ino] = name
        header = next((number for number, label in chips.items() if label.startswith("pinctrl")), 0)
        self.environment = os.environ | {
            "LD_PRELOAD": _shim(),
            "PINEAL_KERNEL": str(self._folder),
            "PYTHONPATH": str(ROOT),
            # rpi-lgpio would read these two from the device tree.
            "RPI_LGPIO_REVISION": PI_4_REVISION,
            "RPI_LGPIO_CHIP": str(header),
        }
        self._listener = self.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        self._listener.bind(str(self._folder / "socket"))
        self._listener.listen()
        self._is_on = True
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._listen, self._keep_time)]
        for thread in self._threads:
            thread.start()
        self.callback(self._halt)

    def process(self):
        """A new Python process on this kernel, which runs what it is sent."""
        address = tempfile.mkdtemp(dir=self._folder) + "/calls"
        return self.enter_context(contextlib.closing(Process(address, self.environment)))

    def held(self):
        """The request of each pin that a process holds."""
        with self.world.lock:
            for inode, request in list(self._requests.items()):
                if request.is_closed():
                    self._free(inode)
            return {request.pin: request for request in self._requests.values()}

    def _free(self, inode):
        request = self._requests.pop(inode)
        if request.flags & (RISING | FALLING):
            self.world.lines[request.pin].listener = None
        request.handle.close()
        os.close(request.pipe)

    def _halt(self):
        with self.world.lock:
            self._is_on = False
            self.world.lock.notify_all()
        self._listener.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        for inode in list(self._requests):
            self._free(inode)

    def _keep_time(self):
        with self.world.lock:
            while self._is_on:
                self.world.lock.wait(min(self.world.catch_up() - self.world.now_s(), 60))

    def _listen(self):
        connections = []
        while self._is_on:
            for ready in select.select([self._listener, *connections], [], [])[0]:
                try:
                    if ready is self._listener:
                        connections.append(ready.accept()[0])
                    else:
                        self._answer(ready)
                except (OSError, EOFError):
                    if ready in connections:
                        connections.remove(ready)
                        ready.close()
        for connection in connections:
            connection.close()

    def _answer(self, connection):
        if not (message := connection.recv(8192)):
            raise EOFError
        request, inode, detail = struct.unpack_from("3Q", message)
        try:
            with self.world.lock:
                error, answer = 0, self._call(request, inode, detail, message[24:])
        except OSError as refusal:
            error, answer = refusal.errno, b""
        fds, data = ([answer], b"") if isinstance(answer, int) else ([], answer)
        # Closed under the lock, so that `held` never takes this copy for the process's own.
        with self.world.lock, contextlib.ExitStack() as stack:
            for fd in fds:
                stack.callback(os.close, fd)
            socket.send_fds(connection, [struct.pack("i", error) + data], fds)

    def _call(self, request, inode, detail, data):
        """Gives the argument's new bytes, or a new descriptor."""
        kind, name = request & 0xFFFF, self._devices.get(inode, "")
        if number := self.refusals.get(data.decode() if kind == OPEN else kind):
            _refuse(number)
        if kind == OPEN:
            return os.open(self._folder / data.decode(), os.O_RDWR)
        if name.startswith("spidev"):
            return self._spi(name, kind, request >> 30 == 1, detail, data)
        if kind == CHIP_INFO:
            return struct.pack("32s32sI", name.encode(), self._labels[name].encode(), 54)
        if kind == LINE_INFO:
            (pin,) = struct.unpack_from("I", data, 64)
            held = self.held().get(pin)
            return struct.pack("64xI4xQ176x", pin, held.flags | USED if held else INPUT)
        if kind == GET_LINE and self._labels[name].startswith("pinctrl"):
            return self._request_line(*LINE_REQUEST.unpack(data))
        if kind == GET_VALUES:
            return struct.pack("Q", self.world.level(self._requests[inode].pin))
        if kind == SET_VALUES and self._requests[inode].flags & OUTPUT:
            self._requests[inode].handle.write(bool(data[0] & 1))
            return b""
        return _refuse(errno.EINVAL)

    def _request_line(self, pin, flags, attribute_count, attributes, lines, capacity):
        if lines != 1:
            _refuse(errno.EINVAL)
        self.held()
        line = self.world.lines[pin]
        try:
            if flags & OUTPUT:
                given = list(LINE_ATTRIBUTE.iter_unpack(attributes))[:attribute_count]
                high = any(kind == OUTPUT_VALUES and bits & mask & 1 for kind, bits, mask in given)
                handle = self.world.output(pin, high=high)
            else:
                pull = "up" if flags & PULL_UP else "down" if flags & PULL_DOWN else "none"
                edges = {0: None, RISING: "rising", FALLING: "falling", RISING | FALLING: "both"}
                handle = self.world.input(pin, pull=pull, edge=edges[flags & (RISING | FALLING)])
        except DeviceError:
            _refuse(errno.EBUSY)
        theirs, ours = os.pipe()
        request = Request(pin, flags, min(capacity or 16, 1024), ours, handle)
        self._requests[os.fstat(ours).st_ino] = request

        def interrupt(high, at_s):
            if line.edges_s:
                request.put(high, line.edges_s.pop())

        if flags & (RISING | FALLING):
            line.listener = interrupt
        return theirs

    def _spi(self, name, kind, is_write, detail, data):
        bus, chip_select = map(int, name.removeprefix("spidev").split("."))
        if kind == SPI_MESSAGE:
            speed_hz, hold_us = divmod(detail, 2**32)
            spi = self.world.spi(bus, chip_select, mode=self._modes.get(name, 0), speed_hz=speed_hz)
            with contextlib.closing(spi):
                return spi.transfer(data, hold_us)
        if not is_write:
            values = {SPI_MODE: self._modes.get(name, 0), SPI_BITS: 8, SPI_SPEED: 125_000_000}
            return values[kind].to_bytes(len(data), sys.byteorder)
        if kind == SPI_MODE:
            if bus == 1 and data[0] & 1:  # Before the Pi 5, SPI1 has no clock phase.
                _refuse(errno.EINVAL)
            self._modes[name] = data[0]
        return b""
