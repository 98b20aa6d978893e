"""An auditory oddball: standard and rare tones, and a live average of the response to every marker."""

from collections import deque

import numpy as np

from appliance.config import schema
from appliance.modes.base import Mode, Response, Setup
from appliance.stream import Annotation, Cue, Frame, Grade, Samples

BEFORE_S, AFTER_S = 0.1, 0.8
REJECT_UV = 150.0
"""Peak to peak. The live signal has no band-pass, so this is wider than an offline limit would be."""
_FIRST_TONE_S = 3.0
_HISTORY_S = 5.0
_MOST_CONDITIONS = 8
_VIEW_POINTS = 120


class Oddball(Mode):
    makes_sound = True
    phase = "listening"

    def __init__(self, settings: schema.Oddball, rate_hz: float, delay_samples: int) -> None:
        self._settings = settings
        self._rate_hz = rate_hz
        self._delay_samples = delay_samples
        self._rng = np.random.default_rng(settings.seed)
        self._next_tone = round(_FIRST_TONE_S * rate_hz)
        self._last: Cue = "rare"
        self._before, self._after = round(BEFORE_S * rate_hz), round(AFTER_S * rate_hz)
        self._history_uv = np.zeros(0)
        self._frame_samples = 0
        self._markers: deque[Annotation] = deque(maxlen=1000)
        self._sums_uv: dict[str, tuple[int, Samples]] = {}
        self._rejected = 0

    def marked(self, annotation: Annotation) -> None:
        if not annotation.length:
            self._markers.append(annotation)

    def process(self, frame: Frame) -> Response:
        cues: list[tuple[Cue, int]] = []
        while self._settings.tones and self._next_tone < frame.end:
            cues.append((self._draw(), self._next_tone))
            jitter_s = self._rng.uniform(-1, 1) * self._settings.jitter_s
            self._next_tone += round((self._settings.interval_s + jitter_s) * self._rate_hz)
        # The markers of one frame may come only after it, so the history keeps all of the last frame.
        kept_uv = self._history_uv[-(self._frame_samples + round(_HISTORY_S * self._rate_hz)) :]
        self._history_uv = np.concatenate(
            [kept_uv, np.where(frame.grade[0] == Grade.OFF, np.nan, frame.eeg_uv[0])]
        )
        self._frame_samples = frame.end - frame.start
        self._average(frame.end)
        return Response(frame.eeg_uv[:0], np.zeros(self._frame_samples), (), tuple(cues))

    def finish(self, end: int) -> list[Annotation]:
        self._average(end)
        return []

    def view(self) -> dict[str, object]:
        stride = max(1, (self._before + self._after) // _VIEW_POINTS)
        return {
            "times_s": (np.arange(-self._before, self._after + 1, stride) / self._rate_hz).round(4).tolist(),
            "averages": {
                text: {"count": count, "uv": (sum_uv[::stride] / count).round(2).tolist()}
                for text, (count, sum_uv) in self._sums_uv.items()
            },
            "rejected": self._rejected,
        }

    def figures(self) -> dict[str, object]:
        return self.view()

    def _draw(self) -> Cue:
        """Never two rare tones in a row, since the second would be no surprise."""
        share = self._settings.rare_share
        is_rare = self._last == "standard" and self._rng.random() < share / (1 - share)
        self._last = "rare" if is_rare else "standard"
        return self._last

    def _average(self, end: int) -> None:
        for _ in range(len(self._markers)):
            marker = self._markers.popleft()
            first = marker.start + self._delay_samples - self._before - (end - len(self._history_uv))
            stop = first + self._before + self._after + 1
            if stop > len(self._history_uv):
                self._markers.append(marker)
            elif first < 0 or not np.ptp(epoch_uv := self._history_uv[first:stop]) <= REJECT_UV:
                self._rejected += 1
            elif marker.text in self._sums_uv or len(self._sums_uv) < _MOST_CONDITIONS:
                count, sum_uv = self._sums_uv.get(marker.text, (0, np.zeros(len(epoch_uv))))
                total_uv = sum_uv + epoch_uv - epoch_uv[: self._before + 1].mean()
                # A new dict, because another thread may be reading the old one.
                self._sums_uv = self._sums_uv | {marker.text: (count + 1, total_uv)}


def make(setup: Setup) -> Mode:
    return Oddball(setup.config.oddball, setup.rate_hz, setup.delay_samples)
