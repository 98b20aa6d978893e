"""Records a night's sleep, and stages it as it goes."""

import numpy as np

from appliance.modes.base import Mode, Response, Setup
from appliance.modes.cue_timer import CueTimer
from appliance.staging.live import LiveStager
from appliance.staging.model import Stage
from appliance.stream import Annotation, Frame

_LIGHTS_OFF = Annotation(0, "lights off")
_LIGHT = 0.8  # The chance of wake, N1 or N2. In doubt, the alarm can wait.


class Sleep(Mode):
    phase = "recording"

    def __init__(self, setup: Setup) -> None:
        self.stager = LiveStager(setup.rate_hz, setup.delay_samples)
        cues = setup.config.sleep.cues
        self.cue_timer = None if cues == "off" else CueTimer(setup)
        self.makes_sound = cues == "slow-wave" or (cues == "sham" and setup.config.audio.is_wav)

    def marked(self, annotation: Annotation) -> None:
        if self.cue_timer:
            self.cue_timer.marked(annotation)

    def process(self, frame: Frame) -> Response:
        count = frame.eeg_uv.shape[1]
        annotations = self.stager.process(frame)
        if annotations:
            self.is_sleep_light = sum(self.stager.latest.probabilities[: Stage.N3]) >= _LIGHT
        if self.cue_timer:
            self.cue_timer.process(frame, self.stager.ended)
        if count and not frame.start:
            annotations = (_LIGHTS_OFF, *annotations)
        return Response(frame.eeg_uv[:0], np.zeros(count), annotations)

    def marks_itself(self, marker: Annotation) -> bool:
        return marker == _LIGHTS_OFF

    def view(self) -> dict[str, object]:
        return self.stager.view() | (self.cue_timer.view() if self.cue_timer else {})

    def figures(self) -> dict[str, object]:
        return self.stager.figures()


def make(setup: Setup) -> Mode:
    return Sleep(setup)
