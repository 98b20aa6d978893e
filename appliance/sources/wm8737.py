"""The WM8737 as a converter: set up over SPI, captured as sound, and decimated to the EEG rate."""

import math
from collections.abc import Callable

import numpy as np

from appliance.audio.capture import Capture, CardCapture
from appliance.audio.capture_loss import CaptureLossDetector
from appliance.audio.capture_ring import Chunk
from appliance.config import wm8737
from appliance.config.schema import Config
from appliance.dsp.decimate import Decimator, Frames
from appliance.dsp.kernel import kernel
from appliance.errors import InputError, RunError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import LIVE_BLOCK_S, block_s
from appliance.sources.electrodes import Electrodes
from appliance.stream import Channel, Samples
from drivers.board import Board
from drivers.sim.board import SimulatedBoard
from drivers.sim.wm8737 import Wm8737Model
from drivers.wm8737 import SETTLE_S, Wm8737

FIRST_FRAMES_S = 3.0  # A sound server can take 2 s to wake an idle card.
NO_FRAMES_S = 1.0
DEAD_LINE_S = 0.25
_EEG_RATE_HZ = 250.0
_EEG_TOP_HZ = 45.0
_PILOT_SHARE = 0.35
_SHORTEST_DEAD_FRAMES = 16


class ModelCapture:
    """Takes the frames that are due from a chip model: `ModelCapture(model.capture, board)`."""

    def __init__(self, due_frames: Callable[[], Frames], board: Board, block_s: float = LIVE_BLOCK_S) -> None:
        self._due_frames = due_frames
        self._block_s = block_s
        self._board = board
        self._read_s = 0.0

    def open(self) -> None:
        self._due_frames()
        self._read_s = self._board.now_s()

    def read(self) -> Chunk | None:
        self._board.sleep(max(0.0, self._read_s + self._block_s - self._board.now_s()))
        self._read_s = self._board.now_s()
        frames = self._due_frames()
        return Chunk(frames, self._read_s) if len(frames) else None

    def close(self) -> None:
        pass


class Wm8737Converter:
    """Samples are µV at the input pins, before the gain."""

    def __init__(
        self,
        settings: wm8737.Wm8737,
        board: Board,
        rate_hz: float,
        capture: Capture | None = None,
        block_s: float = LIVE_BLOCK_S,
    ) -> None:
        self._audio_hz = settings.audio_rate_hz
        if not 250 <= rate_hz <= self._audio_hz / 2 or self._audio_hz % rate_hz:
            raise InputError(
                f"The WM8737's {self._audio_hz} Hz cannot be divided down to {rate_hz:g} Hz. "
                "Set wm8737.rate_hz to 250, 500, 1000, 2000, 4000 or 8000."
            )
        self.rate_hz = float(rate_hz)
        self.read_s = 0.0
        self._full_scale_uv = 1e6 * math.sqrt(2) * settings.full_scale_vrms / 10 ** (settings.gain_db / 20)
        self.channels = tuple(
            Channel(name, -self._full_scale_uv, self._full_scale_uv) for name in settings.channels
        )
        self._board = board
        self._chip = Wm8737(
            board,
            bus=settings.bus,
            select=settings.select,
            speed_hz=settings.speed_hz,
            mclk_hz=settings.mclk_hz,
            rate_hz=self._audio_hz,
            gain_db=settings.gain_db,
            path=settings.input,
        )
        self._capture = capture or CardCapture(settings.card, self._audio_hz, block_s)
        self._block_s = block_s
        self._overruns = 0
        self._lost_frames = 0
        self._ready: list[Samples] = []
        self._begin()
        self.delay_s = self._decimator.delay_frames / self._audio_hz
        """How long after its moment a sample can be known. The chip's own filter adds a little."""
        self._convert(0, np.zeros((1, 2), np.int32))  # Compiles the kernels before any frame waits on them.

    def start(self) -> None:
        self._begin()
        self._chip.start()
        self._capture.open()

    def read(self) -> Samples:
        began_s = self._board.now_s()
        if chunk := self._capture.read():
            self._silent_s, self._heard = 0.0, True
            for lost, frames in self._loss_detector.place(chunk):
                self._convert(lost, frames)
                self.read_s = chunk.arrived_s  # It may have waited in the ring while this process stalled.
        else:
            # A long wait means that this process was stopped, not that the card was.
            self._silent_s += min(self._board.now_s() - began_s, self._block_s + 0.2)
            self._check_clock()
        # Samples at a wrong rate must never pass for EEG, so the first wait until the rate is known.
        if not (self._ready and self._loss_detector.rate_checked):
            return np.empty((len(self.channels), 0))
        ready, self._ready = self._ready, []
        return (ready[0] if len(ready) == 1 else np.hstack(ready)) * self._full_scale_uv

    def stop(self) -> None:
        # The card goes first: it may need its clock in order to stop.
        self._capture.close()
        self._chip.stop()

    def figures(self) -> dict[str, object]:
        return {
            "audio_rate_hz": self._audio_hz,
            "delay_s": self.delay_s,
            "overruns": self._overruns,
            "lost_frames": self._lost_frames,
        }

    def _begin(self) -> None:
        # Only faster rates have room for a pilot tone, and a wide band costs delay.
        pass_hz = _EEG_TOP_HZ if self.rate_hz < 500 else _PILOT_SHARE * self.rate_hz
        factor = round(self._audio_hz / self.rate_hz)
        self._decimator = Decimator(self._audio_hz, factor, pass_hz, len(self.channels))
        self._loss_detector = CaptureLossDetector(self._audio_hz, self._block_s)
        self._ready = []
        self._heard = False
        self._silent_s = 0.0
        self._flat_frames = 0

    def _convert(self, lost: int, frames: Frames) -> None:
        if lost:
            self._overruns += 1
            self._skip(lost)
        while len(frames):
            live, dead, self._flat_frames = _live_then_dead(frames, self._flat_frames)
            self._ready.append(self._decimator.process(frames[:live]))
            if self._flat_frames > DEAD_LINE_S * self._audio_hz:
                level = "high" if frames[live, 0] < 0 else "low"
                raise RunError(
                    f"The WM8737's data line is stuck {level}, though its clocks run. "
                    "Check the wire from ADCDAT to GPIO20, and the chip's analog supply."
                )
            if dead:
                self._skip(dead)
            frames = frames[live + dead :]

    def _skip(self, frames: int) -> None:
        self._lost_frames += frames
        self._ready.append(self._decimator.skip(frames))

    def _check_clock(self) -> None:
        if self._heard and self._silent_s > NO_FRAMES_S:
            raise RunError(
                "The WM8737's clocks stopped, as they do when the chip resets. "
                "Check its supply, its MCLK oscillator, and the BCLK (GPIO18) and ADCLRC (GPIO19) wires."
            )
        if self._silent_s > FIRST_FRAMES_S:
            raise RunError(
                "No I2S clock comes from the WM8737. Check its supply, its MCLK oscillator, the wires for "
                "BCLK (GPIO18), ADCLRC (GPIO19), SPI and chip select, and that MODE selects 3-wire control."
            )


def make(config: Config, board: Board) -> Wm8737Converter:
    return Wm8737Converter(config.wm8737, board, _rate_hz(config), block_s=block_s(config))


def make_model(config: Config, board: SimulatedBoard) -> tuple[Wm8737Converter, Electrodes]:
    settings, rate_hz = config.wm8737, _rate_hz(config)
    if settings.input == "acin":
        raise InputError("The WM8737's model has no ACIN pins. Set wm8737.input to input1.")
    electrodes = Electrodes(config, len(settings.channels), rate_hz, settings.audio_rate_hz)
    model = Wm8737Model(board, electrodes, bus=settings.bus, select=settings.select, mclk_hz=settings.mclk_hz)
    model.wired_input = int(settings.input.removesuffix("-dc")[-1])
    capture = ModelCapture(model.capture, board, block_s(config))
    converter = Wm8737Converter(settings, board, rate_hz, capture, block_s(config))
    electrodes.lead_in = round((SETTLE_S + converter.delay_s) * settings.audio_rate_hz)
    return converter, electrodes


def _rate_hz(config: Config) -> float:
    return config.wm8737.rate_hz or max(_EEG_RATE_HZ, FRONT_ENDS[config.run.sensor].least_rate_hz)


@kernel
def _live_then_dead(frames: Frames, flat: int) -> tuple[int, int, int]:
    """How many frames at the start are live, how many after those are dead, and `flat` at the end of both.

    `flat` counts the frames in a row whose 24-bit words are all zeros or all ones. A live converter always
    has noise, so from a few of those on the line is dead, however the frames are cut into chunks.
    """
    dead = 0
    for n in range(len(frames)):
        level = frames[n, 0] >> 31
        if frames[n, 0] >> 8 == level and frames[n, 1] >> 8 == level:
            flat += 1
            dead += flat >= _SHORTEST_DEAD_FRAMES
        elif dead:
            return n - dead, dead, flat
        else:
            flat = 0
    return len(frames) - dead, dead, flat
