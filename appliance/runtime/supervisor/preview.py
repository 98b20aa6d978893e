"""Shows the signal and the contact of an idle unit, and keeps nothing."""

import contextlib
import math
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
    """It reads the source in a thread of its own. Any thread may read its attributes."""

    def __init__(self, open_input: Callable[[], Opened], wake: Callable[[], None]) -> None:
        self.loop: Loop | None = None
        self.recent: deque[Step] = deque(maxlen=_KEPT_STEPS)
        self.problem: str | None = None
        self.battery_percent: float | None = None
        self.has_ended = False
        """True once it has let go of the source."""
        self._stopped_s = math.inf
        self._stop = threading.Event()
        self.renew()
        threading.Thread(target=self._work, args=(open_input, wake), name="preview", daemon=True).start()

    @property
    def is_stopping(self) -> bool:
        return self._stop.is_set()

    @property
    def is_hung(self) -> bool:
        return time.monotonic() - self._stopped_s > _HUNG_S

    @property
    def is_wanted(self) -> bool:
        return time.monotonic() < self._wanted_until_s

    def renew(self) -> None:
        self._wanted_until_s = time.monotonic() + LEASE_S

    def stop(self) -> None:
        self._stopped_s = min(self._stopped_s, time.monotonic())
        self._stop.set()

    def _work(self, open_input: Callable[[], Opened], wake: Callable[[], None]) -> None:
        while not self.is_stopping:
            try:
                self._follow(open_input())
            except Exception as error:
                self.problem = explained(error, "The preview")
            self.recent.clear()
            self._stop.wait(RETRY_S)
        self.has_ended = True
        wake()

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
