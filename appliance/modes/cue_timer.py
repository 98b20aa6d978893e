"""Decides when a slow-wave cue is due. It does not know whether a cue will be heard."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.dsp.arousal import ArousalDetector
from appliance.dsp.slow_waves import SlowWavePredictor, stored_spectrum
from appliance.modes.base import Setup
from appliance.staging.epochs import EPOCH_S
from appliance.staging.live import Estimate
from appliance.staging.model import Stage
from appliance.stream import Annotation, Frame

FIRST_WAIT_S = 600.0
SETTLED_EPOCHS = 6
PAUSE_S = 30.0
APART_S = 2.5
DAY_S = 24 * 3600.0
_ALARM = "alarm"
_LEAST_N3, _LEAST_N2_OR_N3 = 0.25, 0.9
_LARGEST_SHARE = 0.17  # Of recent waves. The larger a wave, the surer its phase.
_FEWEST_WAVES, _RECENT_WAVES = 20, 200


class Tally(NamedTuple):
    """What a night that goes on in a new run must not forget."""

    night_cues: int = 0
    night_s: float = 0.0
    had_alarm: bool = False


class CueTimer:
    """Watches the first site, as the stager does."""

    def __init__(self, setup: Setup) -> None:
        settings = setup.config.sleep
        self.lead: int | None = None
        """The samples from a frame's EEG to the sound. While it is None, a cue would come too late."""
        self.due: list[int] = []
        """The samples at which cues should begin. Whoever plays them empties it."""
        self.predictor = SlowWavePredictor(
            setup.rate_hz, settings.cue_phase_deg, setup.response, stored_spectrum()
        )
        self._arousal = ArousalDetector(setup.rate_hz)
        self._rate_hz, self._delay_samples = setup.rate_hz, setup.delay_samples
        self._inputs = list(setup.sites[0].inputs)
        self._limit = settings.cue_limit
        self._sizes: deque[float] = deque(maxlen=_RECENT_WAVES)
        self._asleep_epochs = 0
        self._is_deep = False
        self._end = self._stirred = 0
        self._next = round(FIRST_WAIT_S * setup.rate_hz)
        self.resume(Tally())

    @property
    def tally(self) -> Tally:
        return Tally(self._count, round(self._end / self._rate_hz - self._began_s, 1), self._had_alarm)

    def resume(self, tally: Tally) -> None:
        self._count, self._had_alarm = tally.night_cues, tally.had_alarm
        self._began_s = self._end / self._rate_hz - tally.night_s

    def marked(self, annotation: Annotation) -> None:
        if annotation.text == _ALARM:
            self._had_alarm = True

    def process(self, frame: Frame, ended: Sequence[Estimate]) -> None:
        """Take frames with no index skipped, each with the estimates of the epochs that end in it."""
        stirs = self._arousal.process(frame.eeg_uv[0], frame.grade[0])
        if np.count_nonzero(frame.missing):  # The grade tells of these only after the sensor's delay.
            stirs |= frame.missing[self._inputs].any(axis=0)
        for glitch in frame.glitches:
            stirs[max(glitch.start - frame.start, 0)] = 1
        for estimate in (*ended, None):
            first = self._end - frame.start
            end = estimate.end + self._delay_samples - frame.start if estimate else len(stirs)
            stirred = (
                (self._end + np.flatnonzero(stirs[first:end])).tolist() if np.count_nonzero(stirs) else []
            )
            for place, size in self.predictor.process(frame.eeg_uv[0, first:end], self.lead or 0):
                index = self._end + place
                self._stirred = max([self._stirred, *(each for each in stirred if each <= index)])
                self._take_wave(index, size)
            self._stirred = stirred[-1] if stirred else self._stirred
            self._end = frame.start + end
            if estimate:
                self._take_epoch(estimate)

    def view(self) -> dict[str, object]:
        is_held = self.lead is None or self._is_paused(self._end)
        state = "waiting" if not self._is_deep else "paused" if is_held else "on"
        return {"cues": "ended" if self._has_ended else state, "night_cues": self._count}

    @property
    def _has_ended(self) -> bool:
        return self._had_alarm or self._count >= self._limit

    def _is_paused(self, index: int) -> bool:
        return index - self._stirred < PAUSE_S * self._rate_hz

    def _take_wave(self, index: int, size: float) -> None:
        if not self._is_deep or self._is_paused(index):
            return
        sizes = self._sizes
        sizes.append(size)
        is_large = len(sizes) > _FEWEST_WAVES and sum(each > size for each in sizes) < _LARGEST_SHARE * len(
            sizes
        )
        if self.lead is None or self._has_ended or not is_large:
            return
        if (due := index - self._delay_samples + self.lead) >= self._next:
            self.due.append(due)
            self._next = due + round(APART_S * self._rate_hz)
            self._count += 1

    def _take_epoch(self, estimate: Estimate) -> None:
        n2, n3 = estimate.probabilities[Stage.N2], estimate.probabilities[Stage.N3]
        self._asleep_epochs = self._asleep_epochs + 1 if estimate.stage in (Stage.N2, Stage.N3) else 0
        self._is_deep = (
            self._asleep_epochs >= SETTLED_EPOCHS and n3 >= _LEAST_N3 and n2 + n3 >= _LEAST_N2_OR_N3
        )
        if self._is_deep and self._end - self._stirred > EPOCH_S * self._rate_hz:
            self.predictor.learn()
        if self.tally.night_s >= DAY_S:  # A run may go on for days.
            self.resume(Tally())
