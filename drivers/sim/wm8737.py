"""The WM8737's write-only control port, and its audio port as an I2S receiver hears it.

Where the datasheet was not to hand, the model follows the chip's siblings, the WM8731 and WM8750:
the latch on CSB, the SCLK limit, full scale, the high-pass pole and the volume update bit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.sim.board import Inputs, SimulatedBoard, Transfer

PGA, PATH = 0x00, 0x02  # left, and right at the next address
THREE_D, ADC_CONTROL, POWER, FORMAT, CLOCKING, PREAMP, BIAS, NOISE_GATE, ALC1 = range(0x04, 0x0D)
RESET = 0x0F
RESET_VALUES = (0xC3, 0xC3, 0x07, 0x07, 0x00, 0x00, 0x00, 0x0A, 0x00, 0x0F, 0x03, 0x00, 0x7C, 0x00, 0x32)
VMID, VREF, AI, PGL, ADL, ADR = 0x100, 0x80, 0x40, 0x20, 0x08, 0x04
SDODIS, MASTER, LRP, I2S = 0x80, 0x40, 0x10, 0x02
# Register: (mask, name) of what would change the signal in ways that are not modelled.
UNMODELLED = {
    THREE_D: (0x001, "3D enhancement"),
    ADC_CONTROL: (0x182, "mono mixing"),
    NOISE_GATE: (0x001, "the noise gate"),
    ALC1: (0x180, "automatic level control"),
}

# SR code: MCLK cycles in a frame
NORMAL_DIVIDERS = {
    0x00: 256, 0x01: 384, 0x04: 1536, 0x05: 2304, 0x08: 1024, 0x09: 1536, 0x0A: 768, 0x0B: 1152,
    0x0C: 384, 0x0D: 576, 0x0E: 128, 0x0F: 192, 0x10: 256, 0x11: 384, 0x14: 1408, 0x15: 2112,
    0x18: 1024, 0x19: 1536, 0x1A: 512, 0x1B: 768, 0x1C: 512, 0x1D: 768, 0x1E: 128, 0x1F: 192,
}  # fmt: skip
USB_DIVIDERS = {
    0x00: 250, 0x04: 1500, 0x08: 1000, 0x0A: 750, 0x0C: 375, 0x0E: 125,
    0x11: 272, 0x19: 1088, 0x1B: 544, 0x1C: 500, 0x1F: 136,
}  # fmt: skip
CODES_BELOW_16_KHZ = (0x04, 0x05, 0x08, 0x09, 0x14, 0x15, 0x18, 0x19)

FASTEST_SCLK_HZ = 12_500_000
FULL_SCALE_V = math.sqrt(2)
BOOSTS_DB = (13, 18, 28, 33)
SELECTED_INPUTS = (1, 2, 3, 1)  # the last is DC measurement, taken to have the same scale
WORD_BITS = (16, 20, 24, 24)  # a 32-bit word is padded
HIGH_PASS_POLE = 0.9995
VMID_OHMS = (75e3, 300e3, 2.5e3, math.inf)
VMID_FARADS = 10e-6
SETTLED_TIME_CONSTANTS = 5


class Wm8737Model:
    def __init__(
        self,
        board: SimulatedBoard,
        inputs: Inputs,
        *,
        bus: int = 0,
        select: int = 0,
        mclk_hz: float = 12_288_000,
    ) -> None:
        self.wired_input = 1  # the signal is on INPUT1, 2 or 3 of each side; the other pins are silent
        self.rate_hz: float | None = None
        self._board, self._inputs, self._mclk_hz = board, inputs, mclk_hz
        self._clock_stopped = False
        self._origin_s: float | None = None  # when frame 0 began
        self._next_number = 0
        self._next_s = 0.0  # when that frame begins
        self._uncollected: list[NDArray[np.int32]] = []
        self._reset(board.now_s())
        board.attach(self, bus, select)

    def capture(self) -> NDArray[np.int32]:
        """The frames since the last call, as (frame, 2). Those uncollected when the clock stops are lost."""
        with self._board.lock:
            self._convert(self._board.now_s())
            blocks, self._uncollected = self._uncollected, []
        return np.concatenate(blocks) if blocks else np.zeros((0, 2), np.int32)

    def brown_out(self) -> None:
        with self._board.lock:
            self._reset(self._board.now_s())

    def stop_clock(self, stopped: bool = True) -> None:
        """Stop MCLK. The control port works without it."""
        with self._board.lock:
            self._clock_stopped = stopped
            self._follow_clock(self._board.now_s())

    # The control port

    def catch_up(self, now_s: float) -> float:
        return math.inf

    def overhear(self, transfer: Transfer) -> None:
        """Nothing is latched until its own CSB rises."""

    def exchange(self, transfer: Transfer) -> bytes:
        data = transfer.data
        if transfer.mode not in (0, 3):
            self._report(f"SPI mode {transfer.mode}, but it samples on the rising edge of SCLK")
        elif transfer.speed_hz > FASTEST_SCLK_HZ:
            self._report(f"SCLK is {transfer.speed_hz} Hz, above the limit of {FASTEST_SCLK_HZ} Hz")
        else:
            if len(data) != 2:
                self._report(f"{8 * len(data)} bits came under one CSB, which latches only the last 16")
            if len(data) >= 2:
                self._write(*divmod(int.from_bytes(data[-2:]), 0x200), transfer.end_s)
        return bytes(len(data))

    def _reset(self, now_s: float) -> None:
        self._registers = list(RESET_VALUES)
        self._volumes = self._registers[PGA : PGA + 2]
        self._vmid_time_constants, self._written_s = 0.0, now_s
        self._high_pass_state = np.zeros((2, 1))
        self._follow_clock(now_s)

    def _write(self, address: int, value: int, now_s: float) -> None:
        if address > RESET:
            self._report(f"there is no register {address:02X}")
            return
        if address == RESET:
            self._reset(now_s)
            return
        self._convert(now_s)
        self._charge_vmid(now_s)
        self._check(address, value)
        self._registers[address] = value
        if address in (PGA, PGA + 1) and value & 0x100:  # without this bit a volume waits in its latch
            self._volumes = [volume & 0xFF for volume in self._registers[PGA : PGA + 2]]
        self._follow_clock(now_s)

    def _charge_vmid(self, now_s: float) -> None:
        if self._registers[POWER] & VMID:
            ohms = VMID_OHMS[self._registers[BIAS] >> 2 & 3]
            self._vmid_time_constants += (now_s - self._written_s) / (ohms * VMID_FARADS)
        else:
            self._vmid_time_constants = 0.0
        self._written_s = now_s

    def _check(self, address: int, value: int) -> None:
        old = self._registers[address]
        if address in (FORMAT, CLOCKING) and (value ^ old) & 0x7F and self._registers[POWER] & AI:
            self._report("the format or rate changed while the audio interface was on")
        if (
            address == POWER
            and value & ~old & (ADL | ADR)
            and self._vmid_time_constants < SETTLED_TIME_CONSTANTS
        ):
            self._report("an ADC was turned on before VMID had settled")
        if address == CLOCKING and _divider(value) is None:
            self._report(f"clocking {value:03X} names no sample rate")
        elif address == CLOCKING and value >> 1 & 0x1F in CODES_BELOW_16_KHZ:
            self._report(f"clocking {value:03X} names a rate below the production part's 16 kHz")
        mask, name = UNMODELLED.get(address, (0, ""))
        if value & mask:
            self._report(f"{name} was turned on, which is not modelled")

    def _report(self, violation: str) -> None:
        self._board.report(f"WM8737: {violation}")

    # The audio port

    def _follow_clock(self, now_s: float) -> None:
        """The board gives no BCLK or ADCLRC, so there are frames only while the chip is the master."""
        divider = _divider(self._registers[CLOCKING])
        clocking = (
            self._registers[POWER] & AI and self._registers[FORMAT] & MASTER and not self._clock_stopped
        )
        rate_hz = self._mclk_hz / divider if divider and clocking else None
        if rate_hz is None:
            self._uncollected = []
        elif rate_hz != self.rate_hz:
            if self._origin_s is None:
                self._origin_s = now_s
            self._next_number = max(self._next_number, round((now_s - self._origin_s) * rate_hz))
            self._next_s = now_s
        self.rate_hz = rate_hz

    def _convert(self, now_s: float) -> None:
        if self.rate_hz is None or (count := int((now_s - self._next_s) * self.rate_hz)) <= 0:
            return
        signal = np.zeros((2, count))
        for side, volts in enumerate(self._inputs(self._next_number, count)):
            signal[side] = volts * (self._gain(side) / FULL_SCALE_V)
        self._next_number += count
        self._next_s += count / self.rate_hz
        signal.clip(-1, 1, out=signal)
        if not self._registers[ADC_CONTROL] & 0x01:
            from scipy.signal import lfilter

            signal, self._high_pass_state = lfilter(
                [1, -1], [1, -HIGH_PASS_POLE], signal, zi=self._high_pass_state
            )
        self._uncollected.append(self._as_received(signal))

    def _gain(self, side: int) -> float:
        path, volume = self._registers[PATH + side], self._volumes[side]
        needed = VMID | VREF | (PGL | ADL) >> side
        powered = self._registers[POWER] & needed == needed
        # With xBYPEN clear the PGA listens to xACIN, which is not wired.
        connected = SELECTED_INPUTS[path >> 7] == self.wired_input and self._registers[PREAMP] & 0x04 << side
        if not (powered and connected and volume):
            return 0.0
        gain_db = (volume - 195) / 2 + (BOOSTS_DB[path >> 5 & 3] if path & 0x10 else 0)
        inverted = self._registers[ADC_CONTROL] & 0x20 << side
        return (-1 if inverted else 1) * math.pow(10, gain_db / 20)

    def _as_received(self, signal: NDArray[np.float64]) -> NDArray[np.int32]:
        audio_format = self._registers[FORMAT]
        bits = WORD_BITS[audio_format >> 2 & 3]
        codes = (signal.T * 2**23).round().clip(-(2**23), 2**23 - 1).astype(np.int32)
        words = codes >> (24 - bits) << (32 - bits)
        swapped = bool(audio_format & LRP)
        if audio_format & 0x03 != I2S:
            # As for left-justified: the receiver starts one bit late, and in the other half of the frame.
            words, swapped = words << 1, not swapped
        if audio_format & SDODIS:
            words[:] = 0
        return np.ascontiguousarray(words[:, ::-1] if swapped else words, np.int32)


def _divider(clocking: int) -> int | None:
    divider = (USB_DIVIDERS if clocking & 0x01 else NORMAL_DIVIDERS).get(clocking >> 1 & 0x1F)
    return 2 * divider if divider and clocking & 0x40 else divider
