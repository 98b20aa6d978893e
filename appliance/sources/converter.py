"""A converter as a source: when it fails, time goes on as a gap while it is set up again."""

import logging
from collections.abc import Callable, Generator
from typing import Protocol

import numpy as np

from appliance.errors import RunError
from appliance.sources.base import Source
from appliance.stream import Block, Channel, Samples
from drivers.board import Board, DeviceError
from drivers.pilot import Pilot

log = logging.getLogger(__name__)

RETRY_S = 1.0
FIRST_TRIES = 3
_TICK_S = 0.1


class Converter(Protocol):
    """Building one checks its settings and touches no hardware. Its faults are DeviceError or RunError.

    One whose samples can wait in a queue has `read_s`: the board's time when it read the last one given.
    """

    rate_hz: float
    channels: tuple[Channel, ...]
    delay_s: float

    def start(self) -> None:
        """Open the buses, set the chip up from reset, and begin converting. May follow `stop`."""

    def read(self) -> Samples:
        """The next µV, with NaN for each lost sample. Waits for a block of them, and at most 0.5 s."""

    def stop(self) -> None:
        """Power down and close. Never raises, and is safe at any point."""

    def figures(self) -> dict[str, object]:
        """Counts over all starts, for the recording."""


class ConverterSource(Source):
    live = True

    def __init__(
        self,
        converter: Converter,
        board: Board,
        *,
        pilot: Pilot | None = None,
        ended: Callable[[], bool] = lambda: False,
    ) -> None:
        self.rate_hz = converter.rate_hz
        self.channels = converter.channels
        # The clock counts to the sample after the newest.
        self.delay_s = converter.delay_s - 1 / self.rate_hz
        self._converter = converter
        self._board = board
        self._pilot = pilot
        self._ended = ended
        self._failures = 0
        self._index = 0
        self._last_good = (0, 0.0)  # An index, and when it was reached.

    def blocks(self) -> Generator[Block, None, None]:
        try:
            samples_uv = self._first_samples()
            while True:
                yield self._block(samples_uv)
                if self._ended():
                    return
                try:
                    samples_uv = self._read()
                except (DeviceError, RunError) as error:
                    samples_uv = yield from self._recover(error)
        finally:
            self._converter.stop()
            if self._pilot:
                self._pilot.stop()

    def figures(self) -> dict[str, object]:
        return {"failures": self._failures, **self._converter.figures()}

    def _block(self, samples_uv: Samples) -> Block:
        block = Block(self._index, samples_uv)
        self._index += samples_uv.shape[1]
        return block

    def _read(self) -> Samples:
        samples_uv = self._converter.read()
        if samples_uv.size:
            self._last_good = (self._index + samples_uv.shape[1], self._read_s())
        return samples_uv

    def _read_s(self) -> float:
        return getattr(self._converter, "read_s", None) or self._board.now_s()

    def _restart(self) -> Samples:
        """Set the converter up, and wait for proof that it converts."""
        self._converter.stop()
        if self._pilot:
            self._pilot.start()
        self._converter.start()
        while not (samples_uv := self._converter.read()).size:
            pass
        return samples_uv

    def _first_samples(self) -> Samples:
        """Hardware that is not there at the start is an error, since someone may be watching."""
        for tries_left in reversed(range(FIRST_TRIES)):
            try:
                samples_uv = self._restart()
            except (DeviceError, RunError) as error:
                if not tries_left:
                    raise RunError(f"{error} Tried {FIRST_TRIES} times.") from error
                self._board.sleep(RETRY_S)
            else:
                break
        self._last_good = (samples_uv.shape[1], self._read_s())
        return samples_uv

    def _recover(self, error: Exception) -> Generator[Block, None, Samples]:
        self._failures += 1
        self.problem = str(error)
        log.error("%s Recording a gap, and setting it up again.", error)
        while not self._ended():
            try:
                samples_uv = self._restart()
            except (DeviceError, RunError) as again:
                self.problem = str(again)
                for _ in range(round(RETRY_S / _TICK_S)):
                    self._board.sleep(_TICK_S)
                    yield self._gap(self._board.now_s(), 0)
            else:
                read_s = self._read_s()
                gap = self._gap(read_s, samples_uv.shape[1])
                self._last_good = (self._index + samples_uv.shape[1], read_s)
                log.warning("The converter works again.")
                yield gap  # With the problem still set, or one that is mended at once would go untold.
                self.problem = None
                return samples_uv
        return np.empty((len(self.channels), 0))

    def _gap(self, until_s: float, less: int) -> Block:
        """The samples that should have come by then, but for the last `less`."""
        index, at_s = self._last_good
        due = index + round((until_s - at_s) * self.rate_hz) - less
        return self._block(np.full((len(self.channels), max(0, due - self._index)), np.nan))
