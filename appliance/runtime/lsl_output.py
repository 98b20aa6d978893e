"""Puts the loop's steps on LSL, at the times when their signal was on the scalp."""

import logging
import math
from collections import deque

import numpy as np

from appliance.config.schema import Config
from appliance.link.lsl import Outlets, Stamps
from appliance.runtime.clock import SampleClock
from appliance.runtime.loop import Loop, Step
from appliance.runtime.problems import Kind, Problems, present
from appliance.stream import GAP, Annotation, Frame

log = logging.getLogger(__name__)

MAX_WAITING_MARKERS = 10_000


class LslOutput:
    name = "lsl"

    def __init__(self, config: Config, loop: Loop, clock: SampleClock, source_delay_s: float) -> None:
        self._outlets = Outlets(
            config.lsl.name, loop.chain.kind, loop.rate_hz, loop.chain.sites, config.run.sensor
        )
        self._stamps = Stamps(loop.rate_hz)
        self._clock, self._rate_hz, self._fast = clock, loop.rate_hz, config.run.fast
        self._source_delay_s = source_delay_s
        self._delay_samples = loop.chain.sensor.delay_samples
        self._waiting: deque[Annotation] = deque(maxlen=MAX_WAITING_MARKERS)
        self._in_gap = False
        self._failure: str | None = None
        self._samples = self._markers = 0

    def put(self, step: Step) -> None:
        if self._failure:
            return
        for annotation in step.annotations:
            self.annotate(annotation)
        try:
            self._mark_gaps(step.frame)
            self._push(step.frame)
            self._push_markers(before=step.frame.end - self._delay_samples)
        except Exception as error:  # No output is worth the recording.
            self._failure = f"LSL failed, and the run goes on without it: {error!r}."
            log.error("%s", self._failure)

    def annotate(self, annotation: Annotation) -> None:
        if not annotation.length:  # A span is known only when it ends, too late for a live stream.
            self._waiting.append(annotation)

    def problems(self) -> Problems:
        return present({Kind.LSL: self._failure})

    def close(self) -> None:
        if not self._failure:
            self._push_markers(before=math.inf)
        self._outlets.close()

    def figures(self) -> dict[str, object]:
        return {"samples": self._samples, "markers": self._markers}

    def _mark_gaps(self, frame: Frame) -> None:
        if self._in_gap or frame.missing.any():
            gap = np.append(self._in_gap, frame.missing.all(axis=0))
            self._in_gap = bool(gap[-1])
            for first in np.flatnonzero(gap[1:] & ~gap[:-1]).tolist():
                self.annotate(Annotation(frame.start + first, GAP))

    def _push(self, frame: Frame) -> None:
        # The sensor's first output precedes the first sample.
        eeg_uv = frame.eeg_uv[:, max(0, self._delay_samples - frame.start) :]
        if count := eeg_uv.shape[1]:
            start = frame.end - self._delay_samples - count
            self._outlets.push(eeg_uv, self._stamps.follow(start, count, self._taken_s(start, frame.end)))
            self._samples += count

    def _taken_s(self, index: int, arrived: int) -> float:
        if self._fast and (nominal_s := self._stamps.of(index)) is not None:
            return nominal_s
        now_s = self._clock.now_s()
        newest = max(self._clock.index_at(now_s), arrived)
        return now_s - (newest - index) / self._rate_hz - self._source_delay_s

    def _push_markers(self, before: float) -> None:
        """A marker waits for its sample, so that both have the very same stamp."""
        for _ in range(len(self._waiting)):
            marker = self._waiting.popleft()
            if marker.start < before and (time_s := self._stamps.of(marker.start)) is not None:
                self._outlets.mark(marker.text, time_s)
                self._markers += 1
            else:
                self._waiting.append(marker)
