"""A board whose buses and pins lead to chip models.

Chips have no threads. Before anything touches a bus or pin, each is brought up to the board's clock.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.board import DeviceError, Edge, Input, Output, Pull, Spi

MOST_VIOLATIONS = 100
SELECT_GAP_S = 1e-6  # chip select is high for this long between two transfers
PINS = range(28)
# SCLK, MOSI and MISO, then the chip selects.
BUS_PINS = {0: ((11, 10, 9), (8, 7)), 1: ((21, 20, 19), (18, 17, 16))}

# (number of the first conversion, count) -> volts as (channel, count)
Inputs = Callable[[int, int], NDArray[np.floating]]


class Transfer(NamedTuple):
    data: bytes
    mode: int
    speed_hz: int
    hold_us: int
    start_s: float
    end_s: float  # the last clock; on a paced board a transfer takes no time


class Chip(Protocol):
    """The board calls these with its lock held."""

    def catch_up(self, now_s: float) -> float:
        """Do what was due by now. Returns when the chip will next move a pin unasked, or infinity."""

    def exchange(self, transfer: Transfer) -> bytes:
        """Answer a transfer under the chip's own select."""

    def overhear(self, transfer: Transfer) -> None:
        """See a transfer under another select of the same bus."""


@dataclass
class Line:
    """The wire on one pin."""

    high: bool = False
    driven: bool = False  # by a chip or the outside world, which overcomes a pull
    watched: Edge | None = None
    edges_s: list[float] = field(default_factory=list)
    listener: Callable[[bool, float], None] | None = None  # a chip's input, told of each change and its time

    def set(self, high: bool, at_s: float) -> None:
        if high == self.high:
            return
        self.high = high
        if self.watched in ("both", "rising" if high else "falling"):
            self.edges_s.append(at_s)
        if self.listener:
            self.listener(high, at_s)


@dataclass(eq=False)
class VirtualClock:
    """The time of one unpaced board, or of several that live in one world."""

    now_s: float = 0.0
    lock: threading.Condition = field(default_factory=threading.Condition)


class SimulatedBoard:
    """Paced, it keeps real time. Otherwise time moves only when some thread sleeps, waits or transfers."""

    def __init__(self, *, paced: bool = False, clock: VirtualClock | None = None) -> None:
        if paced and clock:
            raise ValueError("a paced board keeps real time, so it takes no clock")
        self.paced = paced
        self.clock = clock or VirtualClock()
        self.violations: list[str] = []
        self.lock = self.clock.lock
        self.lines: defaultdict[int, Line] = defaultdict(Line)
        self._chips: dict[tuple[int, int], Chip] = {}
        self._select_pins: dict[tuple[int, int], int] = {}
        self._stuck: dict[int, int | None] = {}
        self._handles: list[_Handle] = []

    def spi(self, bus: int, select: int, *, mode: int, speed_hz: int) -> Spi:
        if bus not in BUS_PINS or select not in range(len(BUS_PINS[bus][1])):
            raise DeviceError(f"There is no SPI device {bus}.{select}. Check the bus and chip select.")
        if mode not in range(4) or speed_hz <= 0:
            raise DeviceError(f"SPI cannot run in mode {mode} at {speed_hz} Hz.")
        with self.lock:
            return _Spi(self, bus, select, mode, speed_hz)

    def output(self, pin: int, *, high: bool = False) -> Output:
        with self.lock:
            output = _Output(self, pin)
            output.write(high)
            return output

    def input(self, pin: int, *, pull: Pull = "none", edge: Edge | None = None) -> Input:
        with self.lock:
            self.catch_up()
            return _Input(self, pin, pull, edge)

    def now_s(self) -> float:
        return time.monotonic() if self.paced else self.clock.now_s

    def sleep(self, seconds: float) -> None:
        if seconds < 0:
            raise ValueError("sleep length must be non-negative")
        if self.paced:
            time.sleep(seconds)
        else:
            with self.lock:
                self.clock.now_s += seconds

    # The outside world

    def stick_bus(self, bus: int, byte: int | None) -> None:
        """MISO reads as this byte, while the chips still hear MOSI. None mends it."""
        self._stuck[bus] = byte

    def drive(self, pin: int, high: bool) -> None:
        with self.lock:
            self.lines[pin].driven = True
            self.lines[pin].set(high, self.now_s())
            self.lock.notify_all()

    def level(self, pin: int) -> bool:
        with self.lock:
            self.catch_up()
            return self.lines[pin].high

    # For chips

    def attach(self, chip: Chip, bus: int, select: int, select_pin: int | None = None) -> None:
        """With `select_pin`, the chip is selected while that pin is low, whichever device is addressed."""
        with self.lock:
            if (bus, select) in self._chips:
                raise DeviceError(f"SPI device {bus}.{select} has a chip already. Use another chip select.")
            self._chips[bus, select] = chip
            if select_pin is not None:
                self._select_pins[bus, select] = select_pin

    def detach(self, bus: int, select: int) -> None:
        with self.lock:
            self._chips.pop((bus, select), None)
            self._select_pins.pop((bus, select), None)

    def report(self, violation: str) -> None:
        if len(self.violations) < MOST_VIOLATIONS:
            self.violations.append(violation)

    def catch_up(self) -> float:
        """Bring every chip up to now. Returns when the next will move a pin. Needs the lock."""
        now_s = self.now_s()
        return min([chip.catch_up(now_s) for chip in self._chips.values()], default=math.inf)

    # For handles, which hold the lock

    def _wait_until(self, until_s: float) -> None:
        if self.paced:
            self.lock.wait(min(until_s - time.monotonic(), threading.TIMEOUT_MAX))
        else:
            self.clock.now_s = max(self.clock.now_s, until_s)

    def _transfer(self, spi: "_Spi", data: bytes, hold_us: int) -> bytes:
        start_s = end_s = self.now_s()
        if not self.paced:
            end_s += 8 * len(data) / spi.speed_hz
            self.clock.now_s = end_s + hold_us * 1e-6 + SELECT_GAP_S
        transfer = Transfer(data, spi.mode, spi.speed_hz, hold_us, start_s, end_s)
        answer = None
        for (bus, select), chip in self._chips.items():
            chip.catch_up(start_s)
            if bus != spi.bus:
                continue
            pin = self._select_pins.get((bus, select))
            if select != spi.select if pin is None else self.lines[pin].high:
                chip.overhear(transfer)
            elif answer is None:
                answer = chip.exchange(transfer)
            else:
                self.report(f"SPI{bus}: two chips were selected at once, and both drove MISO")
                answer = bytes(a & b for a, b in zip(answer, chip.exchange(transfer), strict=True))
        self.lock.notify_all()
        stuck = self._stuck.get(spi.bus)
        return answer if answer and stuck is None else bytes([stuck or 0]) * len(data)


class _Handle:
    """Holds pins until it is closed. Only handles of one bus may share any."""

    def __init__(self, board: SimulatedBoard, name: str, pins: dict[int, Hashable]) -> None:
        self._board = board
        self._name: str = name
        self._pins: dict[int, Hashable] = pins
        for pin, owner in pins.items():
            if pin not in PINS:
                raise DeviceError(f"There is no GPIO{pin}. The header has 0 to {PINS[-1]}.")
            for other in board._handles:
                if other._pins.get(pin, owner) != owner:
                    raise DeviceError(f"GPIO{pin} is in use as {other._name}. Choose another pin.")
        board._handles.append(self)

    def close(self) -> None:
        with self._board.lock:
            if self in self._board._handles:
                self._board._handles.remove(self)
                self._release()
                self._board.lock.notify_all()

    def _release(self) -> None:
        pass

    def _check_open(self) -> None:
        if self not in self._board._handles:
            raise DeviceError(f"The handle of {self._name} is closed.")


class _Spi(_Handle):
    def __init__(self, board: SimulatedBoard, bus: int, select: int, mode: int, speed_hz: int) -> None:
        shared, selects = BUS_PINS[bus]
        pins: dict[int, Hashable] = dict.fromkeys(shared, bus)
        super().__init__(board, f"SPI device {bus}.{select}", pins | {selects[select]: self})
        self.bus, self.select, self.mode, self.speed_hz = bus, select, mode, speed_hz

    def transfer(self, data: bytes, hold_us: int = 0) -> bytes:
        with self._board.lock:
            self._check_open()
            return self._board._transfer(self, bytes(data), hold_us) if data else b""


class _Output(_Handle):
    def __init__(self, board: SimulatedBoard, pin: int) -> None:
        super().__init__(board, "an output", {pin: self})
        self._line = board.lines[pin]

    def write(self, high: bool) -> None:
        with self._board.lock:
            self._check_open()
            self._board.catch_up()
            self._line.set(high, self._board.now_s())
            self._board.lock.notify_all()


class _Input(_Handle):
    def __init__(self, board: SimulatedBoard, pin: int, pull: Pull, edge: Edge | None) -> None:
        super().__init__(board, "an input", {pin: self})
        self._line = line = board.lines[pin]
        if not line.driven:
            line.high = pull == "up"
        line.watched, line.edges_s = edge, []

    def read(self) -> bool:
        with self._board.lock:
            self._check_open()
            self._board.catch_up()
            return self._line.high

    def edges(self, timeout_s: float) -> list[float]:
        board, line = self._board, self._line
        with board.lock:
            deadline_s = board.now_s() + timeout_s
            while True:
                self._check_open()
                late = board.now_s() >= deadline_s
                next_s = board.catch_up()
                if line.edges_s or late:
                    edges_s, line.edges_s = line.edges_s, []
                    return edges_s
                board._wait_until(min(next_s, deadline_s))

    def _release(self) -> None:
        self._line.watched = None
