"""Says when the first site can be trusted: no artefact, gap or lost contact in the filters' memory."""

from collections.abc import Sequence

import numpy as np

from appliance.dsp.artefacts import MUSCLE, SLOW, ArtefactGate
from appliance.dsp.kernel import kernel
from appliance.dsp.spans import Spans
from appliance.stream import ARTEFACT, Annotation, Flags, Frame, Grade

_OFF = int(Grade.OFF)


class Gate:
    def __init__(self, rate_hz: float, bands_hz: Sequence[tuple[float, float]], span_samples: int) -> None:
        """`span_samples` is how long the envelopes remember a sample."""
        self._artefacts = ArtefactGate(rate_hz, bands_hz)
        self._span_samples = self._shut_samples = span_samples
        self._spans = {SLOW: Spans(f"{ARTEFACT} blink or movement"), MUSCLE: Spans(f"{ARTEFACT} muscle")}
        self.in_artefact = False
        self.artefact_samples = 0

    def process(self, frame: Frame) -> tuple[Flags, list[Annotation]]:
        """Give 1 for each sample that can be trusted, and the artefacts that have just ended."""
        artefacts = self._artefacts.process(frame.eeg_uv[0], frame.grade[0])
        trusted = np.empty(len(artefacts), np.uint8)
        self._shut_samples, spoiled = _trust(
            frame.grade, frame.missing, artefacts, trusted, self._shut_samples, self._span_samples
        )
        if not (len(artefacts) and (spoiled or self.in_artefact)):
            return trusted, []
        self.artefact_samples += spoiled
        self.in_artefact = bool(artefacts[-1])
        ended = [
            span
            for kind, spans in self._spans.items()
            for span in spans.update(frame.start, artefacts == kind)
        ]
        return trusted, ended

    def finish(self, end: int) -> list[Annotation]:
        return [span for spans in self._spans.values() for span in spans.close(end)]


@kernel
def _trust(
    grade: Flags, missing: Flags, artefacts: Flags, trusted: Flags, shut: int, span: int
) -> tuple[int, int]:
    spoiled = 0
    for n in range(len(trusted)):
        shut = span if grade[0, n] == _OFF else max(shut - 1, 0)
        trusted[n] = not (shut or missing[0, n] or artefacts[n])
        spoiled += artefacts[n] > 0
    return shut, spoiled
