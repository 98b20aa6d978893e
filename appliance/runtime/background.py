"""Work that may stall, done away from the thread that needs its result."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Result = TypeVar("Result")


class Background(Generic[Result]):
    """Runs one call at a time, in a thread that cannot hold up the end of the process."""

    def __init__(self, name: str, every_s: float = 0.0) -> None:
        self._name = name
        self._every_s = every_s
        self._thread: threading.Thread | None = None
        self._outcome: Result | Exception | None = None
        self._due_s = 0.0

    @property
    def is_busy(self) -> bool:
        """True from the start of a call until `take` has given its outcome."""
        return self._thread is not None

    def start(self, call: Callable[[], Result]) -> None:
        """Does nothing while it is busy, or within `every_s` of the last start."""

        def work() -> None:
            try:
                self._outcome = call()
            except Exception as error:
                self._outcome = error

        if not self.is_busy and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self._every_s
            self._thread = threading.Thread(target=work, name=self._name, daemon=True)
            self._thread.start()

    def take(self) -> Result | Exception | None:
        """What the call gave or raised, once. None until it has ended."""
        if not self._thread or self._thread.is_alive():
            return None
        self._thread = None
        return self._outcome
