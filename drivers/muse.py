"""The Bluetooth packets of the Muse 2 and S. The maker does not publish them, so they are as in muselsl."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

RATE_HZ = 256
PACKET_SAMPLES = 12
COUNTER_PERIOD = 2**16
STEP_UV = 1000 / 2048


def _uuid(number: int) -> str:
    return f"273e{number:04x}-4c4d-454d-96be-f03bac821358"


CONTROL, TELEMETRY, ATHENA = _uuid(0x01), _uuid(0x0B), _uuid(0x13)
ELECTRODES = {name: _uuid(number) for number, name in enumerate(("TP9", "AF7", "AF8", "TP10", "AUX"), 3)}

HALT, START, KEEP_ALIVE = "h", "d", "k"
WITH_AUX, WITHOUT_AUX = "p20", "p21"

_PACKET_BYTES = 20
_LONGEST_LEAD = 4  # packets that one electrode may be ahead of another


def command(text: str) -> bytes:
    return bytes([len(text) + 1]) + text.encode() + b"\n"


def parse_eeg(packet: bytes) -> tuple[int, list[int]] | None:
    """One electrode's counter, and its twelve signed counts. None if it is no such packet."""
    if len(packet) != _PACKET_BYTES:
        return None
    bits = int.from_bytes(packet[2:])
    return int.from_bytes(packet[:2]), [(bits >> shift & 0xFFF) - 2048 for shift in range(132, -1, -12)]


def parse_battery_percent(packet: bytes) -> float | None:
    return min(int.from_bytes(packet[2:4]) / 512, 100.0) if len(packet) >= 4 else None


class Assembler:
    """Joins the electrodes' packets, which come one by one in any order, and may each be lost."""

    def __init__(self, uuids: Sequence[str]) -> None:
        self._rows = {uuid: row for row, uuid in enumerate(uuids)}
        self._open: dict[int, NDArray[np.float64]] = {}
        self._last: int | None = None

    def add(self, uuid: str, packet: bytes) -> list[tuple[int, NDArray[np.float64]]]:
        """Gives each finished counter and its (electrode, sample) in µV, with NaN for what was lost."""
        if not (parsed := parse_eeg(packet)):
            return []
        counter, counts = parsed
        if self._last is not None and (self._last - counter) % COUNTER_PERIOD <= 2 * _LONGEST_LEAD:
            return []  # Too late, or repeated.
        samples_uv = self._open.setdefault(counter, np.full((len(self._rows), PACKET_SAMPLES), np.nan))
        samples_uv[self._rows[uuid]] = np.multiply(counts, STEP_UV)
        # Each electrode keeps its order, so a whole set ends the wait for those before it.
        in_order = sorted(self._open, key=lambda each: (each - counter - 1 - _LONGEST_LEAD) % COUNTER_PERIOD)
        is_whole = not np.isnan(samples_uv).any()
        count = in_order.index(counter) + 1 if is_whole else max(0, len(in_order) - _LONGEST_LEAD)
        self._last = in_order[count - 1] if count else self._last
        return [(each, self._open.pop(each)) for each in in_order[:count]]
