"""The runs of a wearable that was started by hand. The base may stop one and start the next."""

import threading
from collections.abc import Iterator

from appliance.config.schema import Config
from appliance.runtime.radio.setup import with_own_wav


class HandRuns:
    """Gives each run's config and the event that stops it. Ends when a run ends of itself, or on `leave`."""

    def __init__(self, config: Config, leave: threading.Event) -> None:
        self.config = config
        self.busy = True
        self._leave = leave
        self._stop = threading.Event()
        self._ordered = False
        self._changed = threading.Condition()
        threading.Thread(target=self._watch, name="signals", daemon=True).start()

    def __iter__(self) -> Iterator[tuple[Config, threading.Event]]:
        count = 0
        while not self._leave.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self.busy or self._leave.is_set())
                if self._leave.is_set():
                    return
                self._stop, self._ordered = threading.Event(), False
            yield with_own_wav(self.config, count), self._stop
            count += 1
            if not self._ordered:
                return

    def restart(self) -> None:
        self._order(busy=True)

    def stop(self) -> None:
        self._order(busy=False)

    def _order(self, *, busy: bool) -> None:
        with self._changed:
            self.busy, self._ordered = busy, True
            self._stop.set()
            self._changed.notify_all()

    def _watch(self) -> None:
        self._leave.wait()
        self.stop()
