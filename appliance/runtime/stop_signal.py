"""The signals that ask the process to stop."""

import _thread
import signal
import threading
from collections.abc import Callable


class StopSignal(threading.Event):
    is_by_person = False
    """True after Ctrl-C. The other signals may be part of a restart."""
    wake: Callable[[], None] | None = None
    """Called once it is set."""

    def set(self) -> None:
        super().set()
        if self.wake:
            self.wake()


def stop_on_signals() -> StopSignal:
    stop = StopSignal()

    def handle(number: int, _frame: object) -> None:
        stop.is_by_person |= number == signal.SIGINT
        # In a thread, because a handler that interrupts a wait on the event would find its lock taken.
        _thread.start_new_thread(stop.set, ())

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Respects nohup.
            signal.signal(number, handle)
    return stop
