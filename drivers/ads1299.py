"""Texas Instruments' ADS1299 EEG converter, with 4, 6 or 8 inputs. Names are those of datasheet SBAS499."""

import contextlib
import statistics
from collections import deque
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from drivers.board import Board, DeviceError, Input, Spi

WAKEUP, RESET, START, STOP, SDATAC, RDATA, RREG, WREG = 0x02, 0x06, 0x08, 0x0A, 0x11, 0x12, 0x20, 0x40

Register = IntEnum(
    "Register",
    "ID CONFIG1 CONFIG2 CONFIG3 LOFF CH1SET CH2SET CH3SET CH4SET CH5SET CH6SET CH7SET CH8SET BIAS_SENSP "
    "BIAS_SENSN LOFF_SENSP LOFF_SENSN LOFF_FLIP LOFF_STATP LOFF_STATN GPIO MISC1 MISC2 CONFIG4",
    start=0,
)

INT_CAL = 0x10  # CONFIG2
PD_REFBUF, BIASREF_INT, PD_BIAS, BIAS_STAT = 0x80, 0x08, 0x04, 0x01  # CONFIG3. These PD bits power up.
PD, MUX_SHORTED, MUX_TEST = 0x80, 0x01, 0x05  # CHnSET
SRB1 = 0x20  # MISC1
PD_LOFF_COMP = 0x02  # CONFIG4

VREF_V = 4.5
GAINS = (1, 2, 4, 6, 8, 12, 24)
RATES_HZ = (16_000, 8000, 4000, 2000, 1000, 500, 250)

_INPUTS_OF_ID = {0x1C: 4, 0x1D: 6, 0x1E: 8}  # The top three bits are the revision.
_STATUS_MARK = 0b1100
_SPI_MODE = 1
_HOLD_US = 3  # tSCCS: 4 tCLK, of a clock that may be 2.5 % slow.
_COMMAND_S = 20e-6  # RESET takes longest: 18 tCLK.
_POWER_ON_S = 0.135  # tPOR: 2^18 tCLK.
_REFERENCE_S = 0.15

WAIT_S = 0.05
_SILENT_WAITS = 10  # Counted and not timed, so that a stalled computer does not blame the chip.
_BAD_FRAMES_IN_A_ROW = 25
_CHECK_EVERY_S = 1.0


@dataclass(frozen=True, kw_only=True)
class Setup:
    bus: int
    select: int
    drdy_pin: int
    speed_hz: int
    inputs: int
    gain: int
    rate_hz: int
    common_reference: bool
    bias_drive: bool
    lead_off: bool
    test_signal: bool


class Conversion(NamedTuple):
    number: int
    """From 0 at the start. One that is skipped was not read in time, or was damaged."""
    counts: tuple[int, ...]
    leads_off: int
    """Bit 0 is the first input."""


class DrdyCounter:
    """Numbers the conversions by their DRDY edges, whose stamps can be late but never early.

    The kernel numbers interrupts, not edges. While it holds one up, further edges merge into the next,
    and only the stamps show how many.
    """

    _RUN = 8
    _MEASURED_AFTER = 100
    _WRONG_RATE = 0.04  # The chip's own clock may be 2.5 % off.
    _DRIFT = 0.01
    _SAFE_SHARE = 0.9  # Of a period. Even the promptest stamp is a little late.

    def __init__(self, rate_hz: float) -> None:
        self.count = 0
        self._nominal_s = self._period_s = 1 / rate_hz
        self._leeway = self._WRONG_RATE  # How wrong the period may be.
        self._seen_s = 0.0
        self._prompt_count, self._prompt_s = 0, 0.0  # The last edge that was not late.
        self._origin: tuple[int, float] | None = None  # The period is measured from this one.
        self._intervals_s: deque[float] = deque(maxlen=self._RUN)
        self._late_periods: deque[float] = deque(maxlen=self._RUN)

    @property
    def deadline_s(self) -> float:
        """After this the chip may hold a newer conversion than the last one counted."""
        periods = (self.count - self._prompt_count) * (1 - self._leeway)  # The chip may be that fast.
        return self._prompt_s + (periods + self._SAFE_SHARE) * self._period_s

    def add(self, seen_s: float) -> None:
        if self.count:
            self._intervals_s.append(seen_s - self._seen_s)
        self._seen_s = seen_s
        self.count += 1
        edges = self.count - self._prompt_count
        late = (seen_s - self._prompt_s) / self._period_s - edges
        if self.count == 1 or late <= edges * self._leeway or self._runs_slow():
            self._take_as_prompt(seen_s)
            return
        # Late edges catch up in a bunch. If they stay whole periods behind, some have merged.
        self._late_periods.append(late)
        least, most = min(self._late_periods), max(self._late_periods)
        if len(self._late_periods) == self._RUN and least > 0.7 and most - least < 0.5:
            self.count += round(least)
            self._take_as_prompt(seen_s)

    def _runs_slow(self) -> bool:
        return statistics.median_low(self._intervals_s) > (1 + self._WRONG_RATE) * self._nominal_s

    def _take_as_prompt(self, seen_s: float) -> None:
        self._prompt_count, self._prompt_s = self.count, seen_s
        self._late_periods.clear()
        if self.count <= self._RUN or min(self._intervals_s) < self._nominal_s / 4:
            return  # An edge in a bunch is no measure of the period.
        origin_count, origin_s = self._origin = self._origin or (self.count, seen_s)
        if self.count - origin_count > self._MEASURED_AFTER:
            self._period_s = (seen_s - origin_s) / (self.count - origin_count)
            self._leeway = self._DRIFT


class Ads1299:
    """Reads by RDATA. In RDATAC mode a late read would be torn by the next conversion."""

    _spi: Spi
    _drdy: Input

    def __init__(self, board: Board, setup: Setup) -> None:
        self.bad_frames = 0
        self._board = board
        self._setup = setup
        self._name = f"The ADS1299 on SPI{setup.bus}.{setup.select}"
        self._in_use = (1 << setup.inputs) - 1
        self._opened = contextlib.ExitStack()

    @property
    def conversions(self) -> int:
        """Since the start, whether read or not."""
        return self._counter.count

    def start(self) -> None:
        """Set the chip up from any state. `stop` must follow, even if this fails."""
        board, setup = self._board, self._setup
        board.sleep(_POWER_ON_S)
        self._spi = board.spi(setup.bus, setup.select, mode=_SPI_MODE, speed_hz=setup.speed_hz)
        self._opened.callback(self._spi.close)
        self._drdy = board.input(setup.drdy_pin, pull="up", edge="falling")
        self._opened.callback(self._drdy.close)

        self._command(WAKEUP, SDATAC, RESET, SDATAC)
        inputs = self._identify()
        # A reset turns off the reference and every current into the body.
        self._opened.callback(self._command, SDATAC, STOP, RESET)
        self._rdata = bytes([RDATA]) + bytes(3 + 3 * inputs)
        self._written: dict[Register, int] = {}
        for register, value in self._registers(inputs).items():
            self._write(register, value)
        board.sleep(_REFERENCE_S)
        self._verify()

        self._command(START)
        self._drdy.edges(0)  # A chip whose START pin is tied high has been converting all along.
        self._counter = DrdyCounter(setup.rate_hz)
        self._newer_edges_s: list[float] = []
        self._silent_waits = self._bad_in_a_row = 0
        self._check_at_s = board.now_s() + _CHECK_EVERY_S

    def read(self) -> Conversion | None:
        """The newest conversion, if one comes within `WAIT_S` and can be trusted."""
        if not self._wait_for_drdy():
            return None
        frame = self._spi.transfer(self._rdata, _HOLD_US)[1:]
        now_s = self._board.now_s()
        self._newer_edges_s = self._drdy.edges(0)
        status = int.from_bytes(frame[:3])
        if status >> 20 != _STATUS_MARK:
            self._note_bad(status)
            return None
        self._bad_in_a_row = 0
        # The deadline covers an edge that the kernel has yet to report.
        if now_s > self._counter.deadline_s or (self._newer_edges_s and self._newer_edges_s[0] <= now_s):
            return None
        leads_off = (status >> 12) & self._written[Register.LOFF_SENSP]
        leads_off |= (status >> 4) & self._written[Register.LOFF_SENSN]
        if now_s >= self._check_at_s:
            self._check_at_s = now_s + _CHECK_EVERY_S
            self._verify()
            self._derive_bias_without(leads_off)
        starts = range(3, 3 + 3 * self._setup.inputs, 3)
        counts = tuple(int.from_bytes(frame[at : at + 3], signed=True) for at in starts)
        return Conversion(self._counter.count - 1, counts, leads_off)

    def stop(self) -> None:
        with contextlib.suppress(DeviceError):
            self._opened.close()

    def _registers(self, inputs: int) -> dict[Register, int]:
        setup = self._setup
        channel = GAINS.index(setup.gain) << 4 | MUX_TEST * setup.test_signal
        on_electrodes = 0 if setup.test_signal else self._in_use
        sensed = on_electrodes * setup.lead_off
        return {
            Register.CONFIG3: 0x60 | PD_REFBUF | (BIASREF_INT | PD_BIAS) * setup.bias_drive,
            Register.CONFIG1: 0x90 | RATES_HZ.index(setup.rate_hz),
            Register.CONFIG2: 0xC0 | INT_CAL * setup.test_signal,
            Register.LOFF: 0x00,  # 6 nA of direct current; off is past 95 % of the supply.
            **{
                Register(Register.CH1SET + n): channel if n < setup.inputs else PD | MUX_SHORTED
                for n in range(inputs)
            },
            Register.BIAS_SENSP: on_electrodes * setup.bias_drive,
            Register.BIAS_SENSN: on_electrodes * setup.bias_drive,
            Register.LOFF_SENSP: sensed,
            Register.LOFF_SENSN: 0 if setup.common_reference else sensed,
            Register.MISC1: SRB1 * setup.common_reference,
            Register.CONFIG4: PD_LOFF_COMP * bool(sensed),
        }

    def _derive_bias_without(self, leads_off: int) -> None:
        """An open input sits at a rail, and would drag the bias electrode to the other one."""
        wanted = self._in_use & ~leads_off or self._in_use  # With no input at all, the loop would be open.
        if self._setup.bias_drive and self._written[Register.LOFF_SENSP]:
            for register in (Register.BIAS_SENSP, Register.BIAS_SENSN):
                if self._written[register] != wanted:
                    self._write(register, wanted)

    def _wait_for_drdy(self) -> bool:
        # Edges, since any clock on the bus raises DRDY, even one meant for another chip.
        edges_s, self._newer_edges_s = self._newer_edges_s, []
        edges_s += self._drdy.edges(0 if edges_s else WAIT_S)
        for seen_s in edges_s:
            self._counter.add(seen_s)
        self._silent_waits = 0 if edges_s else self._silent_waits + 1
        if self._silent_waits >= _SILENT_WAITS:
            self._verify()
            raise DeviceError(
                f"{self._name} gave no DRDY edge on GPIO{self._setup.drdy_pin} for "
                f"{_SILENT_WAITS * WAIT_S:g} s. Check that wire, and the chip's clock (CLKSEL)."
            )
        return bool(edges_s)

    def _note_bad(self, status: int) -> None:
        self.bad_frames += 1
        self._bad_in_a_row += 1
        self._verify()
        if self._bad_in_a_row >= _BAD_FRAMES_IN_A_ROW:
            raise DeviceError(
                f"{self._name} gave status {status:06X}, wanted Cxxxxx. Shorten its wires, or lower speed_hz."
            )

    def _identify(self) -> int:
        values = self._read_registers()
        inputs = _INPUTS_OF_ID.get(values[Register.ID] & 0x1F)
        if inputs is None:
            cause = _stuck_cause(values) or "It is another chip, or its wires are too long for speed_hz."
            raise DeviceError(f"{self._name} gave ID {values[Register.ID]:02X}, wanted 3C, 3D or 3E. {cause}")
        if inputs < self._setup.inputs:
            raise DeviceError(
                f"{self._name} has {inputs} inputs, but {self._setup.inputs} channels are named. Name fewer."
            )
        return inputs

    def _verify(self) -> None:
        self._command(SDATAC)  # A chip that was reset is in RDATAC mode, and would ignore RREG.
        values = self._read_registers()
        for register, wanted in self._written.items():
            got = values[register]
            if got & ~(BIAS_STAT if register is Register.CONFIG3 else 0) != wanted:
                cause = (
                    _stuck_cause(values) or "It was reset by a dip in its supply, or its wires pick up noise."
                )
                raise DeviceError(
                    f"{self._name} gave {register.name} {got:02X}, wanted {wanted:02X}. {cause}"
                )

    def _read_registers(self) -> bytes:
        return self._spi.transfer(bytes([RREG, len(Register) - 1]) + bytes(len(Register)), _HOLD_US)[2:]

    def _write(self, register: Register, value: int) -> None:
        self._spi.transfer(bytes([WREG | register, 0, value]), _HOLD_US)
        self._written[register] = value

    def _command(self, *opcodes: int) -> None:
        for opcode in opcodes:
            self._spi.transfer(bytes([opcode]), _HOLD_US)
            self._board.sleep(_COMMAND_S)


def _stuck_cause(values: bytes) -> str | None:
    if set(values) == {0x00}:
        return "The bus reads all 00: check the SPI wiring, and the chip's power, clock, RESET and PWDN."
    if set(values) == {0xFF}:
        return "The bus reads all FF: check the MISO and chip select wiring, and that the board is seated."
    return None
