"""What both ends of the link do: keep the chip set up, count bad frames, and turn in a thread."""

import contextlib
import logging
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator

from appliance.config.radio import Radio
from appliance.errors import InputError, RunError
from appliance.link.frames import ForgedError, FrameError, ReplayedError
from drivers.board import Board, DeviceError
from drivers.nrf24l01 import Nrf24l01, Wiring

log = logging.getLogger(__name__)

VERIFY_EVERY_S = 0.5
RETRY_S = 1.0
_QUIET_S = 60.0  # A fault that comes back within this time is not logged again.
_DROPPED = {FrameError: "foreign", ForgedError: "forged", ReplayedError: "replayed"}


class RadioEnd(ABC):
    """All of its work is in `poll`, which takes its time from the board."""

    def __init__(self, board: Board, settings: Radio) -> None:
        self.channel = settings.channel
        self.fault: str | None = None
        self.counts = Counter(dict.fromkeys([*_DROPPED.values(), "chip_faults"], 0))
        self._board = board
        self._chip = Nrf24l01(
            board,
            Wiring(
                bus=settings.bus, select=settings.select, ce_pin=settings.ce_pin, irq_pin=settings.irq_pin
            ),
        )
        self._read_key: Callable[[], bytes] | None = None
        self._is_set_up = False
        self._retry_at_s = self._verify_at_s = self._log_at_s = 0.0
        self._closing = threading.Event()

    def poll(self) -> float:
        """Do what is due. Gives how long there is nothing to do, unless the chip or a run has news."""
        now_s = self._board.now_s()
        try:
            if not self._is_set_up and now_s >= self._retry_at_s:
                self._retry_at_s = now_s + RETRY_S
                self._start()
            elif self._is_set_up and now_s >= self._verify_at_s:
                self._verify_at_s = now_s + VERIFY_EVERY_S
                self._chip.verify()
            self._keep_house(now_s)
            return self._work(self._board.now_s()) if self._is_set_up else self._retry_at_s - now_s
        except (DeviceError, InputError) as error:
            self._fail(error)
            return 0.0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._turn, name="radio", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._closing.set()
            thread.join()

    def require_chip(self) -> None:
        """Before `running`, when someone is watching: a chip that is not there is then an error."""
        try:
            self._start()
        except DeviceError as error:
            self.stop()
            raise RunError(str(error)) from None

    def await_key(self, read: Callable[[], bytes]) -> None:
        """Before `running`: stay off the air until `read` gives the key, and no longer raises InputError."""
        self._read_key = read

    def stop(self) -> None:
        self._is_set_up = False
        self._chip.stop()

    @abstractmethod
    def _use_key(self, key: bytes) -> None: ...

    @abstractmethod
    def _set_up(self) -> None: ...

    @abstractmethod
    def _keep_house(self, now_s: float) -> None:
        """What must go on with or without a chip."""

    @abstractmethod
    def _work(self, now_s: float) -> float: ...

    def _wait(self, seconds: float) -> None:
        self._chip.wait(seconds)

    @contextlib.contextmanager
    def _dropping_bad_frames(self) -> Iterator[None]:
        try:
            yield
        except FrameError as error:
            self.counts[_DROPPED[type(error)]] += 1

    def _start(self) -> None:
        if self._read_key:
            self._use_key(self._read_key())
            self._read_key = None
        self._set_up()
        self._is_set_up, self.fault = True, None

    def _fail(self, error: Exception) -> None:
        self.stop()
        self.counts["chip_faults"] += self._read_key is None
        self.fault, now_s = str(error), self._board.now_s()
        if now_s >= self._log_at_s:
            log.error("%s Setting it up again.", error)
        self._log_at_s = now_s + _QUIET_S

    def _turn(self) -> None:
        while not self._closing.is_set():
            try:
                wait_s = max(0.0, self.poll())
                if self._is_set_up:
                    self._wait(wait_s)
                else:
                    self._closing.wait(wait_s)
            except Exception as error:  # A thread that died would end the link for the night.
                self._fail(RunError(f"The radio failed: {error!r}."))
        self.stop()
