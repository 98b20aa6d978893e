"""The ADS1299 as a converter: counts become µV, a lost sample is NaN, and an open lead is at the rail."""

import queue
import threading
from typing import NamedTuple

import numpy as np

from appliance.config.ads1299 import Ads1299
from appliance.config.schema import Config
from appliance.sources.base import LIVE_BLOCK_S
from appliance.sources.electrodes import Electrodes
from appliance.stream import Channel, Samples
from drivers import ads1299
from drivers.board import Board
from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import SimulatedBoard

BACKLOG_S = 30.0
"""The longest stall of the loop that loses nothing."""
_PATIENCE_S = 0.1


class _Batch(NamedTuple):
    """What was read of the conversions from `start` up to `end`."""

    start: int
    end: int
    conversions: list[ads1299.Conversion]


class Ads1299Converter:
    """The chip holds one conversion, so in real time it must be `threaded`: read by a thread of its own."""

    def __init__(self, settings: Ads1299, board: Board, threaded: bool = True) -> None:
        self.rate_hz = float(settings.rate_hz)
        self.delay_s = 1.5 / self.rate_hz  # Its sinc³ filter spans three conversions.
        full_scale_uv = 1e6 * ads1299.VREF_V / settings.gain
        # These ends fit a BDF header, and the line between them is within one count of the datasheet's.
        self.channels = tuple(Channel(name, -full_scale_uv, full_scale_uv) for name in settings.channels)
        self._board = board
        self._threaded = threaded
        self._chip = ads1299.Ads1299(board, _setup(settings))
        self._batch_samples = round(LIVE_BLOCK_S * self.rate_hz)
        self._batches: queue.Queue[_Batch] = queue.Queue(round(BACKLOG_S / LIVE_BLOCK_S))
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()
        self._conversions = self._missed = self._dropped = 0
        self._lead_off_samples = np.zeros(len(self.channels), np.int64)

    def start(self) -> None:
        self._chip.start()
        self._batches = queue.Queue(self._batches.maxsize)
        self._pending: list[ads1299.Conversion] = []
        self._batched = self._delivered = 0
        self._error: Exception | None = None
        if self._threaded:
            self._stopping.clear()
            self._thread = threading.Thread(target=self._read_until_stopped, name="ads1299", daemon=True)
            self._thread.start()

    def read(self) -> Samples:
        batch = self._queued_batch() if self._threaded else self._next_batch()
        return self._samples_uv(batch) if batch else np.empty((len(self.channels), 0))

    def stop(self) -> None:
        if self._thread:
            self._stopping.set()
            self._thread.join()
            self._thread = None
        self._chip.stop()

    def figures(self) -> dict[str, object]:
        names = (channel.name for channel in self.channels)
        return {
            "conversions": self._conversions,
            "missed_conversions": self._missed,
            "bad_frames": self._chip.bad_frames,
            "samples_dropped_by_queue": self._dropped,
            "lead_off_samples": dict(zip(names, self._lead_off_samples.tolist(), strict=True)),
        }

    def _next_batch(self) -> _Batch | None:
        """Only whole batches, so that each is handed on at the time of its last sample."""
        give_up_s = self._board.now_s() + _PATIENCE_S
        while self._board.now_s() < give_up_s:
            if conversion := self._chip.read():
                self._pending.append(conversion)
            if self._chip.conversions - self._batched >= self._batch_samples:
                batch = _Batch(self._batched, self._chip.conversions, self._pending)
                self._batched, self._pending = batch.end, []
                return batch
        return None

    def _read_until_stopped(self) -> None:
        try:
            while not self._stopping.is_set():
                batch = self._next_batch()
                if batch and not self._batches.full():
                    self._batches.put(batch)
        except Exception as error:
            self._error = error

    def _queued_batch(self) -> _Batch | None:
        """The thread's error comes after all that it read."""
        error = self._error
        try:
            return self._batches.get(block=not error, timeout=_PATIENCE_S)
        except queue.Empty:
            if error:
                raise error from None
            return None

    def _samples_uv(self, batch: _Batch) -> Samples:
        scale = self.channels[0]
        counts = np.full((len(self.channels), batch.end - self._delivered), np.nan)
        for number, values, leads_off in batch.conversions:
            column = counts[:, number - self._delivered]
            column[:] = values
            if leads_off:
                is_off = leads_off >> np.arange(len(column)) & 1 == 1
                # The lead-off current pulls an open input up, but at a low gain not as far as the rail.
                column[is_off] = scale.digital_max
                self._lead_off_samples += is_off
        self._conversions += batch.end - self._delivered
        self._missed += batch.end - batch.start - len(batch.conversions)
        self._dropped += batch.start - self._delivered
        self._delivered = batch.end
        return np.asarray((counts - scale.digital_min) * scale.step + scale.physical_min)


def make(config: Config, board: Board) -> Ads1299Converter:
    return Ads1299Converter(config.ads1299, board)


def make_model(config: Config, board: SimulatedBoard) -> tuple[Ads1299Converter, Electrodes]:
    settings = config.ads1299
    electrodes = Electrodes(config, len(settings.channels), settings.rate_hz, settings.rate_hz)
    board.detach(settings.bus, settings.select)  # A wearable's board outlives its runs.
    Ads1299Model(board, electrodes, bus=settings.bus, select=settings.select, drdy_pin=settings.drdy_pin)
    return Ads1299Converter(settings, board, threaded=not config.run.fast), electrodes


def _setup(settings: Ads1299) -> ads1299.Setup:
    return ads1299.Setup(
        bus=settings.bus,
        select=settings.select,
        drdy_pin=settings.drdy_pin,
        speed_hz=settings.speed_hz,
        inputs=len(settings.channels),
        gain=settings.gain,
        rate_hz=settings.rate_hz,
        common_reference=settings.common_reference,
        bias_drive=settings.bias_drive,
        lead_off=settings.lead_off,
        test_signal=settings.test_signal,
    )
