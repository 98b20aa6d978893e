"""Records in silence: any signal, or a night's sleep."""

import numpy as np

from appliance.modes.base import Mode, Response, Setup
from appliance.modes.heart import Heart
from appliance.stream import Annotation, Frame

LIGHTS_OFF = "lights off"


class Record(Mode):
    phase = "recording"

    def __init__(self, opening: str | None = None) -> None:
        """`opening` is a marker for the first sample."""
        self._opening = (Annotation(0, opening),) if opening else ()

    def process(self, frame: Frame) -> Response:
        count = frame.eeg_uv.shape[1]
        return Response(frame.eeg_uv[:0], np.zeros(count), self._opening if count and not frame.start else ())


def make(setup: Setup) -> Mode:
    return Heart(setup.rate_hz, setup.delay_samples) if setup.config.run.signal == "ecg" else Record()
