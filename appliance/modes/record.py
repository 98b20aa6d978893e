"""Records any signal in silence."""

import numpy as np

from appliance.modes.base import Mode, Response, Setup
from appliance.modes.heart import Heart
from appliance.stream import Frame


class Record(Mode):
    phase = "recording"

    def process(self, frame: Frame) -> Response:
        return Response(frame.eeg_uv[:0], np.zeros(frame.eeg_uv.shape[1]))


def make(setup: Setup) -> Mode:
    return Heart(setup.rate_hz, setup.delay_samples) if setup.config.run.signal == "ecg" else Record()
