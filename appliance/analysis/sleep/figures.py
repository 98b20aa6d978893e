"""A night's numbers, as plain data. The page shows them and `--json` prints them."""

import numpy as np
from msgspec.structs import asdict

from appliance.analysis.formats import Figures
from appliance.analysis.sleep.clock import Clock
from appliance.analysis.sleep.cues import cue_figures
from appliance.analysis.sleep.night import LIGHTS_OFF
from appliance.analysis.sleep.scoring import Scoring
from appliance.staging.epochs import EPOCH, EPOCH_S, Epochs, Quality
from appliance.staging.model import SCORED, VERSION, Stage, Stages, in_n2_or_n3
from appliance.stream import Annotation, Samples


def figures_of(scoring: Scoring) -> Figures:
    night, (stages, confidence) = scoring.night, scoring.hypnogram
    chosen = in_n2_or_n3(stages)

    def waves(spans_s: Samples) -> Figures:
        per_min = len(spans_s) * 60 / (EPOCH_S * int(chosen.sum())) if chosen.any() else None
        return {"count": len(spans_s), "per_min": per_min}

    return {
        "parts": night.names,
        "left_out": [{"name": name, "reason": reason} for name, reason in night.left_out.items()],
        "breaks": [each._asdict() for each in night.breaks],
        "problems": [asdict(each) for each in night.problems],
        "channel": night.channel,
        "model_version": VERSION,
        "duration_s": night.duration_s,
        "epochs": len(stages),
        **(sleep := sleep_figures(stages, night.markers)),
        **clock_figures(night.clock, sleep),
        "confidence": float(confidence[stages != Stage.UNUSABLE].mean()),
        "slow_wave_power_uv2": slow_wave_power_uv2(scoring.epochs, stages),
        "spindles": waves(scoring.spindles_s),
        "slow_waves": waves(scoring.slow_waves_s),
        "cues": cue_figures(night.cued_parts, scoring.cue_hits),
        "quality": {kind.name.lower(): float(np.mean(scoring.epochs.quality == kind)) for kind in Quality},
    }


def slow_wave_power_uv2(epochs: Epochs, stages: Stages) -> float | None:
    chosen = in_n2_or_n3(stages)
    return float(epochs.slow_uv2[chosen].mean()) if chosen.any() else None


def sleep_figures(stages: Stages, markers: list[Annotation]) -> Figures:
    """The night's figures from lights off to the end. An unusable epoch is neither sleep nor wake."""
    lights_off = _lights_off_epoch(stages, markers)
    stages = stages[lights_off:]
    asleep, rem = np.flatnonzero(stages > Stage.W), np.flatnonzero(stages == Stage.REM)
    period = stages[asleep[0] : asleep[-1] + 1] if len(asleep) else stages[:0]
    awake = period[period != Stage.UNUSABLE] == Stage.W
    counts = {stage: int(np.sum(stages == stage)) for stage in (*SCORED, Stage.UNUSABLE)}
    scored = len(stages) - counts[Stage.UNUSABLE]
    return {
        "lights_off_s": lights_off * EPOCH_S,
        "fell_asleep_s": (lights_off + int(asleep[0])) * EPOCH_S if len(asleep) else None,
        "woke_s": (lights_off + int(asleep[-1]) + 1) * EPOCH_S if len(asleep) else None,
        "in_bed_s": len(stages) * EPOCH_S,
        "asleep_s": len(asleep) * EPOCH_S,
        "latency_s": int(asleep[0]) * EPOCH_S if len(asleep) else None,
        "rem_latency_s": int(rem[0] - asleep[0]) * EPOCH_S if len(rem) else None,
        "efficiency": len(asleep) / scored if scored else None,
        "wake_after_onset_s": int(awake.sum()) * EPOCH_S if len(asleep) else None,
        "awakenings": int(np.sum(awake[1:] & ~awake[:-1])),
        "stages_s": {stage.label: count * EPOCH_S for stage, count in counts.items()},
        "stage_shares": {s.label: counts[s] / len(asleep) if len(asleep) else None for s in SCORED[1:]},
    }


def clock_figures(clock: Clock, sleep: Figures) -> Figures:
    """The times of day of the moments in `sleep_figures`."""
    return {
        "start": clock.iso(0),
        "dated_by": clock.dated_by,
        "time_zone": clock.zone,
        **{f"{event}_at": clock.iso(sleep[f"{event}_s"]) for event in ("lights_off", "fell_asleep", "woke")},
    }


def _lights_off_epoch(stages: Stages, markers: list[Annotation]) -> int:
    """The last `lights off` marker that comes before half of the night's sleep, or else the start."""
    asleep = np.flatnonzero(stages > Stage.W)
    latest = np.median(asleep) if len(asleep) else len(stages) - 1
    marked = [note.start // EPOCH for note in markers if note.text.strip().casefold() == LIGHTS_OFF]
    return max((epoch for epoch in marked if 0 <= epoch <= latest), default=0)
