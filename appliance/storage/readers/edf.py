"""The chosen signals of one EDF or BDF file, read a few records at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.storage.readers.base import annotate, place, report_gaps
from appliance.storage.readers.edf_header import Header, Signal, counts
from appliance.storage.readers.edf_status import status_markers
from appliance.storage.readers.edf_timeline import read_timeline
from appliance.storage.readers.flags import Flag, as_flag
from appliance.stream import GAP, PADDING, Annotation, Block, Channel, Samples


class EdfSignal:
    """Signals that share a rate. Spans marked as gaps are missing, and padding at the end is cut."""

    def __init__(self, header: Header, signals: Sequence[Signal], channels: tuple[Channel, ...]) -> None:
        self.rate_hz = header.rate_hz(signals[0])
        self._header = header
        self._signals = signals
        self._record_count, self._gaps, annotations = read_timeline(header, signals[0])
        self.channels = self._wide_enough(channels)
        flags = (as_flag(place, signal.label) for place, signal in enumerate(header.signals))
        self._flags = [flag for flag in flags if flag and self._is_in_use(flag)]
        report_gaps(header.path, self._gaps, self.rate_hz)

        self.length = self._record_count * signals[0].samples_per_record + sum(g.length for g in self._gaps)
        for span in reversed(annotations):
            if span.text == PADDING and span.start + span.length >= self.length:
                self.length = min(self.length, span.start)
        shared = [note for note in annotations if note.text in (GAP, PADDING)]
        own = [[note for note in annotations if note.text == f"missing {s.label}"] for s in signals]
        rows: list[slice | int] = [slice(None), *range(len(signals))]
        self._blanks = [(row, _ends(notes)) for row, notes in zip(rows, [shared, *own], strict=True) if notes]
        blanking = {GAP, PADDING, *(f"missing {signal.label}" for signal in header.signals)}
        self._annotations = [note for note in annotations if note.text not in blanking]
        self._annotations += status_markers(header, self._record_count, signals[0], self._gaps)
        self._annotations.sort(key=lambda note: note.start)

    def blocks(self) -> Iterator[Block]:
        pieces = map(self._values, self._header.records(self._record_count))
        return annotate(self._without_filling(place(pieces, self._gaps)), self._annotations, self.length)

    def _wide_enough(self, channels: tuple[Channel, ...]) -> tuple[Channel, ...]:
        """Some files hold counts beyond their stated range, which a copy in that range would clip."""
        size, fitted = self._header.sample_bytes, list(channels)
        lowest, highest = -(2 ** (8 * size - 1)), 2 ** (8 * size - 1) - 1
        narrow = {
            n: c for n, c in enumerate(channels) if c.digital_min > lowest + 1 or c.digital_max < highest
        }
        for records in self._header.records(self._record_count if narrow else 0):
            for row, c in narrow.items():
                piece = counts(records[:, self._signals[row].span], size)
                if piece.min() < c.digital_min or piece.max() > c.digital_max:
                    low, high = (c.physical_min + (end - c.digital_min) * c.step for end in (lowest, highest))
                    fitted[row] = Channel(c.name, low, high, lowest, highest, c.unit)
        return tuple(fitted)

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
            for row, (firsts, ends) in self._blanks:
                for at in np.flatnonzero((firsts < start + samples.shape[1]) & (ends > start)):
                    samples[row, max(firsts[at] - start, 0) : ends[at] - start] = np.nan
            yield Block(start, samples)


def _ends(spans: Sequence[Annotation]) -> NDArray[np.int64]:
    """The spans' starts in one row, and their ends in another."""
    return np.array([(span.start, span.start + span.length) for span in spans], np.int64).T
