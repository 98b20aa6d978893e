"""lgpio's thread for software PWM. From the first output on it wakes 50 times a second, even with no PWM.

lgpio has no call to stop it, but exports the lock that it takes on each turn. A write to a pin needs no lock.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


class PwmThread:
    """Pauses that thread by holding its lock. It is not thread-safe, and does nothing without lgpio."""

    def __init__(self) -> None:
        self.may_pause = self.has_had_work = False
        self._paused: ctypes.CDLL | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Around each call that sets a pin up or frees it, since those take the lock too."""
        if self._paused:
            self._paused.lgPthTxUnlock()
            self._paused = None
        try:
            yield
        finally:
            if self.may_pause and not self.has_had_work:
                with suppress(KeyError, AttributeError, OSError):
                    library = ctypes.CDLL(sys.modules["_lgpio"].__file__)
                    library.lgPthTxLock()
                    self._paused = library
