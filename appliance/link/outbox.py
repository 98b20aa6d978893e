"""A wearable's backlog of one run, and the order in which it goes out."""

import heapq
import math
import secrets
from collections import deque

from appliance.link.frames import BACKLOG_S, BODY_BYTES, PIECE_VALUES, Receipt, pack_piece, pieces_per_s
from appliance.link.keys import STREAM_ID_BYTES
from appliance.link.notes import Description, End, Note, pack_note
from appliance.stream import Samples

LIVE_S = 0.15
"""A piece that is older than this waits behind the newer ones."""
RESEND_S = 0.6  # Longer than a receipt can have waited in the base's chip.


class Outbox:
    """The run's threads call `add`, `tell` and `end`, which only append. The rest is the radio's."""

    def __init__(self, description: Description | None = None) -> None:
        """With no description it stands for the time between two runs."""
        self.stream_id = secrets.token_bytes(STREAM_ID_BYTES)
        self.description = description
        self.oldest = self.count = self.samples = self.expired = 0
        self.ended = description is None
        self.notes: deque[Note] = deque()
        """Those that the base has not confirmed."""
        per_s = pieces_per_s(len(description.channels), description.rate_hz) if description else 0
        self._live_pieces, self._backlog_pieces = math.ceil(LIVE_S * per_s), math.ceil(BACKLOG_S * per_s)
        self._values: list[float] = []
        self._pieces: dict[int, bytes] = {}
        self._next = 0
        self._owed: list[int] = []  # A heap.
        self._acked_s: dict[int, float] = {}

    @property
    def delivered(self) -> bool:
        return self.ended and self.oldest == self.count and not self.notes

    def add(self, counts: Samples) -> None:
        self._values += counts.T.ravel().tolist()
        self.samples += counts.shape[1]
        whole = len(self._values) - len(self._values) % PIECE_VALUES
        for first in range(0, whole, PIECE_VALUES):
            self._append(self._values[first : first + PIECE_VALUES])
        del self._values[:whole]

    def tell(self, note: Note) -> None:
        self.notes.append(note)

    def end(self) -> None:
        if self._values:
            self._append(self._values)
        self.tell(End(self.samples))
        self.ended = True

    def expire(self) -> None:
        if (oldest := self.count - self._backlog_pieces) > self.oldest:
            self.expired += sum(number not in self._acked_s for number in range(self.oldest, oldest))
            self._forget_before(oldest)
        while self._next < self.count - self._live_pieces:
            heapq.heappush(self._owed, self._next)
            self._next += 1

    def live(self) -> tuple[int, bytes] | None:
        return (self._next, self._pieces[self._next]) if self._next < self.count else None

    def owed(self) -> tuple[int, bytes] | None:
        """The oldest first: the base's recording waits for it, and it is the next to expire."""
        while self._owed and self._owed[0] in self._acked_s:
            heapq.heappop(self._owed)
        return (self._owed[0], self._pieces[self._owed[0]]) if self._owed else None

    def acked(self, number: int, now_s: float) -> None:
        if number >= self.oldest:
            self._acked_s[number] = now_s
        self._next = max(self._next, number + 1)

    def take_receipt(self, receipt: Receipt, now_s: float) -> None:
        self._forget_before(min(receipt.settled, self.count))
        for number in range(receipt.settled, receipt.settled + receipt.lacking):
            if now_s - self._acked_s.get(number, now_s) > RESEND_S:
                del self._acked_s[number]
                heapq.heappush(self._owed, number)

    def _append(self, values: list[float]) -> None:
        self._pieces[self.count] = pack_piece(values)
        self.count += 1

    def _forget_before(self, oldest: int) -> None:
        for number in range(self.oldest, oldest):
            del self._pieces[number]
            self._acked_s.pop(number, None)
        self.oldest = max(self.oldest, oldest)
        self._next = max(self._next, self.oldest)
        while self._owed and self._owed[0] < self.oldest:
            heapq.heappop(self._owed)


class NoteSender:
    """One link's notes: the description, then each that the base has not confirmed."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._lines: deque[tuple[int, bool]] = deque()  # Where each ends, and whether the outbox holds it.
        self._chunks: dict[int, bytes] = {}
        self._confirmed = self._next = self._count = self._taken = 0
        self._progress_s = 0.0
        if outbox.description:
            self._cut(outbox.description, False)

    def due(self) -> tuple[int, bytes] | None:
        if self._next == self._count and self._taken < len(self._outbox.notes):
            self._cut(self._outbox.notes[self._taken], True)
        return (self._next, self._chunks[self._next]) if self._next < self._count else None

    def acked(self, number: int) -> None:
        self._next = max(self._next, number + 1)

    def take_receipt(self, receipt: Receipt, now_s: float) -> None:
        confirmed = max(self._confirmed, min(receipt.notes, self._count))
        for number in range(self._confirmed, confirmed):
            del self._chunks[number]
        if confirmed > self._confirmed or confirmed >= self._next:
            self._progress_s = now_s
        self._confirmed, self._next = confirmed, max(self._next, confirmed)
        while self._lines and self._lines[0][0] <= confirmed:
            if self._lines.popleft()[1]:
                self._outbox.notes.popleft()
                self._taken -= 1
        if now_s - self._progress_s > RESEND_S:
            self._next, self._progress_s = confirmed, now_s

    def _cut(self, note: Note, is_held: bool) -> None:
        line = pack_note(note)
        for first in range(0, len(line), BODY_BYTES):
            self._chunks[self._count] = line[first : first + BODY_BYTES]
            self._count += 1
        self._lines.append((self._count, is_held))
        self._taken += is_held
