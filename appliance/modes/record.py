"""Records, and does nothing else."""

import numpy as np

from appliance.modes.base import Response
from appliance.stream import Channel, Frame


class Record:
    traces: tuple[Channel, ...] = ()
    makes_sound = False
    phase = "recording"

    def process(self, frame: Frame) -> Response:
        return Response(frame.eeg_uv[:0], np.zeros(frame.eeg_uv.shape[1]))

    def figures(self) -> dict[str, object]:
        return {}
