"""A thread behind a bounded queue: how anything slow hangs off the side of the loop."""

import logging
import queue
import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from appliance.errors import RunError

log = logging.getLogger(__name__)

Item = TypeVar("Item")

GATHER_S = 0.5  # Waking for a batch costs far less than waking for each block.
_BLOCKING_CAPACITY = 4


class Worker(Generic[Item]):
    """Hands batches of items to `consume`, then calls `finish`. After an error it discards its items.

    A blocking worker makes `put` wait for room. That is for replays, which have no deadline to keep.
    """

    def __init__(
        self,
        name: str,
        consume: Callable[[list[Item]], None],
        finish: Callable[[], None],
        *,
        capacity: int,
        blocking: bool,
    ) -> None:
        self.error: RunError | None = None
        self.overflows = 0
        self._consume = consume
        self._finish = finish
        self._blocking = blocking
        self._queue: queue.Queue[Item | None] = queue.Queue(_BLOCKING_CAPACITY if blocking else capacity)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def put(self, item: Item) -> bool:
        """False if the queue was full, and the item dropped."""
        try:
            self._queue.put(item, block=self._blocking)
        except queue.Full:
            if not self.overflows:
                log.warning("The %s cannot keep up, so some data are lost.", self._thread.name)
            self.overflows += 1
            return False
        return True

    def close(self) -> None:
        """Wait until all that was put has been consumed."""
        self._closing.set()
        self._queue.put(None)
        self._thread.join()

    def _work(self) -> None:
        while True:
            taken = [self._queue.get()]
            taken += [self._queue.get() for _ in range(self._queue.qsize())]
            batch = [item for item in taken if item is not None]
            if batch and not self.error:
                self._attempt(self._consume, batch)
            if taken[-1] is None:
                self._attempt(self._finish)
                return
            if not self._blocking:
                self._closing.wait(GATHER_S)

    def _attempt(self, step: Callable[..., None], *arguments: object) -> None:
        try:
            step(*arguments)
        except Exception as error:  # A thread that died would leave the loop waiting, and nobody told.
            if not self.error:
                known = isinstance(error, RunError)
                self.error = RunError(str(error) if known else f"The {self._thread.name} failed: {error!r}.")
                log.error("%s", self.error)
