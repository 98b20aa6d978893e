"""A base station's recorder. Feedback cannot wait for a hole to be filled, but the recording can."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from appliance.config.schema import Config
from appliance.runtime.band_log import BandLog
from appliance.runtime.loop import Loop, Step
from appliance.runtime.recorder import Recorder
from appliance.sensors.chain import Chain
from appliance.sources.radio import RadioSource
from appliance.stream import Frame, Samples

LAST_HOLES_S = 3.0
"""How long the end of a run waits for holes that are being filled."""
_LEAST_S, _MOST_S = 0.2, 1.0  # Of samples at a time. The most bounds what catching up costs a live block.


class BackfillRecorder(Recorder):
    """Stays behind the oldest hole, and makes EEG and bands anew. Traces are kept as they drove the sound."""

    def __init__(
        self, config: Config, source: RadioSource, places: Sequence[Path], loop: Loop, *rest: Any, **more: Any
    ) -> None:
        self._source = source
        self._chain = Chain(config, loop.rate_hz, loop.channels)
        self._band_log = BandLog(loop.rate_hz, loop.chain.sites, loop.chain.sensor.contact_measures)
        self._traces: deque[Samples] = deque()
        self._live_end = self._passed = 0
        self._last: Frame | None = None
        super().__init__(places, loop, *rest, **more)

    def put(self, step: Step) -> None:
        for annotation in step.annotations:
            self.annotate(annotation)
        self._traces.append(step.traces)
        self._live_end = step.frame.end
        end = min(self._source.settled, self._live_end)
        if end - self._passed >= _LEAST_S * self._source.rate_hz:
            self._pass_on(end)

    def close(self, tail: Frame | None) -> None:
        self._source.wait_until_settled(self._live_end, LAST_HOLES_S)
        while self._passed < self._live_end:
            self._pass_on(self._live_end)
        super().close(self._chain.flush(self._last) if self._last else None)

    def _pass_on(self, end: int) -> None:
        count = min(end - self._passed, round(_MOST_S * self._source.rate_hz))
        self._last = frame = self._chain.process(self._source.take_filled(self._passed, self._passed + count))
        self._passed += count
        super().put(Step(frame, self._take_traces(count), np.empty(0), self._band_log.process(frame), (), ()))

    def _take_traces(self, count: int) -> Samples:
        taken = []
        while count:
            traces = self._traces.popleft()
            if traces.shape[1] > count:
                self._traces.appendleft(traces[:, count:])
            taken.append(traces[:, :count])
            count -= taken[-1].shape[1]
        return np.hstack(taken)
