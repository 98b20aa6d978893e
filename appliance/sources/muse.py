"""A Muse as a headset. Its event loop runs in the caller's thread, while that waits for samples."""

import asyncio
import contextlib
import importlib
import time
from collections.abc import Generator

import numpy as np

from appliance.config.schema import Config
from appliance.errors import RunError, missing_extra
from appliance.link.lsl_streams import plain
from appliance.sources.headset import TICK_S, Batch, Headset, chosen_rows, model_inputs
from appliance.stream import Channel, Samples
from drivers import bluetooth, muse
from drivers.sim.muse import MuseModel

KEEP_ALIVE_S = 5.0
SET_UP_S = 10.0
_CLOSE_S = 5.0
_ON_THE_BAND = 4


class Muse(Headset):
    rate_hz = float(muse.RATE_HZ)
    counter_period = muse.COUNTER_PERIOD * muse.PACKET_SAMPLES
    when_silent = "Bring it nearer, and check that it is charged."

    def __init__(self, config: Config, wanted: str) -> None:
        self.name = "The Muse"
        self._config, self._wanted = config, wanted
        self._address: str | None = None
        names = list(muse.ELECTRODES)
        chosen = [names[row] for row in chosen_rows(config, names, range(_ON_THE_BAND), self.name)]
        self.channels = tuple(
            Channel(name, -2048 * muse.STEP_UV, 2047 * muse.STEP_UV, -2048, 2047) for name in chosen
        )
        self._uuids = [muse.ELECTRODES[name] for name in chosen]
        self._packets: list[tuple[float, int, Samples]] = []
        self._is_streaming = False

    def batches(self) -> Generator[Batch | None, None, None]:
        self._packets, self._is_streaming = [], False
        with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
            loop, has_come = runner.get_loop(), asyncio.Event()
            task = loop.create_task(self._stream(has_come))
            try:
                while not task.done():
                    has_come.clear()
                    tick = loop.call_later(TICK_S, has_come.set)
                    loop.run_until_complete(has_come.wait())
                    tick.cancel()
                    yield self._batch() if self._is_streaming else None
                task.result()
            finally:
                task.cancel()
                loop.run_until_complete(asyncio.wait([task], timeout=_CLOSE_S))
                if task.done() and not task.cancelled():
                    task.exception()  # A link that fails as it is closed is no news.

    def _batch(self) -> Batch:
        if not self._packets:
            return Batch()
        (times_s, counters, parts_uv), self._packets = zip(*self._packets, strict=True), []
        counts = muse.PACKET_SAMPLES * np.array(counters)[:, None] + np.arange(muse.PACKET_SAMPLES)
        return Batch(np.hstack(parts_uv), np.repeat(times_s, muse.PACKET_SAMPLES), counts.ravel())

    async def _stream(self, has_come: asyncio.Event) -> None:
        try:
            async with self._link() as link:
                self.name, self._address = plain(link.name), link.address
                try:
                    await asyncio.wait_for(self._start(link, has_come), SET_UP_S)
                    kept_s = time.monotonic()
                    while link.is_connected:
                        if time.monotonic() - kept_s > KEEP_ALIVE_S:
                            kept_s = time.monotonic()
                            await link.write(muse.CONTROL, muse.command(muse.KEEP_ALIVE))
                        await asyncio.sleep(TICK_S)
                finally:
                    with contextlib.suppress(Exception):  # It stops anyway once the link has gone.
                        await asyncio.wait_for(link.write(muse.CONTROL, muse.command(muse.HALT)), 1.0)
        except bluetooth.NotFoundError:
            called = f" called {self._wanted}" if self._wanted else ""
            sought = f"{self.name} is not" if self._address else f"No Muse{called} is"
            raise RunError(f"{sought} in reach. Switch it on, and close the Muse app on any phone.") from None
        raise RunError(f"{self.name} has gone. {self.when_silent}")

    def _link(self) -> contextlib.AbstractAsyncContextManager[bluetooth.Link]:
        if self._config.run.simulate_hardware:
            return MuseModel(model_inputs(self._config, len(muse.ELECTRODES), self.rate_hz)).switched_on()
        try:
            importlib.import_module("bleak")
        except ImportError:
            raise RunError(missing_extra("bleak", "muse")) from None
        return bluetooth.connected(self._fits)

    def _fits(self, name: str, address: str) -> bool:
        """Once it has had one Muse it takes no other, which would be on another head."""
        if self._address:
            return address == self._address
        spellings = ("", name.lower(), name.lower().partition("-")[2], address.lower())
        return name.startswith("Muse") and self._wanted.lower() in spellings

    async def _start(self, link: bluetooth.Link, has_come: asyncio.Event) -> None:
        if not all(map(link.has, (muse.CONTROL, *self._uuids))):
            kind = "is a Muse S Athena" if link.has(muse.ATHENA) else "lacks the channels of a Muse 2 or S"
            raise RunError(f"{self.name} {kind}. Send it with `muselsl stream`, and use --source lsl.")
        assembler = muse.Assembler(self._uuids)

        def take(uuid: str, packet: bytes) -> None:
            if uuid == muse.TELEMETRY:
                self.battery_percent = muse.parse_battery_percent(packet)
            elif uuid != muse.CONTROL and (done := assembler.add(uuid, packet)):
                self._packets += [(time.monotonic(), *each) for each in done]
                has_come.set()

        await link.subscribe(muse.CONTROL, take)
        preset = muse.WITH_AUX if muse.ELECTRODES["AUX"] in self._uuids else muse.WITHOUT_AUX
        for text in (muse.HALT, preset):
            await link.write(muse.CONTROL, muse.command(text))
        for uuid in filter(link.has, (*self._uuids, muse.TELEMETRY)):
            await link.subscribe(uuid, take)
        await link.write(muse.CONTROL, muse.command(muse.START))
        self._is_streaming = True


def make(config: Config, address: str) -> Headset:
    return Muse(config, address)
