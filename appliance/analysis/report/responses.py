"""The average response to each repeated marker, and the difference between the rare and the usual one."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from appliance.analysis.erp import Condition, Evoked
from appliance.analysis.formats import Figures
from appliance.analysis.report.annotation_index import PAUSED
from appliance.analysis.spans import is_bad
from appliance.analysis.whole import Whole
from appliance.stream import BLIND_CUES, Annotation, Samples

BAND_HZ, WINDOW_S, REJECT_UV = (1.0, 30.0), (-0.1, 0.8), 100.0
PEAK_WINDOW_S = (0.25, 0.5)
FEWEST_EPOCHS = 20
"""Of each kind, for a headline."""

_TONES = ("standard", "rare")
_NO_STIMULI = (PAUSED, *BLIND_CUES)  # The response to a blind cue would tell whether it was heard.
_FEWEST_MARKERS, _MOST_KINDS = 10, 4
_LONGEST_INTERVAL_S = 30  # Markers further apart are notes, and not stimuli.
_CLEAR_ERRORS = 3.5  # The peak is the largest of many points, so noise passes 3 once in ten runs.
_PIECE_S, _MARGIN_S = 60, 8  # The band-pass forgets the edge of a piece within the margin.


def stimuli(markers: list[Annotation], rate_hz: float) -> list[str]:
    """The kinds of marker to average. The usual one comes first, and the rare one second."""
    starts: defaultdict[str, list[int]] = defaultdict(list)
    for note in markers:
        if not note.length and note.text not in _NO_STIMULI and not is_bad(note):
            starts[note.text].append(note.start)
    tones = list(_TONES) if starts.keys() >= set(_TONES) else []
    repeated = [
        text
        for text, its in sorted(starts.items(), key=lambda item: -len(item[1]))
        if len(its) >= _FEWEST_MARKERS and np.median(np.diff(its)) <= _LONGEST_INTERVAL_S * rate_hz
    ]
    return list(dict.fromkeys(tones + repeated))[:_MOST_KINDS]


class Responses:
    """Averages as `pineal erp` does, but piece by piece to spare memory.

    Each site is judged alone, so that a dead one does not cost the others their epochs.
    """

    def __init__(self, path: Path, sites: list[str], rate_hz: float, markers: list[Annotation]) -> None:
        self._path, self._rate_hz = path, rate_hz
        self._kinds = stimuli(markers, rate_hz)
        self._markers = [note for note in markers if note.text in self._kinds and not note.length]
        band_hz = (BAND_HZ[0], min(BAND_HZ[1], 0.45 * rate_hz))
        self._evoked = {site: Evoked(band_hz, WINDOW_S, REJECT_UV, self._kinds) for site in sites}
        self._held_uv: list[Samples] = []
        self._first = self._end = self._done = 0  # The held samples' ends, and the end of the markers taken.

    def add(self, samples_uv: Samples) -> None:
        """Take the next samples, as (site, sample), with NaN where a site is missing or off."""
        self._held_uv.append(samples_uv)
        self._end += samples_uv.shape[1]
        if self._end - self._done >= (_PIECE_S + _MARGIN_S) * self._rate_hz:
            self._average(self._end - round(_MARGIN_S * self._rate_hz))

    def figures(self) -> Figures:
        self._average(self._end + 1)
        return {
            "times_s": next(iter(self._evoked.values())).times_s().tolist(),
            "markers": self._kinds,
            "channels": {site: self._site_figures(evoked) for site, evoked in self._evoked.items()},
        }

    def _average(self, until: int) -> None:
        held_uv = np.hstack(self._held_uv)
        due = [
            note._replace(start=note.start - self._first)
            for note in self._markers
            if self._done <= note.start < until
        ]
        for (site, evoked), site_uv in zip(self._evoked.items(), held_uv, strict=True):
            evoked.add(Whole(site_uv[None], self._rate_hz, [site], due), self._path)
        kept_uv = held_uv[:, -2 * round(_MARGIN_S * self._rate_hz) :]
        self._held_uv, self._first, self._done = [kept_uv], self._end - kept_uv.shape[1], until

    def _site_figures(self, evoked: Evoked) -> Figures:
        conditions = [evoked.condition(text) for text in self._kinds]
        pair = [each for each in conditions[:2] if each.count > 1]
        return {
            "averages": {
                text: {
                    "count": each.count,
                    "rejected": each.rejected,
                    "uv": each.mean_uv[0].tolist() if each.count > 1 else None,
                    "error_uv": each.standard_error_uv[0].tolist() if each.count > 1 else None,
                }
                for text, each in zip(self._kinds, conditions, strict=True)
            },
            "difference": _difference(evoked.times_s(), *pair) if len(pair) == 2 else None,
        }


def _difference(times_s: Samples, usual: Condition, rare: Condition) -> Figures:
    difference_uv = (rare.mean_uv - usual.mean_uv)[0]
    error_uv = np.hypot(rare.standard_error_uv, usual.standard_error_uv)[0]
    searched = np.flatnonzero((times_s >= PEAK_WINDOW_S[0]) & (times_s <= PEAK_WINDOW_S[1]))
    at = searched[abs(difference_uv[searched]).argmax()]
    peak = {
        "latency_s": float(times_s[at]),
        "uv": float(difference_uv[at]),
        "error_uv": float(error_uv[at]),
        "is_clear": bool(abs(difference_uv[at]) > _CLEAR_ERRORS * error_uv[at]),
    }
    return {
        "uv": difference_uv.tolist(),
        "error_uv": error_uv.tolist(),
        "peak": peak if min(usual.count, rare.count) >= FEWEST_EPOCHS else None,
    }
