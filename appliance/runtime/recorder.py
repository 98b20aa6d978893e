"""Feeds the recording folder from a thread of its own, so that a slow card never holds up the loop."""

import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta, timezone
from pathlib import Path
from typing import NamedTuple

from appliance.errors import InputError, RunError
from appliance.runtime import local_time
from appliance.runtime.aligner import RecordingAligner
from appliance.runtime.destination import diverted, has_room, is_writable
from appliance.runtime.loop import Loop, Step
from appliance.runtime.loss import LossMeter
from appliance.runtime.mounts import is_in_memory
from appliance.runtime.problems import Kind, Problems, explained, present
from appliance.runtime.worker import Worker
from appliance.sources.base import LIVE_BLOCK_S
from appliance.storage.bdf_header import SLOT_BYTES
from appliance.storage.recording import Recording
from appliance.stream import EEG_RANGE_UV, PHASES, Annotation, Channel, Frame

log = logging.getLogger(__name__)

BACKLOG_S = 120.0
"""The longest stall of the card that loses nothing."""
STALLED_S = 5.0
SYNC_EVERY_S = 0.4
DESCRIBE_EVERY_S = 60.0
NEWS_EVERY_S = 2.0
RETRY_S, LONGEST_RETRY_S = 2.0, 300.0
MAX_WAITING_ANNOTATIONS = 100_000
_SAMPLE_BYTES = 3


class Part(NamedTuple):
    """One folder of a run."""

    folder: Path
    first_sample: int
    continues: str | None


class Recorder:
    """Queues the loop's steps and writes them. After a failure it goes on in a new folder, once it can."""

    def __init__(
        self,
        places: Sequence[Path],
        loop: Loop,
        figures: Callable[[int], Mapping[str, object]],
        *,
        blocking: bool = False,
        block_s: float = LIVE_BLOCK_S,
        keeps_signal: bool = True,
        continues: str | None = None,
        tolerated: tuple[type[Exception], ...] = (),
    ) -> None:
        """The first of `places` is preferred. `figures` takes the folder's first sample.

        If no folder can be made now, the error is raised unless it is `tolerated`.
        """
        self.part: Part | None = None
        self.folders: list[Path] = []
        self.error: str | None = None
        """Why nothing is being written just now."""
        self.has_failed = False
        self.has_news = False
        """Set it to have recording.json brought up to date soon."""
        self.keeps_signal = keeps_signal
        self._wanted_place, self._places = places[0], list(places)
        self._loop = loop
        self._figures = figures
        self.continues = continues and Path(continues).name
        """The folder of an earlier process or session whose run this one carries on."""
        self._channels = [
            *(replace(channel, name=f"RAW {channel.name}") for channel in loop.channels),
            *(Channel(f"{loop.chain.kind} {site}", -EEG_RANGE_UV, EEG_RANGE_UV) for site in loop.chain.sites),
            *loop.mode.traces,
        ]
        self._bytes_per_s = len(self._channels) * loop.rate_hz * _SAMPLE_BYTES + SLOT_BYTES
        self._recording: Recording | None = None
        self._start: local_time.LocalTime | None = None
        self._tail: Frame | None = None
        self._phase: str | None = None
        self._last_put: Step | None = None
        # Apart from the samples, so that a full queue costs no marker.
        self._annotations: deque[Annotation] = deque()
        self._dropped_annotations = 0
        self._loss = LossMeter(loop.rate_hz)
        self._place_problems: Problems = {}
        self._is_dropping = False
        self._writing_since_s = math.inf
        self._retry_at_s = math.inf if blocking else 0.0  # A replay does not wait for a card.
        self._retry_s = 0.0
        try:
            # With room nowhere, the first try takes what little there is.
            self._open(self._places_with_room() or [*filter(is_writable, places)] or places[-1:], 0)
        except tolerated as error:
            self._note_failure(error)
        self._worker = Worker(
            "recorder",
            self._write,
            self._finish,
            capacity=round(BACKLOG_S / block_s),
            blocking=blocking,
            takes_empty=not blocking,
        )

    @property
    def folder(self) -> Path | None:
        """The latest."""
        return self.part.folder if self.part else None

    @property
    def is_keeping(self) -> bool:
        """Whether what is put now will be in a recording."""
        return self.keeps_signal and not (self.error or self._is_dropping)

    def problems(self) -> Problems:
        card = self.error
        if self._is_dropping:
            card = card or "The card has stalled for so long that samples are lost. Replace it."
        elif time.monotonic() - self._writing_since_s > STALLED_S:
            card = card or "The card has stalled, and samples wait in memory. Do not switch off."
        return self._place_problems | present({Kind.CARD: card, Kind.SAMPLES: self._loss.problem})

    def begin(self, ago_s: float = 0.0) -> None:
        """Tell how long ago sample 0 was taken, before the first step."""
        self._start = local_time.now(ago_s)

    def put(self, step: Step) -> None:
        for annotation in step.annotations:
            self.annotate(annotation)
        self._last_put = step
        self._is_dropping = not self._worker.put(step)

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

    def _places_with_room(self) -> list[Path]:
        return [place for place in self._places if has_room(place, self._bytes_per_s)]

    def _open(self, places: Sequence[Path], first_sample: int) -> None:
        loop, continues = self._loop, self.part.folder.name if self.part else self.continues
        details = {**self._figures(first_sample), "continues": continues, "first_sample": first_sample}
        columns, now = loop.band_log.columns, local_time.now().at
        for place in places:
            try:
                recording = Recording(place, loop.rate_hz, self._channels, columns, details, now)
                break
            except (InputError, RunError):
                if place is places[-1]:
                    raise
        self._aligner = RecordingAligner(recording, loop, first_sample)
        self._opened_s = self._synced_s = self._described_s = time.monotonic()
        self._recording, self.part = recording, Part(recording.folder, first_sample, continues)
        self.folders.append(recording.folder)
        in_memory = f"{place} is in memory, so a power-off erases its recordings. Set run.out to a disk."
        self._place_problems = present(
            {
                Kind.FOLDER: diverted(self._wanted_place, place),
                Kind.MEMORY: in_memory if self.keeps_signal and is_in_memory(place) else None,
            }
        )
        for text in self._place_problems.values():
            log.warning("%s", text)

    def _write(self, steps: list[Step]) -> None:
        """With no steps, as while a wearable is silent, the markers and the problems are still saved."""
        if not (steps or self._recording):
            return
        self._writing_since_s = time.monotonic()
        try:
            for step in steps:
                self._loss.add(step.frame)
            if not self._recording:
                steps = self._reopen(steps)
            self._write_annotations()
            if self._recording and self.part:
                self._append(self._recording, steps)
        except Exception as error:
            self._break_off(error)
        self._writing_since_s = math.inf

    def _append(self, recording: Recording, steps: list[Step]) -> None:
        if start := self._start:
            # With a fixed offset, a later file's start is right across a change to summer time.
            at = start.at.astimezone(timezone(start.at.utcoffset() or timedelta()))
            recording.begin(at, {"dated_by": start.dated_by, "time_zone": start.zone})
            self._start = None
        if self.keeps_signal:
            self._aligner.add(steps)
        now_s = time.monotonic()
        if now_s - self._synced_s >= SYNC_EVERY_S:
            self._synced_s = now_s
            if not recording.folder.is_dir():  # Writes to a deleted file succeed, and keep nothing.
                raise RunError(f"Recording stopped: {recording.folder} was moved or deleted.")
            recording.sync(ahead=not steps)
        if now_s - self._described_s >= min(DESCRIBE_EVERY_S, NEWS_EVERY_S if self.has_news else math.inf):
            self._described_s, self.has_news = now_s, False
            recording.describe(self._details())

    def _reopen(self, steps: list[Step]) -> list[Step]:
        """Begin a new folder on a whole second, so that the rows of its bands.csv fit. Gives its steps."""
        rate_hz, now_s = self._loop.rate_hz, time.monotonic()
        first = round(math.ceil(steps[0].frame.start / rate_hz) * rate_hz)
        steps = [step for step in steps if step.frame.end > first]
        if now_s < self._retry_at_s or not steps or steps[0].frame.start > first:
            return []
        self._retry_at_s = now_s + RETRY_S
        if places := self._places_with_room():
            self.begin(((self._last_put or steps[-1]).frame.end - first) / rate_hz)
            self._open(places, first)
            if self._phase:
                self._annotations.appendleft(Annotation(first, self._phase))
            self.error = None
            log.warning("Recording again, in %s.", self.folder)
        return steps

    def _write_annotations(self) -> None:
        first = self.part.first_sample if self.part else 0
        while self._annotations:
            start, text, length = self._annotations.popleft()
            if text in PHASES:
                self._phase, start = text, max(start, first)
            if first and start < first:
                start, length = first, start + length - first
                if length <= 0:
                    continue
            if self._recording and self.keeps_signal:
                self._recording.annotate(Annotation(start - first, text, length))

    def _break_off(self, error: Exception) -> None:
        self._note_failure(error)
        if not (recording := self._recording):
            return
        self._recording = None
        recording.fail(str(self.error))
        with contextlib.suppress(Exception):
            recording.close(self._details())
        if time.monotonic() - self._opened_s > LONGEST_RETRY_S:
            self._retry_s = 0.0
        elif self._retry_s:  # It fails again and again, so try another place, and do not litter this one.
            self._places.sort(key=lambda place: place == recording.folder.parent)
        self._retry_at_s = max(self._retry_at_s, time.monotonic() + self._retry_s)
        self._retry_s = min(max(2 * self._retry_s, RETRY_S), LONGEST_RETRY_S)

    def _note_failure(self, error: Exception) -> None:
        self.has_failed = True
        if not self.error:
            self.error = explained(error, "The recorder")
            log.error("%s", self.error)

    def _finish(self) -> None:
        self._writing_since_s = time.monotonic()
        try:
            if self._recording:
                if self._tail and self.keeps_signal:
                    self._write_annotations()
                    self._aligner.end(self._tail)
                self._recording.close(self._details())
        except Exception as error:
            self._break_off(error)
        self._writing_since_s = math.inf

    def _details(self) -> dict[str, object]:
        losses = self._aligner.losses() | {"annotations_dropped_by_recorder": self._dropped_annotations}
        try:
            return {**self._figures(self.part.first_sample if self.part else 0), "losses": losses}
        except Exception:  # They come from every part of the run, and none is worth the night's samples.
            log.exception("Cannot update the run's figures")
            return {"losses": losses}
