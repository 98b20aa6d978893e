"""Records an ECG with its beats and heart rate."""

from collections import deque
from statistics import median

import numpy as np

from appliance.dsp.beats import BeatFinder
from appliance.modes.base import Mode, Response
from appliance.stream import Annotation, Channel, Frame

_INTERVALS = 5
_LONGEST_INTERVAL_S = 3.0


class Heart(Mode):
    """The rate is that of the median of the last five intervals, and 0 while there are no beats."""

    traces: tuple[Channel, ...] = (Channel("Heart rate", 0, 400, digital_min=0, unit="bpm"),)

    def __init__(self, rate_hz: float, delay_samples: int) -> None:
        self._rate_hz = rate_hz
        self._delay_samples = delay_samples
        self._finder = BeatFinder(rate_hz)
        self._longest = round(_LONGEST_INTERVAL_S * rate_hz)
        self._intervals: deque[int] = deque(maxlen=_INTERVALS)
        self._last_beat = -self._longest - 1
        self._stale_at = 0
        self._bpm = 0.0
        self._beats = 0
        self.phase = "no beats"

    def process(self, frame: Frame) -> Response:
        indices = np.arange(frame.start, frame.end)
        bpm = np.where(indices < self._stale_at, self._bpm, 0.0)
        beats = self._finder.process(frame.eeg_uv[0], frame.grade[0])
        for beat, decided_at in beats:
            if beat - self._last_beat > self._longest:
                self._intervals.clear()
            else:
                self._intervals.append(beat - self._last_beat)
            self._last_beat, self._stale_at = beat, decided_at + self._longest
            self._bpm = 60 * self._rate_hz / median(self._intervals) if self._intervals else 0.0
            since = indices >= decided_at
            bpm[since] = self._bpm * (indices[since] < self._stale_at)
        self._beats += len(beats)
        if len(bpm):
            self.phase = f"{bpm[-1]:.0f} bpm" if bpm[-1] else "no beats"
        annotations = tuple(Annotation(max(0, beat - self._delay_samples), "beat") for beat, _ in beats)
        return Response(bpm[None], np.zeros(len(bpm)), annotations)

    def figures(self) -> dict[str, object]:
        return {"beats": self._beats}
