"""The ADS1299's register map, and the frames that its settings make of the inputs (TI SBAS499)."""

import numpy as np
from numpy.typing import NDArray

ID, CONFIG1, CONFIG2, CONFIG3, LOFF, CH1SET = range(6)
LOFF_SENSP, LOFF_SENSN, LOFF_FLIP, LOFF_STATP, LOFF_STATN, GPIO, MISC1, MISC2, CONFIG4 = range(0x0F, 0x18)
COUNT = CONFIG4 + 1

IDS = {4: 0x3C, 6: 0x3D, 8: 0x3E}
# Register: (mask, the value that those bits must be written with)
FIXED_BITS = {
    CONFIG1: (0x98, 0x90),
    CONFIG2: (0xE8, 0xC0),
    CONFIG3: (0x60, 0x60),
    LOFF: (0x10, 0x00),
    MISC1: (0xDF, 0x00),
    MISC2: (0xFF, 0x00),
    CONFIG4: (0xF5, 0x00),
}
# Register: (mask, the code that is marked "do not use")
FORBIDDEN_CODES = {CONFIG1: (0x07, 0x07), CONFIG2: (0x03, 0x02)} | {
    CH1SET + n: (0x70, 0x70) for n in range(8)
}
GAINS = (1, 2, 4, 6, 8, 12, 24)
MUX_ELECTRODE, MUX_SUPPLY, MUX_TEMPERATURE, MUX_TEST = 0, 3, 4, 5
REFERENCE_V = 4.5
ANALOG_SUPPLY_V = 5.0
DIGITAL_SUPPLY_V = 3.3
SENSOR_AT_25_C_V = 0.1453
FULL_SCALE = 2**23


class Registers:
    """As they are after a reset."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._values = bytearray(COUNT)
        self._values[:CH1SET] = IDS[channels], 0x96, 0xC0, 0x60, 0x00
        self._values[CH1SET : CH1SET + channels] = [0x61] * channels
        self._values[GPIO] = 0x0F

    @property
    def period_clocks(self) -> int:
        return 128 << (self._values[CONFIG1] & 0x07)

    @property
    def reference_on(self) -> bool:
        return bool(self._values[CONFIG3] & 0x80)

    @property
    def single_shot(self) -> bool:
        return bool(self._values[CONFIG4] & 0x08)

    def read(self, address: int, electrodes_off: frozenset[int]) -> int:
        value = self._values[address]
        if address == LOFF_STATP and self._values[CONFIG4] & 0x02:
            return sum(1 << channel for channel in self._pulled_away(electrodes_off))
        if address == GPIO:  # the board ties the pins low, which those set as inputs read
            return value & ~(value << 4)
        return value

    def write(self, address: int, value: int) -> str | None:
        """Returns what is wrong with the value, if it is refused."""
        if address in (ID, LOFF_STATP, LOFF_STATN) or CH1SET + self._channels <= address < CH1SET + 8:
            return None
        mask, fixed = FIXED_BITS.get(address, (0, 0))
        if value & mask != fixed:
            return (
                f"register {address:02X} got {value:02X}, but its fixed bits {mask:02X} must be {fixed:02X}"
            )
        mask, forbidden = FORBIDDEN_CODES.get(address, (0, None))
        if value & mask == forbidden:
            return f"register {address:02X} got {value:02X}, which holds a forbidden code"
        self._values[address] = value & 0xFE if address == CONFIG3 else value  # BIAS_STAT is read-only
        return None

    def frames(self, volts: NDArray[np.float64], first: int, electrodes_off: frozenset[int]) -> list[bytes]:
        """The status word and channels of each conversion from number `first` on."""
        count = volts.shape[1]
        words = np.zeros((count, 1 + self._channels))
        pulled_away = self._pulled_away(electrodes_off)
        for channel, setting in enumerate(self._values[CH1SET : CH1SET + self._channels]):
            if setting & 0x80:
                continue
            mux = setting & 0x07
            signal_v: float | NDArray[np.float64] = 0.0
            if mux == MUX_ELECTRODE and channel in pulled_away:
                signal_v = -ANALOG_SUPPLY_V if self._values[LOFF_FLIP] >> channel & 1 else ANALOG_SUPPLY_V
            elif mux == MUX_ELECTRODE and channel < len(volts):
                signal_v = volts[channel]
            elif mux == MUX_SUPPLY:
                signal_v = DIGITAL_SUPPLY_V / 4 if channel in (2, 3) else ANALOG_SUPPLY_V / 2
            elif mux == MUX_TEMPERATURE:
                signal_v = SENSOR_AT_25_C_V
            elif mux == MUX_TEST:
                signal_v = self._test_signal_v(first, count)
            words[:, 1 + channel] = signal_v * (GAINS[setting >> 4] * FULL_SCALE / REFERENCE_V)
        codes = words.round().clip(-FULL_SCALE, FULL_SCALE - 1).astype(">i4")
        codes[:, 0] = (
            0xC00000 | self.read(LOFF_STATP, electrodes_off) << 12 | self.read(GPIO, electrodes_off) >> 4
        )
        packed = codes.view(np.uint8).reshape(count, -1, 4)[:, :, 1:].tobytes()
        size = len(packed) // count
        return [packed[start : start + size] for start in range(0, len(packed), size)]

    def _pulled_away(self, electrodes_off: frozenset[int]) -> list[int]:
        """The channels whose open input a steady lead-off current drags to a rail."""
        sensed = 0 if self._values[LOFF] & 0x03 else self._values[LOFF_SENSP]
        return [channel for channel in electrodes_off if channel < self._channels and sensed >> channel & 1]

    def _test_signal_v(self, first: int, count: int) -> float | NDArray[np.float64]:
        config = self._values[CONFIG2]
        if not config & 0x10:  # driven from outside, where nothing is wired
            return 0.0
        amplitude_v = REFERENCE_V / 2400 * (2 if config & 0x04 else 1)
        if config & 0x03 == 0x03:
            return -amplitude_v
        clocks = np.arange(first, first + count) * self.period_clocks
        half_periods = clocks >> (19 if config & 0x01 else 20)
        return np.where(half_periods & 1, amplitude_v, -amplitude_v)
