"""Feeds the recording folder from a thread of its own, so that a slow card never holds up the loop."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from appliance.errors import RunError
from appliance.runtime.aligner import RecordingAligner
from appliance.runtime.loop import Loop, Step
from appliance.runtime.worker import Worker
from appliance.sources.base import LIVE_BLOCK_S
from appliance.storage.recording import Recording
from appliance.stream import EEG_RANGE_UV, Annotation, Channel, Frame

log = logging.getLogger(__name__)

BACKLOG_S = 120.0
"""The longest stall of the card that loses nothing."""
SYNC_EVERY_S = 0.4
DESCRIBE_EVERY_S = 60.0
MAX_WAITING_ANNOTATIONS = 100_000


class Recorder:
    """Queues the loop's steps, and decides when they are written and synced."""

    def __init__(
        self,
        parent: Path,
        loop: Loop,
        figures: Callable[[], Mapping[str, object]],
        *,
        blocking: bool,
    ) -> None:
        channels = [
            *(replace(channel, name=f"RAW {channel.name}") for channel in loop.channels),
            *(Channel(f"{loop.chain.kind} {site}", -EEG_RANGE_UV, EEG_RANGE_UV) for site in loop.chain.sites),
            *loop.mode.traces,
        ]
        self._recording = Recording(parent, loop.rate_hz, channels, loop.band_log.columns, figures())
        self.folder = self._recording.folder
        self._aligner = RecordingAligner(self._recording, loop)
        self._figures = figures
        self._keeps_signal = loop.mode.keeps_signal
        self._start: datetime | None = None
        self._tail: Frame | None = None
        # Apart from the samples, so that a full queue costs no marker.
        self._annotations: deque[Annotation] = deque()
        self._dropped_annotations = 0
        self._synced_s = self._described_s = time.monotonic()
        self._worker = Worker(
            "recorder", self._write, self._finish, capacity=round(BACKLOG_S / LIVE_BLOCK_S), blocking=blocking
        )

    @property
    def error(self) -> RunError | None:
        return self._worker.error

    def begin(self, start: datetime) -> None:
        """Set the local time of sample 0, before the first step."""
        self._start = start

    def put(self, step: Step) -> None:
        for annotation in step.annotations:
            self.annotate(annotation)
        self._worker.put(step)

    def annotate(self, annotation: Annotation) -> None:
        """For any thread."""
        if len(self._annotations) < MAX_WAITING_ANNOTATIONS:
            self._annotations.append(annotation)
            return
        if not self._dropped_annotations:
            log.warning("The recorder cannot keep up, so some markers are lost.")
        self._dropped_annotations += 1

    def close(self, tail: Frame | None) -> None:
        """`tail` is what the sensor's delay still held after the last step."""
        self._tail = tail
        self._worker.close()

    def _write(self, steps: list[Step]) -> None:
        if self._start:
            self._recording.begin(self._start)
            self._start = None
        if self._keeps_signal:
            self._write_annotations()
            self._aligner.add(steps)
        else:
            self._annotations.clear()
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

    def _finish(self) -> None:
        try:
            if self._tail and self._keeps_signal and not self.error:
                self._write_annotations()
                self._aligner.end(self._tail)
        finally:
            self._recording.close(self._details())

    def _details(self) -> dict[str, object]:
        losses = self._aligner.losses() | {"annotations_dropped_by_recorder": self._dropped_annotations}
        try:
            return {**self._figures(), "losses": losses}
        except Exception:  # They come from every part of the run, and none is worth the night's samples.
            log.exception("Cannot update the run's figures")
            return {"losses": losses}
