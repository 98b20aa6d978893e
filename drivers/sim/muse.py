"""A Muse 2, and a link to it that needs no Bluetooth. It keeps real time."""

import asyncio
import contextlib
import struct
import time
from collections.abc import AsyncIterator, Callable, Container

from drivers.sim.board import Inputs

UUIDS = [f"273e00{number:02x}-4c4d-454d-96be-f03bac821358" for number in (1, 3, 4, 5, 6, 7, 11)]
"""The control, TP9, AF7, AF8, TP10, AUX, and the telemetry."""

_PACKET_S = 12 / 256
_ORDER = (4, 3, 2, 0, 1)  # In which the electrodes' packets come.
_TELEMETRY_EVERY = 21


class MuseModel:
    is_connected = True

    def __init__(self, inputs: Inputs, name: str = "Muse-0000", address: str = "00:55:DA:B0:00:00") -> None:
        """Packets are numbered from the first start. Their counter begins anew at each start."""
        self.name, self.address = name, address
        self.battery_percent = 80.0
        self.lost: Container[tuple[int, int]] = ()
        """The packet's number and the electrode's, for each that the radio loses."""
        self.commands: list[str] = []
        self.is_streaming = False
        self._inputs = inputs
        self._preset = "p21"
        self._began_s: float | None = None
        self._next = self._first = 0
        self._takers: dict[str, Callable[[str, bytes], None]] = {}

    def has(self, uuid: str) -> bool:
        return uuid in UUIDS

    async def subscribe(self, uuid: str, take: Callable[[str, bytes], None]) -> None:
        self._takers[uuid] = take

    async def write(self, uuid: str, data: bytes) -> None:
        if uuid != UUIDS[0] or data[0] != len(data) - 1 or not data.endswith(b"\n"):
            return
        self.commands.append(text := data[1:-1].decode())
        if text == "h":
            self.is_streaming = False
        elif text.startswith("p") and not self.is_streaming:
            self._preset = text
        elif text == "d" and not self.is_streaming:
            self._began_s = self._began_s or time.monotonic()
            self._next = self._first = int((time.monotonic() - self._began_s) / _PACKET_S)
            self.is_streaming = True

    @contextlib.asynccontextmanager
    async def switched_on(self) -> AsyncIterator["MuseModel"]:
        task = asyncio.create_task(self._run())
        try:
            yield self
        finally:
            task.cancel()

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(0.004)
            while (
                self.is_streaming and time.monotonic() >= (self._began_s or 0) + (self._next + 1) * _PACKET_S
            ):
                for uuid, packet in self._packets(self._next):
                    if take := self._takers.get(uuid):
                        take(uuid, packet)
                self._next += 1

    def _packets(self, number: int) -> list[tuple[str, bytes]]:
        counter, volts = (number - self._first) % 65536, self._inputs(12 * number, 12).tolist()
        packets = []
        for row in _ORDER:
            if (number, row) not in self.lost and (row < 4 or self._preset == "p20"):
                codes = (min(max(round((value + 1e-3) / 2e-3 * 4096), 0), 4095) for value in volts[row])
                digits = f"{counter:04x}" + "".join(f"{code:03x}" for code in codes)
                packets.append((UUIDS[1 + row], bytes.fromhex(digits)))
        if counter % _TELEMETRY_EVERY == 0:
            packets.append((UUIDS[6], struct.pack(">HH16x", counter, round(512 * self.battery_percent))))
        return packets
