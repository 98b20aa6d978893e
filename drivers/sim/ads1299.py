"""The ADS1299's serial interface and timing (TI SBAS499), with START tied low and no external reference.

The inputs stand for the decimation filter's output, so its droop and its settling after a step are left out.
"""

import math
from typing import Any

import numpy as np

from drivers.sim.ads1299_registers import CONFIG1, COUNT, Registers
from drivers.sim.board import Inputs, SimulatedBoard, Transfer

WAKEUP, STANDBY, RESET, START, STOP = 0x02, 0x04, 0x06, 0x08, 0x0A
RDATAC, SDATAC, RDATA, RREG, WREG = 0x10, 0x11, 0x12, 0x20, 0x40

CLOCK_HZ = 2_048_000
FASTEST_SCLK_HZ = 20_000_000
POWER_ON_S = 2**18 / CLOCK_HZ
RESET_S = 18 / CLOCK_HZ
DECODE_S = HOLD_S = UPDATE_S = 4 / CLOCK_HZ
REFERENCE_START_S = 0.150
BATCH_S = 0.064


class Ads1299Model:
    """Powered on when it is made. `clock_error` moves the conversions, but not the interface's limits.

    A PiEEG-16's second chip has `select_pin=19` and `drdy_pin=13`, and any `select` that no other chip has.
    """

    def __init__(
        self,
        board: SimulatedBoard,
        inputs: Inputs,
        *,
        bus: int = 0,
        select: int = 0,
        select_pin: int | None = None,
        drdy_pin: int = 26,
        channels: int = 8,
        clock_error: float = 0.0,
    ) -> None:
        self.electrodes_off: set[int] = set()
        self._board, self._inputs, self._channels = board, inputs, channels
        self._clock_hz = CLOCK_HZ * (1 + clock_error)
        self._clock_stopped = False
        self._origin_s: float | None = None  # when conversion 0 ended
        self._next_number = 0
        self._batch_first = 0
        self._batch_volts = np.zeros((0, 0))
        self._batch_electrodes_off: frozenset[int] = frozenset()
        with board.lock:
            self._drdy = board.lines[drdy_pin]
            self._drdy.driven = True
            self._power_on(board.now_s())
            board.attach(self, bus, select, select_pin)

    def brown_out(self) -> None:
        with self._board.lock:
            self._board.catch_up()
            self._power_on(self._board.now_s())

    def stop_clock(self, stopped: bool = True) -> None:
        """Without its clock the chip neither converts nor decodes."""
        with self._board.lock:
            self._board.catch_up()
            if stopped != self._clock_stopped:
                self._clock_stopped = stopped
                self._restart(self._board.now_s())
                self._board.lock.notify_all()

    # Conversions

    def _power_on(self, now_s: float) -> None:
        self._reset(now_s)
        self._was_reset = False
        self._busy_until_s, self._busy_with = now_s + POWER_ON_S, "the power-on wait of 2^18 clocks"

    def _reset(self, now_s: float) -> None:
        self._registers = Registers(self._channels)
        self._was_reset = self._continuous = True
        self._started = self._standby = False
        self._busy_until_s, self._busy_with = now_s + RESET_S, "the 18 clocks after RESET"
        self._next_s = self._reference_ready_s = math.inf
        self._latest_number = 0
        self._latest_frame: bytes | None = bytes(3 + 3 * self._channels)  # None until someone needs it
        self._latest_has_reference = True
        self._batch_frames: list[bytes] = []
        self._drdy.set(True, now_s)

    @property
    def _period_s(self) -> float:
        return self._registers.period_clocks / self._clock_hz

    def _restart(self, now_s: float) -> None:
        """Empty the filter. If the chip is converting, DRDY next falls when it has settled."""
        self._next_s = math.inf
        if self._started and not self._standby and not self._clock_stopped:
            self._drdy.set(True, now_s)
            self._next_s = now_s + 4 * self._period_s + 9 / self._clock_hz
            if self._origin_s is None:
                self._origin_s = self._next_s
            self._next_number = max(
                self._next_number, round((self._next_s - self._origin_s) / self._period_s)
            )

    def catch_up(self, now_s: float) -> float:
        if now_s < self._next_s:
            return self._next_s
        period_s = self._period_s
        self._started &= not self._registers.single_shot
        count = int((now_s - self._next_s) / period_s) + 1 if self._started else 1
        for index in range(0 if self._drdy.watched else count - 1, count):
            ended_s = self._next_s + index * period_s
            self._drdy.set(True, ended_s - UPDATE_S)  # left unread, DRDY pulses high as the data are replaced
            self._drdy.set(False, ended_s)
        self._next_number += count
        self._latest_number, self._latest_frame = self._next_number - 1, None
        self._latest_has_reference = ended_s >= self._reference_ready_s
        self._next_s = ended_s + period_s if self._started else math.inf
        return self._next_s

    def _latch(self) -> bytes:
        """The latest conversion, worked out with the registers as they are now."""
        if self._latest_frame is None:
            if self._latest_number >= self._batch_first + self._batch_volts.shape[1]:
                volts = self._inputs(self._latest_number, math.ceil(BATCH_S / self._period_s))
                self._batch_first, self._batch_volts = self._latest_number, np.asarray(volts, np.float64)
                self._batch_frames = []
            if not self._batch_frames or self.electrodes_off != self._batch_electrodes_off:
                off = self._batch_electrodes_off = frozenset(self.electrodes_off)
                self._batch_frames = self._registers.frames(self._batch_volts, self._batch_first, off)
            self._latest_frame = self._batch_frames[self._latest_number - self._batch_first]
        return self._latest_frame

    def _read_frame(self) -> bytes:
        frame = self._latch()
        if self._latest_has_reference:
            return frame
        self._report("a conversion was read that had no reference: turn it on, then wait 150 ms")
        return frame[:3] + b"\x7f\xff\xff" * self._channels

    # The serial interface

    def overhear(self, transfer: Transfer) -> None:
        """DRDY rises on any SCLK, whatever CS says."""
        self._drdy.set(True, transfer.start_s)
        if self._next_s < transfer.end_s:
            self.catch_up(transfer.end_s)
            self._drdy.set(True, transfer.end_s)

    def exchange(self, transfer: Transfer) -> bytes:
        size = len(transfer.data)
        self._drdy.set(True, transfer.start_s)
        if self._clock_stopped:
            return bytes(size)
        if transfer.mode != 1:
            self._report(f"SPI mode {transfer.mode}, but it needs mode 1")
            return bytes(size)
        if transfer.speed_hz > FASTEST_SCLK_HZ:
            self._report(f"SCLK is {transfer.speed_hz} Hz, above the limit of {FASTEST_SCLK_HZ} Hz")
            return bytes(size)
        if transfer.hold_us * 1e-6 < HOLD_S:
            self._report("CS rose less than 4 clocks after the last SCLK")
            transfer = transfer._replace(data=transfer.data[:-1])  # too soon for the last byte to be decoded

        # A bare command only happens to clock data out, so it breaks no rule of reading.
        answer = bytearray(self._stream(transfer) if self._continuous and not any(transfer.data) else b"")
        answer += bytes(size)
        if any(transfer.data):
            self._decode(transfer, answer)
        self.overhear(transfer._replace(start_s=transfer.end_s))
        return bytes(answer[:size])

    def _stream(self, transfer: Transfer) -> bytes:
        """In RDATAC mode a new conversion reloads the shift register, even in the middle of a read."""
        frame = self._read_frame()
        if transfer.end_s <= self._next_s - UPDATE_S:
            return frame
        self._report("a read in RDATAC mode ran into the next conversion")
        sent = int((self._next_s - transfer.start_s) * transfer.speed_hz / 8)
        self.catch_up(transfer.end_s)
        return frame[:sent].ljust(sent, b"\0") + self._read_frame()

    def _decode(self, transfer: Transfer, answer: bytearray) -> None:
        data = transfer.data
        byte_s = (transfer.end_s - transfer.start_s) / len(data)
        too_fast = 8 / transfer.speed_hz < DECODE_S
        at = 0
        while at < len(data):
            opcode, now_s = data[at], transfer.start_s + at * byte_s
            at += 1
            if not opcode:
                continue
            if refusal := self._refusal(opcode, now_s):
                self._report(f"command {opcode:02X} was ignored: {refusal}")
                return
            if too_fast and opcode != RDATA and at < len(data):
                self._report(
                    f"command {opcode:02X} was followed by a byte within 4 clocks: lower SCLK to 4 MHz"
                )
                return
            if opcode >= RREG:
                at = self._access_registers(data, at, answer, now_s)
            elif opcode == RDATA:
                answer[at:] = self._read_frame() + bytes(len(data))
            else:
                self.catch_up(now_s + byte_s)
                self._command(opcode, now_s + byte_s)

    def _refusal(self, opcode: int, now_s: float) -> str | None:
        if now_s < self._busy_until_s:
            return f"it came during {self._busy_with}"
        if (
            opcode not in (WAKEUP, STANDBY, RESET, START, STOP, RDATAC, SDATAC, RDATA)
            and not RREG <= opcode < 0x60
        ):
            return "there is no such command, and DIN must stay low during a read"
        if self._standby and opcode != WAKEUP:
            return "only WAKEUP may follow STANDBY"
        if self._continuous and opcode >= RDATA:
            return "the chip is in RDATAC mode, so send SDATAC first"
        if opcode >= WREG and not self._was_reset:
            return "the chip needs a RESET after power-on"
        return None

    def _command(self, opcode: int, now_s: float) -> None:
        if opcode == RESET:
            self._reset(now_s)
        elif opcode in (RDATAC, SDATAC):
            self._continuous = opcode == RDATAC
        elif opcode == STOP:  # the conversion in progress still completes
            self._started = False
        elif opcode == START and (not self._started or self._registers.single_shot):
            self._started = True
            self._restart(now_s)
        elif opcode == STANDBY or (opcode == WAKEUP and self._standby):
            self._standby = opcode == STANDBY
            self._restart(now_s)

    def _access_registers(self, data: bytes, at: int, answer: bytearray, now_s: float) -> int:
        """RREG or WREG, whose count is at `at`. Returns where the next command starts."""
        opcode = data[at - 1]
        first, count = opcode & 0x1F, data[at] + 1 if at < len(data) else 1
        if first + count > COUNT:
            self._report(f"command {opcode:02X} reaches past the last register")
            return len(data)
        if at + count >= len(data):
            self._report(f"CS rose in the middle of command {opcode:02X}")
        for address, place in zip(range(first, first + count), range(at + 1, len(data)), strict=False):
            if opcode >= WREG:
                self._write(address, data[place], now_s)
            else:
                answer[place] = self._registers.read(address, frozenset(self.electrodes_off))
        return at + 1 + count

    def _write(self, address: int, value: int, now_s: float) -> None:
        self._latch()
        self._batch_frames = []
        before = self._registers.read(address, frozenset())
        if refusal := self._registers.write(address, value):
            self._report(refusal)
        elif address == CONFIG1 and value != before:
            self._restart(now_s)
        if self._registers.reference_on:
            self._reference_ready_s = min(self._reference_ready_s, now_s + REFERENCE_START_S)
        else:
            self._reference_ready_s = math.inf

    def _report(self, violation: str) -> None:
        self._board.report(f"ADS1299: {violation}")


def paced_board(inputs: Inputs, **options: Any) -> SimulatedBoard:
    """A board with a model of these options on it, which the reader's process opens in place of the Pi."""
    board = SimulatedBoard(paced=True)
    Ads1299Model(board, inputs, **options)
    return board
