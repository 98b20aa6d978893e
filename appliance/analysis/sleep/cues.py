"""The phases that a night's slow-wave cues hit, and the average wave around them."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.analysis.formats import Figures
from appliance.dsp.slow_waves import FILTER_HZ, ChainResponse, band_gain
from appliance.staging.epochs import EPOCH, RATE_HZ, Trace
from appliance.staging.model import Stage, Stages, in_n2_or_n3
from appliance.storage.manifest_schema import Cues
from appliance.stream import BLIND_CUES, CUE, CUE_SHAM, Annotation, Samples

_REACH = 10 * RATE_HZ
_SHOWN = slice(_REACH - 2 * RATE_HZ, _REACH + 4 * RATE_HZ + 1)
TIMES_S = np.arange(-_REACH, _REACH)[_SHOWN] / RATE_HZ
_KINDS = {CUE: "real", CUE_SHAM: "sham", **dict.fromkeys(BLIND_CUES, "blind")}


class CuedPart(NamedTuple):
    path: Path
    stored: Cues | None
    response: ChainResponse
    """Of the filters with which the report read it."""
    markers: list[Annotation]

    def unblinded(self, condition_of: Callable[[Path], str]) -> "CuedPart":
        """`condition_of` tells whether a folder's first kind of cue was real or a sham."""
        if not any(note.text in BLIND_CUES for note in self.markers):
            return self
        order = (CUE, CUE_SHAM) if condition_of(self.path) == "real" else (CUE_SHAM, CUE)
        texts = dict(zip(BLIND_CUES, order, strict=True))
        return self._replace(
            markers=[note._replace(text=texts.get(note.text, note.text)) for note in self.markers]
        )

    def undoing(self, hz: Samples) -> Samples:
        """The radians that take out the phase shift of the run's filters and the report's."""
        shift = np.angle(self.response(hz))
        if self.stored and len(self.stored.filters_deg) == len(FILTER_HZ):
            shift += np.radians(np.interp(hz, FILTER_HZ, self.stored.filters_deg))
        return np.asarray(-shift)


class Hits(NamedTuple):
    """The cues of one kind. Those with lost signal around them have no phase and no wave."""

    stages: Stages
    phases_deg: Samples
    waves_uv: Samples
    """(cue, time). It has no rows for blind cues, whose waves would tell whether they were heard."""


def hits_of(trace_uv: Trace, parts: list[CuedPart], stages: Stages) -> dict[str, Hits]:
    hz: Samples = np.arange(_REACH + 1.0) * (RATE_HZ / (2 * _REACH))
    taper = np.minimum(np.hanning(2 * _REACH) * 2, 1)
    at_cue = band_gain(hz) * (-1.0) ** np.arange(len(hz))
    found: dict[str, tuple[list[int], list[float], list[Samples]]] = {}
    for part in parts:
        turn = np.exp(1j * part.undoing(hz))
        for index, text, _ in part.markers:
            staged, phases_deg, waves_uv = found.setdefault(_KINDS[text], ([], [], []))
            staged.append(stages[index // EPOCH] if 0 <= index < len(stages) * EPOCH else Stage.UNUSABLE)
            around_uv = trace_uv[max(index - _REACH, 0) : max(index + _REACH, 0)].astype(float)
            if len(around_uv) == 2 * _REACH and np.isfinite(around_uv[_SHOWN]).all():
                spectrum = np.fft.rfft(np.nan_to_num(around_uv) * taper) * turn
                phases_deg.append(np.degrees(np.angle(spectrum @ at_cue)))
                waves_uv += [] if text in BLIND_CUES else [np.fft.irfft(spectrum)[_SHOWN].copy()]
    return {
        kind: Hits(np.array(staged), np.array(phases_deg), np.reshape(waves_uv, (-1, len(TIMES_S))))
        for kind, (staged, phases_deg, waves_uv) in sorted(found.items())
    }


def mean_and_spread_deg(phases_deg: Samples) -> tuple[float, float]:
    """The circular mean and standard deviation."""
    mean = np.exp(1j * np.radians(phases_deg)).mean()
    length = min(max(abs(mean), 1e-9), 1.0)
    return float(np.degrees(np.angle(mean))), math.degrees(math.sqrt(2 * abs(math.log(length))))


def cue_figures(parts: list[CuedPart], hits: dict[str, Hits]) -> Figures | None:
    if not parts:
        return None
    stored = [part.stored for part in parts if part.stored]
    kinds = {}
    for kind, (stages, phases_deg, _) in hits.items():
        mean_deg, spread_deg = mean_and_spread_deg(phases_deg) if len(phases_deg) else (None, None)
        share = float(in_n2_or_n3(stages).mean())
        kinds[kind] = {
            "count": len(stages),
            "mean_deg": mean_deg,
            "spread_deg": spread_deg,
            "in_n2_or_n3": share,
        }
    return {
        "target_deg": stored[-1].phase_deg if stored else None,
        "late": sum(each.late for each in stored),
        "kinds": kinds,
    }
