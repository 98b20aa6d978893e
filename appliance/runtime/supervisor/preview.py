"""Shows the signal and the contact of an idle unit, and keeps nothing."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable

from appliance.runtime.loop import Loop, Step
from appliance.runtime.problems import explained
from appliance.runtime.supervisor.role import Opened
from appliance.sources.base import LONG_BLOCK_S, paced, with_gaps_filled

LEASE_S = 10.0
"""It ends this long after it was last asked for, so that a page that has gone costs no power."""
RETRY_S = 2.0
_HUNG_S = 60.0
_KEPT_STEPS = 128


class SignalPreview:
    """The preview reads the source in a thread of its own. Any thread may read its attributes."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.loop: Loop | None = None
        self.recent: deque[Step] = deque(maxlen=_KEPT_STEPS)
        self.problem: str | None = None
        self.battery_percent: float | None = None
        self.is_active = False
        """True until it has let go of the source."""
        self._wake = wake
        self._wanted_until_s = self._stopped_s = 0.0
        self._stop = threading.Event()

    @property
    def is_stopping(self) -> bool:
        return self.is_active and self._stop.is_set()

    @property
    def is_hung(self) -> bool:
        return self.is_stopping and time.monotonic() - self._stopped_s > _HUNG_S

    def show(self, open_input: Callable[[], Opened]) -> None:
        """Begin it, or prolong it."""
        self._wanted_until_s = time.monotonic() + LEASE_S
        if not self.is_active:
            self.is_active, self.problem, self.battery_percent = True, None, None
            self._stop.clear()
            threading.Thread(target=self._work, args=(open_input,), name="preview", daemon=True).start()

    def expire(self) -> None:
        if time.monotonic() >= self._wanted_until_s:
            self.stop()

    def stop(self) -> None:
        if not self._stop.is_set():
            self._stopped_s = time.monotonic()
            self._stop.set()

    def _work(self, open_input: Callable[[], Opened]) -> None:
        while not self.is_stopping:
            try:
                self._follow(open_input())
            except Exception as error:
                self.problem = explained(error, "The preview")
            self.recent.clear()
            self._stop.wait(RETRY_S)
        self.loop, self.is_active = None, False
        self._wake()

    def _follow(self, opened: Opened) -> None:
        source = opened.source
        self.loop = loop = Loop(opened.config, source.rate_hz, source.channels)
        with contextlib.closing(source.blocks()) as delivered:
            blocks = with_gaps_filled(delivered)
            for block in blocks if source.live else paced(blocks, source.rate_hz, LONG_BLOCK_S):
                self.problem = source.problem or (None if self.recent else self.problem)
                if block.samples_uv.shape[1]:
                    self.problem, self.battery_percent = source.problem, source.battery_percent
                    self.recent.append(loop.process(block))
                if self.is_stopping:
                    return
