"""A night with its stages and waves."""

import logging
from typing import NamedTuple

from appliance.analysis.formats import duration
from appliance.analysis.sleep import waves
from appliance.analysis.sleep.cues import Hits, hits_of
from appliance.analysis.sleep.night import Night
from appliance.analysis.spectrogram import Spectrogram
from appliance.errors import InputError
from appliance.staging.epochs import EPOCH, RATE_HZ, Epochs, Trace, measure
from appliance.staging.model import Hypnogram, in_n2_or_n3, stage_night
from appliance.stream import Samples

log = logging.getLogger(__name__)

SHORTEST_S = 3600
SHORT_S = 4 * 3600
"""With less usable signal than this, the night is a poor yardstick for its own epochs."""


class TooShortError(InputError):
    """There is not enough usable signal to stage."""


class Scoring(NamedTuple):
    """It does not hold the trace, whose memory the drawings need."""

    night: Night
    epochs: Epochs
    hypnogram: Hypnogram
    spindles_s: Samples
    slow_waves_s: Samples
    spectrogram: Spectrogram
    cue_hits: dict[str, Hits]


def score(trace_uv: Trace, night: Night) -> Scoring:
    epochs, hypnogram = stage(trace_uv, night)
    chosen = in_n2_or_n3(hypnogram.stages)
    spindles_s, slow_waves_s = waves.spindles(trace_uv, chosen), waves.slow_waves(trace_uv, chosen)
    hits = hits_of(trace_uv, night.cued_parts, hypnogram.stages)
    return Scoring(night, epochs, hypnogram, spindles_s, slow_waves_s, _spectrogram(trace_uv), hits)


def stage(trace_uv: Trace, night: Night) -> tuple[Epochs, Hypnogram]:
    epochs, length_s = measure(trace_uv), night.duration_s
    usable_s = epochs.usable_s
    if length_s < SHORTEST_S:
        raise TooShortError(
            f"{night.names[0]} is too short to stage: it lasts {duration(length_s)}. Each epoch is judged "
            f"against the rest of the night, so record at least {duration(SHORTEST_S)}."
        )
    if usable_s < SHORTEST_S:
        raise TooShortError(
            f"The usable signal of {night.channel} is too short to stage: {duration(usable_s)} of "
            f"{duration(length_s)}, where {duration(SHORTEST_S)} is needed. The rest is missing, flat, "
            "railed, off or only noise. Check the electrodes, or choose another --channel."
        )
    if usable_s < SHORT_S:
        log.warning("%s of signal is short for a night, so the stages are less sure.", duration(usable_s))
    return epochs, stage_night(epochs.powers_uv2)


def _spectrogram(trace_uv: Trace) -> Spectrogram:
    spectrogram = Spectrogram(RATE_HZ, len(trace_uv), window_s=5, time_bandwidth=3)
    for start in range(0, len(trace_uv), 10 * EPOCH):
        spectrogram.add(trace_uv[start : start + 10 * EPOCH].astype(float))
    return spectrogram
