"""The chosen signals of one EDF or BDF file, read a few records at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.storage.readers.base import annotate, place, report_gaps
from appliance.storage.readers.edf_header import Header, Signal, counts
from appliance.storage.readers.edf_status import status_markers
from appliance.storage.readers.edf_timeline import read_timeline
from appliance.storage.readers.flags import Flag, as_flag
from appliance.stream import GAP, PADDING, Block, Channel, Samples


class EdfSignal:
    """Signals that share a rate. Spans marked as gaps are missing, and padding at the end is cut."""

    def __init__(self, header: Header, signals: Sequence[Signal], channels: tuple[Channel, ...]) -> None:
        self.rate_hz = header.rate_hz(signals[0])
        self._header = header
        self._signals = signals
        self._record_count, self._gaps, annotations = read_timeline(header, signals[0])
        self.channels = tuple(map(self._wide_enough, signals, channels))
        flags = (as_flag(place, signal.label) for place, signal in enumerate(header.signals))
        self._flags = [flag for flag in flags if flag and self._is_in_use(flag)]
        report_gaps(header.path, self._gaps, self.rate_hz)

        self.length = self._record_count * signals[0].samples_per_record + sum(g.length for g in self._gaps)
        for span in reversed(annotations):
            if span.text == PADDING and span.start + span.length >= self.length:
                self.length = min(self.length, span.start)
        # The row that each kind of span blanks: -1 is every row, and None a signal that is not read.
        rows: dict[str, int | None] = {f"missing {signal.label}": None for signal in header.signals}
        rows |= {f"missing {signal.label}": row for row, signal in enumerate(signals)} | {
            GAP: -1,
            PADDING: -1,
        }
        spans = [
            (a.start, a.start + a.length, rows[a.text]) for a in annotations if rows.get(a.text) is not None
        ]
        self._missing = np.array(spans, np.int64).reshape(-1, 3)
        self._annotations = [note for note in annotations if note.text not in rows]
        self._annotations += status_markers(header, self._record_count, signals[0], self._gaps)
        self._annotations.sort(key=lambda note: note.start)

    def blocks(self) -> Iterator[Block]:
        pieces = map(self._values, self._header.records(self._record_count))
        return annotate(self._without_filling(place(pieces, self._gaps)), self._annotations, self.length)

    def _wide_enough(self, signal: Signal, channel: Channel) -> Channel:
        """Some files hold counts beyond their stated range, which a copy in that range would clip."""
        size = self._header.sample_bytes
        lowest, highest = -(2 ** (8 * size - 1)), 2 ** (8 * size - 1) - 1
        if channel.digital_min <= lowest + 1 and channel.digital_max >= highest:
            return channel
        pieces = (
            counts(records[:, signal.span], size) for records in self._header.records(self._record_count)
        )
        if all(channel.digital_min <= piece.min() and piece.max() <= channel.digital_max for piece in pieces):
            return channel
        low, high = (
            channel.physical_min + (end - channel.digital_min) * channel.step for end in (lowest, highest)
        )
        return Channel(channel.name, low, high, lowest, highest, channel.unit)

    def _is_in_use(self, flag: Flag) -> bool:
        """Whether a flag belongs to these signals, and passes any of their samples."""
        signal, size = self._header.signals[flag.place], self._signals[0].samples_per_record
        if signal in self._signals or not signal.has_range or signal.samples_per_record != size:
            return False
        return not all(self._flagged(each, flag).all() for each in self._header.records(self._record_count))

    def _flagged(self, records: NDArray[np.uint8], flag: Flag) -> NDArray[np.bool_]:
        return flag.are_missing(np.rint(self._header.values(records, self._header.signals[flag.place])))

    def _values(self, records: NDArray[np.uint8]) -> Samples:
        values = np.empty((len(self.channels), len(records) * self._signals[0].samples_per_record))
        for row, signal, channel in zip(values, self._signals, self.channels, strict=True):
            row[:] = self._header.values(records, signal, channel)
        for flag in self._flags:
            values[:, self._flagged(records, flag)] = np.nan
        return values

    def _without_filling(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for start, samples, _ in blocks:
            if start >= self.length:
                return
            samples = np.ascontiguousarray(samples[:, : self.length - start])
            is_here = (self._missing[:, 0] < start + samples.shape[1]) & (self._missing[:, 1] > start)
            for first, end, row in self._missing[is_here].tolist():
                samples[slice(None) if row < 0 else row, max(first - start, 0) : end - start] = np.nan
            yield Block(start, samples)
