"""A thread behind a bounded queue: how anything slow hangs off the side of the loop."""

import logging
import threading
from collections import deque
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
    With `takes_empty`, `consume` is also called each time that nothing has come.
    """

    def __init__(
        self,
        name: str,
        consume: Callable[[list[Item]], None],
        finish: Callable[[], None],
        *,
        capacity: int,
        blocking: bool,
        takes_empty: bool = False,
    ) -> None:
        self.error: RunError | None = None
        self.overflows = 0
        self._consume = consume
        self._finish = finish
        self._capacity, self._takes_empty = capacity, takes_empty
        self._room = threading.Semaphore(_BLOCKING_CAPACITY) if blocking else None
        self._items: deque[Item] = deque()  # It needs no lock, and wakes nobody.
        self._is_closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def put(self, item: Item) -> bool:
        """False if the queue was full, and the item dropped."""
        if self._room:
            self._room.acquire()
            self._items.append(item)
            self._wake.set()
        elif len(self._items) < self._capacity:
            self._items.append(item)
        else:
            if not self.overflows:
                log.warning("The %s cannot keep up, so some data are lost.", self._thread.name)
            self.overflows += 1
            return False
        return True

    def close(self) -> None:
        """Wait until all that was put has been consumed."""
        self._is_closing = True
        self._wake.set()
        self._thread.join()

    def _work(self) -> None:
        is_last = False
        while not is_last:
            self._wake.wait(GATHER_S)
            self._wake.clear()
            is_last = self._is_closing
            batch = [self._items.popleft() for _ in range(len(self._items))]
            if batch and self._room:
                self._room.release(len(batch))
            if (batch or self._takes_empty) and not self.error:
                self._attempt(self._consume, batch)
        self._attempt(self._finish)

    def _attempt(self, step: Callable[..., None], *arguments: object) -> None:
        try:
            step(*arguments)
        except Exception as error:  # A thread that died would leave the loop waiting, and nobody told.
            if not self.error:
                known = isinstance(error, RunError)
                self.error = RunError(str(error) if known else f"The {self._thread.name} failed: {error!r}.")
                log.error("%s", self.error)
