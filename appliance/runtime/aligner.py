"""Turns the loop's steps into a recording's samples, rows and spans."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.runtime.band_log import Row
from appliance.runtime.loop import Loop, Step
from appliance.storage.recording import Recording
from appliance.stream import (
    AROUND_LOSS,
    CONTACT_OFF,
    GAP,
    NO_CONTACT,
    OFF_BY_LOSS,
    Annotation,
    Flags,
    Frame,
    Grade,
    Samples,
)

_FILLER_PIECE_SAMPLES = 4096


class RecordingAligner:
    """Gives the recording every sample and row once, in line with each other, and marks what is not real.

    What the sensor makes is late by its delay, so the rest is held back until that arrives.
    """

    def __init__(self, recording: Recording, loop: Loop, first_sample: int = 0) -> None:
        """The run's `first_sample`, at which a row of the band log ends, becomes the recording's sample 0."""
        self._recording = recording
        self._rate_hz = loop.rate_hz
        self._delay_samples = loop.chain.sensor.delay_samples
        self._inputs, self._sites = len(loop.channels), len(loop.chain.sites)
        self._span_texts = [
            GAP,
            *(f"missing {channel.name}" for channel in loop.channels),
            AROUND_LOSS,
        ]
        self._off_texts = [*(f"{CONTACT_OFF} {site}" for site in loop.chain.sites), NO_CONTACT]
        self._top_uv = np.array([[c.physical_max - c.step / 2] for c in loop.channels])
        self._only_railed = np.zeros((len(self._off_texts), 1), bool)
        self._has_same_name = np.array([[site == c.name for c in loop.channels] for site in loop.chain.sites])
        self._empty_cells: Row = [math.nan] * (len(loop.band_log.columns) - 1)
        self._held = np.zeros((2 * self._inputs + len(loop.mode.traces), 0))  # Raw, missing, traces.
        self._last = np.zeros((len(self._held), 1))
        self._first_sample, self._first_second = first_sample, round(first_sample / loop.rate_hz)
        self._received = self._written = first_sample  # These count from the start of the run.
        self._second = self._first_second
        self._gaps = self._gap_samples = self._dropped_samples = 0
        self._gap_end = -1

    def add(self, steps: list[Step]) -> None:
        """Take steps in order. Any that were left out become a gap."""
        for run in _unbroken_runs(steps):
            self._add_run(run)

    def end(self, tail: Frame) -> None:
        self._fill_to(tail.start)
        self._received = tail.end
        self._release(tail.eeg_uv, tail.contact_codes())

    def losses(self) -> dict[str, int]:
        return {
            "gaps": self._gaps,
            "gap_samples": self._gap_samples,
            "samples_dropped_by_recorder": self._dropped_samples,
        }

    def _add_run(self, steps: Sequence[Step]) -> None:
        self._fill_to(steps[0].frame.start)
        parts = (
            (s.frame.raw_uv, s.frame.missing, s.traces, s.frame.eeg_uv, s.frame.contact_codes())
            for s in steps
        )
        raw_uv, missing, traces, eeg_uv, codes = (
            np.concatenate(part, axis=1) for part in zip(*parts, strict=True)
        )
        early = self._received - steps[0].frame.start  # Samples from before the first one.
        self._hold(np.vstack([raw_uv, missing, traces])[:, early:])
        self._release(eeg_uv, codes)
        self._add_rows([row[1:] for step in steps for row in step.rows if float(row[0]) > self._first_second])

    def _add_rows(self, rows: Sequence[Row]) -> None:
        """Write the next rows, each after its time in the recording."""
        first_s = self._second + 1 - self._first_second
        self._recording.add_rows([[time_s, *cells] for time_s, cells in enumerate(rows, first_s)])
        self._second += len(rows)

    def _fill_to(self, start: int) -> None:
        """Stand in for steps that a full queue dropped."""
        while (count := min(start - self._received, _FILLER_PIECE_SAMPLES)) > 0:
            self._dropped_samples += count
            filler = self._last.repeat(count, axis=1)
            filler[self._inputs : 2 * self._inputs] = True
            self._hold(filler)
            self._release(np.zeros((self._sites, count)), np.zeros((self._sites, count), np.uint8), lost=True)
        while round((self._second + 1) * self._rate_hz) <= start:
            self._add_rows([self._empty_cells])

    def _hold(self, prompt: Samples) -> None:
        self._received += prompt.shape[1]
        self._held = np.hstack([self._held, prompt])
        if prompt.size:
            self._last = prompt[:, -1:].copy()

    def _release(self, eeg_uv: Samples, codes: Flags, *, lost: bool = False) -> None:
        """Write the held samples that this EEG was made of. The sensor's first output precedes them all."""
        count = self._received - self._delay_samples - self._written
        if count <= 0:
            return
        ready, self._held = self._held[:, :count], self._held[:, count:]
        raw_uv, missing, traces = np.split(ready, [self._inputs, 2 * self._inputs])
        gap = missing.all(axis=0) | lost
        missing_alone, codes = (missing > 0) & ~gap, codes[:, -count:]
        # A BAD span costs every site, so it is spared where `missing NAME` already marks the one site.
        spoiled = (codes == OFF_BY_LOSS) & ~(self._has_same_name @ missing_alone)
        self._mark(np.vstack([gap, missing_alone, spoiled.any(axis=0)]))
        self._mark_off(codes == Grade.OFF, self._has_same_name @ (raw_uv >= self._top_uv))
        self._recording.append(np.vstack([raw_uv, eeg_uv[:, -count:], traces]))
        self._written += count

    def _mark(self, holds: NDArray[np.bool_]) -> None:
        for row, start, end, write in self._spans(holds):
            write(Annotation(start, self._span_texts[row], end - start))
            if self._span_texts[row] == GAP:
                self._gaps += start != self._gap_end
                self._gap_samples += end - start
                self._gap_end = end

    def _mark_off(self, off: NDArray[np.bool_], railed: NDArray[np.bool_]) -> None:
        """Mark each site that is off, and where all are. MNE heeds only the latter."""
        off, lost = (np.vstack([sites, sites.all(axis=0)]) for sites in (off, off | railed))
        # The guard knows an open lead only by its second sample, so the span is begun one earlier.
        follows_rail = np.hstack([self._only_railed, lost & ~off])
        self._only_railed = follows_rail[:, -1:]
        for row, start, end, write in self._spans(off):
            first = start - int(follows_rail[row, start + self._first_sample - self._written])
            write(Annotation(first, self._off_texts[row], end - first))

    def _spans(
        self, holds: NDArray[np.bool_]
    ) -> Iterator[tuple[int, int, int, Callable[[Annotation], None]]]:
        """Each span's row, ends and writer, as far as it has come, so that no crash leaves it unmarked."""
        first = self._written - self._first_sample
        for row in np.flatnonzero(holds.any(axis=1)).tolist():
            edges = first + np.flatnonzero(np.diff(holds[row], prepend=False, append=False))
            for start, end in edges.reshape(-1, 2).tolist():
                # One that cannot grow takes less room, which counts when a converter misses many samples.
                is_whole = first < start and end < first + holds.shape[1]
                yield row, start, end, self._recording.annotate if is_whole else self._recording.extend_span


def _unbroken_runs(steps: list[Step]) -> Iterator[list[Step]]:
    first = 0
    for end in range(1, len(steps) + 1):
        if end == len(steps) or steps[end].frame.start != steps[end - 1].frame.end:
            yield steps[first:end]
            first = end
