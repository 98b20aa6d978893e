"""One growing BDF+ file, which other programs can open between any two writes."""

import math
import os
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from appliance.storage.bdf_annotations import encode_annotation, encode_stamp
from appliance.storage.bdf_header import (
    COUNT_OFFSET,
    SAMPLE_BYTES,
    SLOT_BYTES,
    Layout,
    encode_count,
    encode_header,
)
from appliance.storage.card import Card
from appliance.stream import GAP, PADDING, Annotation, Channel

UNFINISHED = ".part"  # Readers refuse a file with no records, so it has this suffix until it has one.

_PAGE_BYTES = 4096  # A kill can stop a write between two pages, but not inside one.
_SPARES_KEPT = 4096


@dataclass(slots=True)
class _Spare:
    """Unused room for annotations in a record that is already written."""

    offset: int
    size: int


@dataclass(slots=True)
class _Tal:
    """An encoded annotation, the record that it belongs in, and its place once it is written."""

    data: bytes
    record: int
    offset: int | None = None


class BdfFile:
    """Sample indices count from the start of this file."""

    def __init__(
        self, card: Card, name: str, layout: Layout, channels: Sequence[Channel], start: datetime
    ) -> None:
        self.name = name
        self.records = 0
        self._card = card
        self._layout = layout
        self._start_us = start.microsecond
        self._waiting: deque[_Tal] = deque()
        self._growing: dict[str, tuple[Annotation, list[_Tal]]] = {}  # The latest span of each text.
        self._gap_unsynced = False
        self._spares: deque[_Spare] = deque(maxlen=_SPARES_KEPT)
        self._fd = card.open(name + UNFINISHED)
        self._header = encode_header(layout, channels, start)

    def annotate(self, annotation: Annotation) -> None:
        """Queue an annotation for its own record, or the first after it that has room."""
        self._queue(annotation, growing=False)

    def extend_span(self, piece: Annotation) -> None:
        """Lengthen the span of this text that ends where the piece starts, or else begin one."""
        span, tals = self._growing.get(piece.text, (None, []))
        if span is None or span.start + span.length != piece.start:
            self._growing[piece.text] = piece, self._queue(piece, growing=True)
            return
        span = span._replace(length=span.length + piece.length)
        self._growing[span.text] = span, tals
        for tal, data in zip(tals, self._encode(span, growing=True), strict=True):
            tal.data = data
            if tal.offset is not None:
                self._card.write(self._fd, data, tal.offset)
                self._gap_unsynced |= span.text == GAP

    def append(self, counts: NDArray[np.int32], padding: int = 0) -> None:
        """Write whole records of (channel, sample) counts, of which the last `padding` are filler."""
        layout = self._layout
        by_record = counts.reshape(layout.channel_count, -1, layout.record_samples).swapaxes(0, 1)
        words = np.ascontiguousarray(by_record, "<i4").view(np.uint8).reshape(len(by_record), -1)
        records = np.zeros((len(words), layout.record_bytes), np.uint8)
        for byte in range(SAMPLE_BYTES):
            records[:, byte:-SLOT_BYTES:SAMPLE_BYTES] = words[:, byte::4]
        end = self.records * layout.record_samples + counts.shape[1]
        mark = b"".join(self._encode(Annotation(end - padding, PADDING, padding))) if padding else b""
        for row, slot in enumerate(records[:, -SLOT_BYTES:]):
            text = self._fill_slot(self.records + row, mark if row == len(records) - 1 else b"")
            slot[: len(text)] = np.frombuffer(text, np.uint8)
        if self._gap_unsynced:  # Or a power cut could keep the filler and lose its mark.
            self._card.sync(self._fd)
            self._gap_unsynced = False
        try:
            if not self.records:
                self._card.write(self._fd, self._header, 0)
            self._card.write(self._fd, records.tobytes(), layout.record_offset(self.records))
        finally:
            self._commit()

    def pad_for_annotations(self, last: NDArray[np.int32]) -> None:
        """Save every waiting annotation, if need be in records that only repeat the `last` counts."""
        self.use_spare_room()
        while self._waiting:
            self.append(last.repeat(self._layout.record_samples, axis=1), self._layout.record_samples)

    def use_spare_room(self) -> None:
        """Put waiting annotations into earlier records, so that a burst is saved as soon as its samples."""
        waiting = len(self._waiting)
        for spare in reversed(self._spares):
            if not self._waiting:
                break
            text = self._take(spare.offset, spare.size)
            self._card.write(self._fd, text, spare.offset)
            spare.offset += len(text)
            spare.size -= len(text)
        if len(self._waiting) < waiting:
            self._card.sync(self._fd)

    def close(self) -> None:
        try:
            if self.records:
                self._card.sync(self._fd)
            else:
                (self._card.folder / (self.name + UNFINISHED)).unlink(missing_ok=True)
        finally:
            self._card.release(self._fd)

    def _commit(self) -> None:
        """Count the whole records that were written, once they are on the card."""
        size = os.fstat(self._fd).st_size
        records = self._layout.whole_records(size)
        if size > self._layout.record_offset(records):
            os.ftruncate(self._fd, self._layout.record_offset(records))
        if records == self.records:
            return
        self._card.sync(self._fd)
        # The next sync carries the count: until then a power cut only leaves it a little low.
        self._card.write(self._fd, encode_count(records), COUNT_OFFSET)
        if not self.records:
            self._card.sync(self._fd)
            self._card.rename(self.name + UNFINISHED, self.name)
        self.records = records

    def _fill_slot(self, record: int, mark: bytes) -> bytes:
        text = encode_stamp(self._start_us + record * self._layout.record_us) + mark
        slot = self._layout.slot_offset(record)
        # Padding ends the file, so it also takes annotations whose samples never came.
        text += self._take(slot + len(text), SLOT_BYTES - len(text), math.inf if mark else record)
        offset = slot + len(text)
        self._spares.append(_Spare(offset, min(SLOT_BYTES - len(text), -offset % _PAGE_BYTES)))
        return text

    def _queue(self, annotation: Annotation, *, growing: bool) -> list[_Tal]:
        record = annotation.start // self._layout.record_samples
        tals = [_Tal(data, record) for data in self._encode(annotation, growing=growing)]
        self._waiting.extend(tals)
        return tals

    def _take(self, offset: int, room: int, last_record: float = math.inf) -> bytes:
        """As many waiting annotations as fit in the room at this offset."""
        text = b""
        while self._waiting:
            tal = self._waiting[0]
            if tal.record > last_record or len(text) + len(tal.data) > room:
                break
            tal.offset = offset + len(text)
            text += tal.data
            self._waiting.popleft()
        return text

    def _encode(self, annotation: Annotation, *, growing: bool = False) -> list[bytes]:
        onset_us = self._layout.time_us(annotation.start)
        end_us = self._layout.time_us(annotation.start + annotation.length)
        return encode_annotation(
            self._start_us + onset_us, end_us - onset_us, annotation.text, growing=growing
        )
