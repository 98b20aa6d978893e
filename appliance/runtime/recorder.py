"""Feeds the recording folder from a thread of its own, so that a slow card never holds up the loop."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from appliance.dsp.spans import Spans
from appliance.errors import RunError
from appliance.runtime.loop import Loop, Step
from appliance.runtime.worker import Worker
from appliance.sources.base import LIVE_BLOCK_S
from appliance.storage.recording import Recording
from appliance.stream import EEG_RANGE_UV, GAP, Annotation, Channel, Frame, Grade, Samples

BACKLOG_S = 120.0
"""The longest stall of the card that loses nothing."""
SYNC_EVERY_S = 0.4
DESCRIBE_EVERY_S = 60.0
_MAX_WAITING_ANNOTATIONS = 100_000


class Recorder:
    def __init__(
        self,
        parent: Path,
        loop: Loop,
        figures: Callable[[], Mapping[str, object]],
        *,
        patient: bool,
    ) -> None:
        self._rate_hz = loop.rate_hz
        self._delay_samples = loop.chain.sensor.delay_samples
        self._figures = figures
        channels = [
            *(replace(channel, name=f"RAW {channel.name}") for channel in loop.channels),
            *(Channel(f"{loop.chain.kind} {site}", -EEG_RANGE_UV, EEG_RANGE_UV) for site in loop.chain.sites),
            *loop.mode.traces,
        ]
        self._recording = Recording(parent, loop.rate_hz, channels, loop.band_log.columns, figures())
        self.folder = self._recording.folder
        self._start: datetime | None = None
        # Apart from the samples, so that a full queue costs no marker.
        self._annotations: deque[Annotation] = deque(maxlen=_MAX_WAITING_ANNOTATIONS)

        self._gaps = Spans(GAP)
        self._contacts_off = [Spans(f"contact off {site}") for site in loop.chain.sites]
        self._raw_count = len(loop.channels)
        self._awaiting_eeg = np.zeros((len(channels) - len(loop.chain.sites), 0))
        self._last = np.zeros((len(channels) - len(loop.chain.sites), 1))
        self._expected = 0
        self._dropped_samples = 0
        self._synced_s = self._described_s = time.monotonic()
        self._tail: Frame | None = None
        self._worker = Worker(
            "recorder", self._write, self._finish, capacity=round(BACKLOG_S / LIVE_BLOCK_S), patient=patient
        )

    @property
    def error(self) -> RunError | None:
        return self._worker.error

    def begin(self, start: datetime) -> None:
        """Set the local time of sample 0, before the first step."""
        self._start = start

    def put(self, step: Step) -> None:
        self._annotations.extend(step.annotations)
        self._worker.put(step)

    def annotate(self, annotation: Annotation) -> None:
        """For any thread."""
        self._annotations.append(annotation)

    def close(self, tail: Frame | None) -> None:
        """`tail` is what the sensor's delay still held after the last step."""
        self._tail = tail
        self._worker.close()

    def _write(self, steps: list[Step]) -> None:
        if not self._expected and self._start:
            self._recording.begin(self._start)
        self._write_annotations()
        first = 0
        for end in range(1, len(steps) + 1):
            if end == len(steps) or steps[end].frame.start != steps[end - 1].frame.end:
                self._write_run(steps[first:end])
                first = end
        now_s = time.monotonic()
        if now_s - self._synced_s >= SYNC_EVERY_S:
            self._synced_s = now_s
            self._recording.sync()
        if now_s - self._described_s >= DESCRIBE_EVERY_S:
            self._described_s = now_s
            self._recording.describe(self._details())

    def _write_annotations(self) -> None:
        while self._annotations:
            self._recording.annotate(self._annotations.popleft())

    def _write_run(self, steps: Sequence[Step]) -> None:
        """Write steps that follow each other."""
        start = steps[0].frame.start
        self._pad_to(start)
        raw_uv, missing, eeg_uv, grade = (
            np.concatenate([step.frame[field] for step in steps], axis=1) for field in range(1, 5)
        )
        self._annotations.extend(self._gaps.update(start, missing.min(axis=0) > 0))
        for spans, site_grade in zip(self._contacts_off, grade, strict=True):
            self._annotations.extend(spans.update(start, site_grade == Grade.OFF))
        self._write_annotations()
        self._append(np.vstack([raw_uv, np.concatenate([step.traces for step in steps], axis=1)]), eeg_uv)
        self._recording.add_rows(row for step in steps for row in step.rows)

    def _pad_to(self, start: int) -> None:
        """Stand in for steps that a full queue dropped."""
        while (count := min(start - self._expected, round(10 * self._rate_hz))) > 0:
            self._gaps.update(self._expected, np.ones(count, bool))
            self._dropped_samples += count
            self._append(np.repeat(self._last, count, axis=1), np.zeros((len(self._contacts_off), count)))

    def _append(self, others: Samples, late_eeg_uv: Samples) -> None:
        """Hold the other signals back until the EEG that the sensor made of them arrives."""
        eeg_uv = late_eeg_uv[:, max(0, self._delay_samples - self._expected) :]
        self._expected += others.shape[1]
        self._last = others[:, -1:]
        waiting = np.concatenate([self._awaiting_eeg, others], axis=1)
        ready, self._awaiting_eeg = waiting[:, : eeg_uv.shape[1]], waiting[:, eeg_uv.shape[1] :]
        self._recording.append(np.vstack([ready[: self._raw_count], eeg_uv, ready[self._raw_count :]]))

    def _finish(self) -> None:
        try:
            if self._tail and not self.error:
                self._pad_to(self._tail.start)
                self._append(self._last[:, :0], self._tail.eeg_uv)
                for spans in (self._gaps, *self._contacts_off):
                    self._annotations.extend(spans.close(self._expected))
                self._write_annotations()
        finally:
            self._recording.close(self._details())

    def _details(self) -> dict[str, object]:
        losses = {
            "gaps": self._gaps.count,
            "gap_samples": self._gaps.samples,
            "samples_dropped_by_recorder": self._dropped_samples,
        }
        return {**self._figures(), "losses": losses}
