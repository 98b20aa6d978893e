"""The WM8737's control port. Its samples leave by I2S, with the chip as the master of the clocks.

The port cannot be read, so the driver keeps what it wrote. Only the audio port proves that a chip is there.
"""

import contextlib
from enum import IntEnum
from typing import Literal, get_args

from drivers.board import Board, DeviceError, Spi

InputPath = Literal["input1", "input2", "input3", "input1-dc", "acin"]


class Register(IntEnum):
    LEFT_PGA = 0x00
    RIGHT_PGA = 0x01
    PATH_L = 0x02
    PATH_R = 0x03
    ADC_CONTROL = 0x05
    POWER = 0x06
    FORMAT = 0x07
    CLOCKING = 0x08
    PREAMP = 0x09
    BIAS = 0x0A
    RESET = 0x0F


RESET_VALUES = {
    Register.LEFT_PGA: 0x0C3,
    Register.RIGHT_PGA: 0x0C3,
    Register.PATH_L: 0x007,
    Register.PATH_R: 0x007,
    Register.ADC_CONTROL: 0x000,
    Register.POWER: 0x000,
    Register.FORMAT: 0x00A,
    Register.CLOCKING: 0x000,
    Register.PREAMP: 0x00F,
    Register.BIAS: 0x003,
}

VU, VOL_0_DB = 0x100, 0xC3
INSEL, INSEL_SHIFT, PZC = 0x180, 7, 0x004
ADCHPD = 0x001
VMID, VREF, AI, PGL, PGR, ADL, ADR = 0x100, 0x080, 0x040, 0x020, 0x010, 0x008, 0x004
MS, WL_24, FORMAT_I2S = 0x040, 0x008, 0x002
CLKDIV2, SR_SHIFT, USB = 0x040, 1, 0x001
RBYPEN, LBYPEN = 0x008, 0x004
VMIDSEL, VMIDSEL_75K, VMIDSEL_2K5 = 0x00C, 0x000, 0x008
INPUT1_BIAS = 0x003

VMID_RISE_S = 0.5
SETTLE_S = 0.05

_SR = {16_000: 0x0A, 32_000: 0x0C, 48_000: 0x00}
# SR's lowest bit selects 384 clocks a sample in place of 256.
_MCLK_BITS = {12_288_000: 0, 18_432_000: 1 << SR_SHIFT, 12_000_000: USB}
_MCLK_BITS |= {2 * mclk_hz: bits | CLKDIV2 for mclk_hz, bits in _MCLK_BITS.items()}


class Wm8737:
    """Building one touches no hardware, and raises ValueError for what the chip cannot do."""

    def __init__(
        self,
        board: Board,
        *,
        bus: int = 0,
        select: int = 0,
        speed_hz: int = 500_000,
        mclk_hz: int = 12_288_000,
        rate_hz: int = 48_000,
        gain_db: float = 0.0,
        path: InputPath = "input1",
    ) -> None:
        if mclk_hz not in _MCLK_BITS or rate_hz not in _SR:
            raise ValueError(f"A WM8737 is not known to make {rate_hz} Hz from an MCLK of {mclk_hz} Hz.")
        if not -97 <= gain_db <= 30 or gain_db % 0.5:
            raise ValueError(f"A WM8737's gain is -97 to 30 dB in steps of 0.5, not {gain_db:g}.")
        self._board = board
        self._address = (bus, select)
        self._speed_hz = speed_hz
        self._clocking = _MCLK_BITS[mclk_hz] | _SR[rate_hz] << SR_SHIFT
        self._volume = VOL_0_DB + round(2 * gain_db)
        self._is_dc = path == "input1-dc"
        self._insel = None if path == "acin" else get_args(InputPath).index(path)
        self._spi: Spi | None = None
        self._shadow = dict(RESET_VALUES)

    def start(self) -> None:
        """Reset the chip and leave it converting, in I2S frames of two 24-bit words. Takes half a second."""
        self.stop()
        self._spi = self._board.spi(*self._address, mode=0, speed_hz=self._speed_hz)
        self._write(Register.RESET, 0)
        self._shadow = dict(RESET_VALUES)
        self._raise_references()
        self._route_inputs()
        self._write(Register.ADC_CONTROL, ADCHPD)
        self._write(Register.FORMAT, MS | WL_24 | FORMAT_I2S)
        self._write(Register.CLOCKING, self._clocking)
        # The audio interface may be enabled only once its format and rate are set.
        self._write(Register.POWER, VMID | VREF | AI | PGL | PGR | ADL | ADR)
        self._board.sleep(SETTLE_S)

    def stop(self) -> None:
        """Power down and close the bus. Never raises."""
        if self._spi is not None:
            with contextlib.suppress(DeviceError):
                self._write(Register.POWER, 0)
            with contextlib.suppress(DeviceError):
                self._spi.close()
            self._spi = None

    def _raise_references(self) -> None:
        """Charge VMID's capacitor through the small divider, then hold it with the quiet one."""
        self._update(Register.BIAS, VMIDSEL, VMIDSEL_2K5)
        self._write(Register.POWER, VMID | VREF)
        self._board.sleep(VMID_RISE_S)
        self._update(Register.BIAS, VMIDSEL, VMIDSEL_75K)

    def _route_inputs(self) -> None:
        # With PZC set, a new gain would wait for a zero crossing, which a slow signal can put off.
        for register in (Register.PATH_L, Register.PATH_R):
            self._update(register, INSEL | PZC, (self._insel or 0) << INSEL_SHIFT)
        if self._insel is None:
            self._update(Register.PREAMP, LBYPEN | RBYPEN, 0)
        if self._is_dc:  # The bias would pull the level that is measured towards VMID.
            self._update(Register.BIAS, INPUT1_BIAS, 0)
        self._write(Register.LEFT_PGA, VU | self._volume)
        self._write(Register.RIGHT_PGA, VU | self._volume)

    def _update(self, register: Register, mask: int, bits: int) -> None:
        self._write(register, self._shadow[register] & ~mask | bits)

    def _write(self, register: Register, value: int) -> None:
        """Seven address bits and nine data bits, latched as the chip select rises."""
        assert self._spi is not None
        self._spi.transfer((register << 9 | value).to_bytes(2, "big"))
        self._shadow[register] = value
