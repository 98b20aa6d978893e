"""What the base has of one run of one wearable."""

import math
import threading
from collections import deque

import numpy as np

from appliance.link.frames import BACKLOG_S, MAX_LACKING, MAX_PIECES_PER_S, PIECE_VALUES, ReplayedError
from appliance.link.notes import Description, End, Marker
from appliance.stream import Annotation, Samples

_KEPT_PIECES = round(2 * BACKLOG_S * MAX_PIECES_PER_S)  # Reached only if nobody reads.
_KEPT_MARKERS = 100_000


class Inbox:
    """The radio's thread fills it, and one other reads it. Samples are numbered as on the wearable."""

    def __init__(self, stream_id: bytes, oldest: int) -> None:
        self.stream_id = stream_id
        self.description: Description | None = None
        self.markers: deque[Annotation] = deque(maxlen=_KEPT_MARKERS)
        self.length: int | None = None
        """In samples, once the run has ended."""
        self.abandoned = False
        """True once nothing more can come."""
        self.silent = False
        self.settled = oldest
        """Every piece before this one has come, or never will."""
        self.filled = 0
        self.changed = threading.Condition()
        self._pieces: dict[int, list[float]] = {}
        self._first = oldest
        self._reach = oldest * PIECE_VALUES  # In values.
        self._last_marker = -1
        self._released = 0

    def add(self, number: int, counts: list[float]) -> None:
        with self.changed:
            if number < self.settled or number in self._pieces:
                raise ReplayedError
            self._pieces[number] = counts
            self.filled += number * PIECE_VALUES < self._reach
            self._reach = max(self._reach, number * PIECE_VALUES + len(counts))
            self.give_up_before(number - _KEPT_PIECES)
            self._forget_before(number - _KEPT_PIECES)

    def take_note(self, note: Description | Marker | End) -> None:
        with self.changed:
            if isinstance(note, Description):
                self.description = self.description or note
            elif isinstance(note, End):
                self.length = note.samples
            elif note.serial > self._last_marker:
                self._last_marker = note.serial
                self.markers.append(Annotation(note.start, note.text, note.length))
            self.changed.notify_all()

    def give_up_before(self, oldest: int) -> None:
        with self.changed:
            self.settled = max(self.settled, oldest)
            while self.settled in self._pieces:
                self.settled += 1
            self.changed.notify_all()

    def abandon(self) -> None:
        with self.changed:
            self.abandoned = True
            self.changed.notify_all()

    def lacking(self) -> int:
        with self.changed:
            return next((n for n in range(MAX_LACKING) if self.settled + n in self._pieces), MAX_LACKING)

    # For the reader, once there is a description

    @property
    def first_sample(self) -> int:
        return math.ceil(self._first * PIECE_VALUES / self._width)

    @property
    def live_end(self) -> int:
        """Past the newest whole sample."""
        return self._reach // self._width if self.length is None else self.length

    @property
    def settled_end(self) -> int:
        """No sample before this one will change."""
        end = self.live_end
        return end if self.abandoned else min(self.settled * PIECE_VALUES // self._width, end)

    @property
    def has_samples(self) -> bool:
        """Whether there are any that have not been released."""
        return self.live_end > max(self.first_sample, self._released)

    @property
    def finished(self) -> bool:
        return self.abandoned or self.settled_end == self.length

    def counts(self, start: int, end: int) -> Samples:
        """(channel, sample), with NaN for what has not come."""
        first, last = start * self._width // PIECE_VALUES, math.ceil(end * self._width / PIECE_VALUES)
        values = np.full((last - first, PIECE_VALUES), np.nan)
        for row, number in enumerate(range(first, last)):
            if piece := self._pieces.get(number):
                values[row, : len(piece)] = piece
        skipped = start * self._width - first * PIECE_VALUES
        wanted = values.ravel()[skipped : skipped + (end - start) * self._width]
        return np.ascontiguousarray(wanted.reshape(-1, self._width).T)

    def release(self, end: int) -> None:
        """The samples before this one are needed no more."""
        with self.changed:
            self._released = end
            self.give_up_before(end * self._width // PIECE_VALUES)
            self._forget_before(end * self._width // PIECE_VALUES)

    @property
    def _width(self) -> int:
        return len(self.description.channels) if self.description else 1

    def _forget_before(self, first: int) -> None:
        if first - self._first > len(self._pieces):
            self._pieces = {number: piece for number, piece in self._pieces.items() if number >= first}
        else:
            for number in range(self._first, first):
                self._pieces.pop(number, None)
        self._first = max(self._first, first)
