"""Samples and annotations in, BDF+ files out: scaling, buffering, and a new file every 24 hours."""

import heapq
import logging
import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from appliance.storage.bdf_file import BdfFile
from appliance.storage.bdf_header import SECOND_US, YEARS, Layout, fit_channels
from appliance.storage.card import Card
from appliance.stream import Annotation, Channel, Samples

log = logging.getLogger(__name__)

FILE_SECONDS = 24 * 3600
_BUFFER_BYTES = 2**20


def file_name(number: int) -> str:
    return "recording.bdf" if number == 1 else f"recording-{number:03}.bdf"


class BdfWriter:
    """The BDF files of a recording. After an error, only `finish` and `close` may be called."""

    def __init__(self, card: Card, rate_hz: float, channels: Sequence[Channel]) -> None:
        self.channels = fit_channels(channels)
        self.clipped = np.zeros(len(channels), np.int64)
        self.start: datetime | None = None
        self._card = card
        self._layout = layout = Layout.choose(rate_hz, len(channels))
        self._file_records = math.ceil(FILE_SECONDS * SECOND_US / layout.record_us)
        self._file_samples = self._file_records * layout.record_samples
        # Yesterday's file stays open beside today's, for annotations that come late.
        self._open_files: dict[int, BdfFile] = {}
        # A heap of those whose samples are not yet written, each with whether it extends a span.
        self._annotations: list[tuple[Annotation, bool]] = []
        buffer_samples = _BUFFER_BYTES // layout.record_bytes * layout.record_samples
        self._buffer = np.zeros((len(channels), buffer_samples))
        self._buffered = 0
        self._received = 0
        self._records = 0
        # A write that broke off may have left samples both in the file and in the buffer.
        self._can_finish = True
        self._last_counts = np.zeros((len(channels), 1), np.int32)

    @property
    def samples(self) -> int:
        """How many samples of each channel are in the files, without padding."""
        return min(self._received, self._records * self._layout.record_samples)

    @property
    def file_names(self) -> list[str]:
        return [file_name(day + 1) for day in range(math.ceil(self._records / self._file_records))]

    def begin(self, start: datetime) -> None:
        if start.year not in YEARS:
            log.warning(
                "The clock says %d, so the BDF file's date is left unknown. Set the clock.", start.year
            )
        self.start = start

    def append(self, samples: Samples) -> None:
        if len(samples) != len(self._buffer):
            raise ValueError(f"expected {len(self._buffer)} channels, not {len(samples)}")
        while count := min(samples.shape[1], self._buffer.shape[1] - self._buffered):
            self._buffer[:, self._buffered : self._buffered + count] = samples[:, :count]
            self._buffered += count
            self._received += count
            samples = samples[:, count:]
            if self._buffered == self._buffer.shape[1]:
                self.sync()

    def annotate(self, annotation: Annotation, *, extends: bool = False) -> None:
        start, end = int(annotation.start), int(annotation.start + annotation.length)
        # A span that crosses into the next file is marked in both.
        while end > (boundary := (max(start, 0) // self._file_samples + 1) * self._file_samples):
            heapq.heappush(self._annotations, (Annotation(start, annotation.text, boundary - start), extends))
            start = boundary
        heapq.heappush(self._annotations, (Annotation(start, annotation.text, end - start), extends))

    def sync(self, *, ahead: bool = False) -> None:
        self._can_finish = False
        whole = self._buffered - self._buffered % self._layout.record_samples
        self._write(self._to_counts(self._buffer[:, :whole]))
        self._buffer[:, : self._buffered - whole] = self._buffer[:, whole : self._buffered]
        self._buffered -= whole
        file_end = len(self.file_names) * self._file_samples
        self._hand_over_annotations(file_end if ahead else self.samples)
        for file in self._open_files.values():
            file.use_spare_room()
        self._can_finish = True

    def finish(self) -> None:
        """Write all that is left. Padding repeats the last sample, so that filters meet no step."""
        if self.start is None or not self._can_finish:
            return
        self.sync()
        self._can_finish = False
        if self._buffered or (self._annotations and not self._records):
            counts = self._to_counts(self._buffer[:, : self._buffered])
            last = counts[:, -1:] if self._buffered else self._last_counts
            padding = self._layout.record_samples - self._buffered
            self._write(np.hstack([counts, last.repeat(padding, axis=1)]), padding)
        self._hand_over_annotations(math.inf)
        for file in self._open_files.values():
            file.pad_for_annotations(self._last_counts)

    def close(self) -> None:
        self._buffer = np.zeros((len(self.channels), 0))  # Megabytes, which would wait for the collector.
        while self._open_files:
            self._open_files.popitem()[1].close()

    def _to_counts(self, samples: Samples) -> NDArray[np.int32]:
        counts = np.empty(samples.shape, np.int32)
        for row, channel in enumerate(self.channels):
            with np.errstate(over="ignore"):
                wanted = np.rint((samples[row] - channel.physical_min) / channel.step + channel.digital_min)
            counts[row] = np.fmin(np.fmax(wanted, channel.digital_min), channel.digital_max)
            self.clipped[row] += np.count_nonzero(counts[row] != wanted)
        return counts

    def _write(self, counts: NDArray[np.int32], padding: int = 0) -> None:
        while counts.size:
            day, record = divmod(self._records, self._file_records)
            file = self._open_files[day] if record else self._open_file(day)
            room = (self._file_records - record) * self._layout.record_samples
            piece, counts = counts[:, :room], counts[:, room:]
            self._hand_over_annotations(self.samples + piece.shape[1])
            try:
                file.append(piece, padding)
            finally:
                self._records = day * self._file_records + file.records
            self._last_counts = piece[:, -1:].copy()

    def _open_file(self, day: int) -> BdfFile:
        if self.start is None:
            raise ValueError("begin() must come before the first samples")
        if day - 2 in self._open_files:
            self._open_files[day - 2].pad_for_annotations(self._last_counts)
            self._open_files.pop(day - 2).close()
        start = self.start + timedelta(microseconds=self._records * self._layout.record_us)
        self._open_files[day] = BdfFile(self._card, file_name(day + 1), self._layout, self.channels, start)
        return self._open_files[day]

    def _hand_over_annotations(self, before_sample: float) -> None:
        while self._open_files and self._annotations and self._annotations[0][0].start < before_sample:
            (start, text, length), extends = heapq.heappop(self._annotations)
            if extends and start + length > before_sample:  # The span grows in step with the file.
                due = int(before_sample) - start
                self.annotate(Annotation(start + due, text, length - due), extends=True)
                length = due
            day = min(max(start // self._file_samples, min(self._open_files)), max(self._open_files))
            file = self._open_files[day]
            place = file.extend_span if extends else file.annotate
            place(Annotation(start - day * self._file_samples, text, length))
