"""The chosen signals of one EDF or BDF file, read a few records at a time."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.storage.readers.base import annotate, place, report_gaps
from appliance.storage.readers.edf_header import Header, Signal, counts
from appliance.storage.readers.edf_status import status_markers
from appliance.storage.readers.edf_timeline import read_timeline
from appliance.stream import GAP, PADDING, Annotation, Block, Channel, Samples


class EdfSignal:
    """Signals that share a rate. Spans marked as gaps are missing, and padding at the end is cut."""

    def __init__(self, header: Header, signals: Sequence[Signal], channels: tuple[Channel, ...]) -> None:
        self.rate_hz = header.rate_hz(signals[0])
        self._header = header
        self._signals = signals
        self._record_count, self._gaps, annotations = read_timeline(header, signals[0])
        self.channels = tuple(map(self._wide_enough, signals, channels))
        report_gaps(header.path, self._gaps, self.rate_hz)

        self.length = self._record_count * signals[0].samples_per_record + sum(g.length for g in self._gaps)
        for span in reversed(annotations):
            if span.text == PADDING and span.start + span.length >= self.length:
                self.length = min(self.length, span.start)
        self._missing = _merged(span for span in annotations if span.text in (GAP, PADDING))
        self._annotations = [note for note in annotations if note.text not in (GAP, PADDING)]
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

    def _values(self, records: NDArray[np.uint8]) -> Samples:
        values = np.empty((len(self.channels), len(records) * self._signals[0].samples_per_record))
        for row, signal, channel in zip(values, self._signals, self.channels, strict=True):
            row[:] = counts(records[:, signal.span], self._header.sample_bytes)
            row -= channel.digital_min
            row *= channel.step
            row += channel.physical_min
        return values

    def _without_filling(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for start, samples, _ in blocks:
            if start >= self.length:
                return
            samples = np.ascontiguousarray(samples[:, : self.length - start])
            at = bisect_right(self._missing, start, key=lambda span: span.stop)
            while at < len(self._missing) and (span := self._missing[at]).start < start + samples.shape[1]:
                samples[:, max(span.start - start, 0) : span.stop - start] = np.nan
                at += 1
            yield Block(start, samples)


def _merged(spans: Iterable[Annotation]) -> list[range]:
    merged: list[range] = []
    for start, _, length in spans:
        if merged and start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, start + length))
        else:
            merged.append(range(start, start + length))
    return merged
