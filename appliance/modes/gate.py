"""Says when the first site can be trusted: no artefact, gap or lost contact in the filters' memory."""

import itertools
from collections.abc import Sequence

import numpy as np

from appliance.dsp.artefacts import MUSCLE, ArtefactGate
from appliance.dsp.kernel import kernel
from appliance.stream import ARTEFACT, Annotation, Flags, Frame, Grade

_OFF = int(Grade.OFF)


class Gate:
    def __init__(self, rate_hz: float, bands_hz: Sequence[tuple[float, float]], span_samples: int) -> None:
        """`span_samples` is how long the envelopes remember a sample."""
        self._artefacts = ArtefactGate(rate_hz, bands_hz)
        self._span_samples = self._shut_samples = span_samples
        self._start = 0
        self._muscle_samples = 0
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
        ended = []
        edges = np.flatnonzero(np.diff(artefacts > 0, prepend=self.in_artefact)).tolist()
        for first, end in itertools.pairwise([0, *edges, len(artefacts)]):
            self._muscle_samples += int(np.count_nonzero(artefacts[first:end] == MUSCLE))
            if end < len(artefacts):
                ended += self.finish(frame.start + end)
                self.in_artefact = not self.in_artefact
                self._start, self._muscle_samples = frame.start + end, 0
        return trusted, ended

    def finish(self, end: int) -> list[Annotation]:
        """The artefact that lasted until `end`, if any, named by most of it."""
        length = end - self._start
        kind = "muscle" if self._muscle_samples > length / 2 else "blink or movement"
        return [Annotation(self._start, f"{ARTEFACT} {kind}", length)] if self.in_artefact else []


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
