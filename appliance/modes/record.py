"""Records in silence: any signal, or a night's sleep."""

import numpy as np

from appliance.modes.base import Response
from appliance.stream import Annotation, Channel, Frame

LIGHTS_OFF = "lights off"


class Record:
    traces: tuple[Channel, ...] = ()
    makes_sound = False
    phase = "recording"

    def __init__(self, opening: str | None = None) -> None:
        """`opening` is a marker for the first sample."""
        self._opening = (Annotation(0, opening),) if opening else ()

    def process(self, frame: Frame) -> Response:
        count = frame.eeg_uv.shape[1]
        return Response(frame.eeg_uv[:0], np.zeros(count), self._opening if count and not frame.start else ())

    def figures(self) -> dict[str, object]:
        return {}
