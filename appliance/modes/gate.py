"""Says when the sites in use can be trusted: no artefact, gap or lost contact in the filters' memory."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.artefacts import MUSCLE, ArtefactGate
from appliance.dsp.bind import BOOLEAN, FLAG_ROW, FLAGS, INDEX, bind
from appliance.dsp.kernel import kernel
from appliance.stream import ARTEFACT, Annotation, Flags, Frame, Grade, Site

_OFF = int(Grade.OFF)
# Counts of samples. Lost contact shuts the gate for `span`, and `spoiled` and `muscle` run from the start.
_COUNTS = np.dtype([(name, "i8") for name in ("until_open", "span", "spoiled", "muscle")])


class Gate:
    def __init__(
        self,
        rate_hz: float,
        bands_hz: Sequence[tuple[float, float]],
        span_samples: int,
        delay_samples: int,
        sites: Mapping[int, Site],
    ) -> None:
        """`span_samples` is how long the envelopes remember a sample, and `delay_samples` is the sensor's.

        `sites` are those to watch, by their row in the EEG.
        """
        self._delay_samples = delay_samples
        self._row, *other_rows = sites
        self._judge = ArtefactGate(rate_hz, bands_hz).run
        self._others = [(row, ArtefactGate(rate_hz, bands_hz)) for row in other_rows]
        self._counts = np.zeros(1, _COUNTS)
        self._counts["until_open"] = self._counts["span"] = span_samples
        inputs = np.array(sorted({number for site in sites.values() for number in site.inputs}), np.int64)
        self._trust = bind(_trust, (self._counts, inputs), FLAG_ROW, FLAGS, FLAG_ROW, INDEX, BOOLEAN)
        self._start = self._muscle_before = 0
        self.in_artefact = False

    @property
    def artefact_samples(self) -> int:
        return int(self._counts["spoiled"][0])

    def process(self, frame: Frame) -> tuple[Flags, list[Annotation]]:
        """Give 1 for each sample that can be trusted, and the artefacts that have just ended."""
        grade = frame.grade[self._row]
        count = len(grade)
        self._judge(frame.eeg_uv[self._row], grade, flags := np.empty(count, np.uint8))
        for row, artefacts in self._others:
            np.maximum(flags, artefacts.process(frame.eeg_uv[row], frame.grade[row]), out=flags)
            grade = np.maximum(grade, frame.grade[row])
        ended, done = [], 0
        while (done := self._trust(grade, frame.missing, flags, done, self.in_artefact)) < count:
            ended += self._artefact(frame.start + done, frame.start + done - self._delay_samples)
            self.in_artefact = not self.in_artefact
            self._start, self._muscle_before = frame.start + done, int(self._counts["muscle"][0])
        return flags, ended

    def finish(self, end: int) -> list[Annotation]:
        """The artefact that is still going on, if any. It takes in the EEG that the sensor's delay holds."""
        return self._artefact(end, end)

    def _artefact(self, judged_end: int, span_end: int) -> list[Annotation]:
        """The present artefact, named by most of it. Its span is placed as the recording's EEG is."""
        if not self.in_artefact:
            return []
        is_muscle = self._counts["muscle"][0] - self._muscle_before > (judged_end - self._start) / 2
        kind = "muscle" if is_muscle else "blink or movement"
        start = max(0, self._start - self._delay_samples)
        return [Annotation(start, f"{ARTEFACT} {kind}", span_end - start)]


@kernel
def _trust(
    record: NDArray[np.void],
    inputs: NDArray[np.int64],
    grade: Flags,
    missing: Flags,
    flags: Flags,
    first: int,
    in_artefact: bool,
) -> int:
    """Turn artefact flags into trust, from `first` until an artefact begins or ends. Says where that was."""
    counts = record[0]
    for n in range(first, len(flags)):
        if (flags[n] > 0) != in_artefact:
            return n
        counts["until_open"] = counts["span"] if grade[n] == _OFF else max(counts["until_open"] - 1, 0)
        counts["spoiled"] += in_artefact
        counts["muscle"] += flags[n] == MUSCLE
        flags[n] = not (counts["until_open"] or in_artefact)
        for number in inputs:
            flags[n] &= not missing[number, n]
    return len(flags)
