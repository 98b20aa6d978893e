"""The ADS1299 as a converter: counts become µV, a lost sample is NaN, and an open lead is at the rail."""

from collections.abc import Callable
from functools import partial

import numpy as np

from appliance.config.ads1299 import Ads1299
from appliance.config.schema import Config
from appliance.sources.base import LIVE_BLOCK_S, block_s
from appliance.sources.electrodes import Electrodes
from appliance.stream import Channel, Samples
from drivers import ads1299
from drivers.ads1299_process import BACKLOG_S, ReaderProcess
from drivers.ads1299_reader import Batch, Reader
from drivers.board import Board
from drivers.pi import PiBoard
from drivers.sim.ads1299 import Ads1299Model, paced_board
from drivers.sim.board import SimulatedBoard
from drivers.sim.shared_inputs import SharedInputs

_FEED_S = 1.0


class Ads1299Converter:
    """The chip holds one conversion, so in real time it must be read by a process of its own.

    That process calls `open_board`, and inherits `files`. With no `open_board`, the caller reads on `board`.
    """

    def __init__(
        self,
        settings: Ads1299,
        board: Board,
        each_s: float = LIVE_BLOCK_S,
        open_board: Callable[[], Board] | None = None,
        files: tuple[int, ...] = (),
    ) -> None:
        self.rate_hz = float(settings.rate_hz)
        self.delay_s = 1.5 / self.rate_hz  # Its sinc³ filter spans three conversions.
        self.read_s = 0.0
        full_scale_uv = 1e6 * ads1299.VREF_V / settings.gain
        # These ends fit a BDF header, and the line between them is within one count of the datasheet's.
        self.channels = tuple(Channel(name, -full_scale_uv, full_scale_uv) for name in settings.channels)
        setup, size = _setup(settings), round(each_s * self.rate_hz)
        self.reader = (
            ReaderProcess(open_board, setup, size, files) if open_board else Reader(board, setup, size)
        )
        self._board = board
        self._step_uv = self.channels[0].step
        self._conversions = self._missed = self._dropped = self._bad_frames = 0
        self._lead_off_samples = np.zeros(len(self.channels), np.int64)

    def start(self) -> None:
        self._delivered, self._earlier_bad_frames = 0, self._bad_frames
        self.reader.start()

    def read(self) -> Samples:
        if batch := self.reader.read():
            self._bad_frames = self._earlier_bad_frames + batch.bad_frames
            if batch.end > batch.start:
                self.read_s = batch.read_s
                return self._samples_uv(batch)
        return np.empty((len(self.channels), 0))

    def stop(self) -> None:
        self.reader.stop()

    def figures(self) -> dict[str, object]:
        names = (channel.name for channel in self.channels)
        return {
            "conversions": self._conversions,
            "missed_conversions": self._missed,
            "bad_frames": self._bad_frames,
            "samples_dropped_by_queue": self._dropped,
            "lead_off_samples": dict(zip(names, self._lead_off_samples.tolist(), strict=True)),
        }

    def _samples_uv(self, batch: Batch) -> Samples:
        scale, inputs = self.channels[0], len(self.channels)
        dropped, length = batch.start - self._delivered, batch.end - self._delivered
        table = np.frombuffer(batch.rows, np.int32).reshape(-1, 2 + inputs).T
        values = table[2:].astype(np.float64, order="C")
        if batch.has_lead_off:
            is_off = table[1] >> np.arange(inputs)[:, None] & 1 == 1
            # The lead-off current pulls an open input up, but at a low gain not as far as the rail.
            values[is_off] = scale.digital_max
            self._lead_off_samples += is_off.sum(axis=1)
        values -= scale.digital_min
        values *= self._step_uv
        values += scale.physical_min
        self._conversions += length
        self._delivered = batch.end
        if values.shape[1] == length:
            return values
        self._dropped += dropped
        self._missed += length - dropped - values.shape[1]
        samples_uv = np.full((inputs, length), np.nan)
        samples_uv[:, dropped + table[0]] = values
        return samples_uv


class ModelConverter(Ads1299Converter):
    """The converter on the chip's model. On a paced board the model is in the reader's process."""

    def __init__(self, config: Config, board: SimulatedBoard) -> None:
        settings, inputs = config.ads1299, len(config.ads1299.channels)
        self.ended = False
        """True once a file's EEG has been read to its end."""
        self._electrodes = Electrodes(config, inputs, settings.rate_hz, settings.rate_hz)
        self._began_s: float | None = None
        self._shared: SharedInputs | None = None
        bus, select, drdy_pin = settings.bus, settings.select, settings.drdy_pin
        if board.paced:
            # Making the signal there would take numba, and as much memory again as the run has.
            self._shared = SharedInputs(inputs, round((BACKLOG_S + 2 * _FEED_S) * settings.rate_hz))
            open_board = partial(paced_board, self._shared, bus=bus, select=select, drdy_pin=drdy_pin)
            super().__init__(settings, board, block_s(config), open_board, (self._shared.file,))
        else:
            Ads1299Model(board, self._electrodes, bus=bus, select=select, drdy_pin=drdy_pin)
            super().__init__(settings, board, block_s(config))

    def start(self) -> None:
        """The signal has gone on while the chip was stopped."""
        self._position = 0
        if self._began_s is not None:
            self._position = round((self._board.now_s() - self._began_s) * self.rate_hz)
        if self._shared:
            self._shared.offset = self._position
        self._feed()
        if self._began_s is None:
            self._began_s = self._board.now_s()
        super().start()

    def read(self) -> Samples:
        self._feed()
        samples_uv, length = super().read(), self._electrodes.length
        first, self._position = self._position, self._position + samples_uv.shape[1]
        if length is None or self._position < length or not samples_uv.size:
            return samples_uv
        self.ended = True
        return np.ascontiguousarray(samples_uv[:, : max(1, length - first)])

    def _feed(self) -> None:
        if self._shared:
            self._shared.fill(self._electrodes, self._position, round(_FEED_S * self.rate_hz))


def make(config: Config, board: Board) -> Ads1299Converter:
    return Ads1299Converter(config.ads1299, board, block_s(config), PiBoard)


def make_model(config: Config, board: SimulatedBoard) -> tuple[ModelConverter, ModelConverter]:
    """The converter, and what knows when its signal has `ended`."""
    converter = ModelConverter(config, board)
    return converter, converter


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
