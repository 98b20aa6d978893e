"""The drawings in the morning report."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from appliance.analysis.plots import GREY, INDIGO, ORANGE, PALE, ROSE, TEAL
from appliance.analysis.report.charts import draw_spectrogram, time_axis
from appliance.analysis.report.page import Picture, picture
from appliance.analysis.sleep.clock import Clock
from appliance.analysis.sleep.scoring import Scoring
from appliance.staging.epochs import EPOCH, EPOCH_S, RATE_HZ
from appliance.staging.model import Stage, in_n2_or_n3
from appliance.stream import Samples

COLOURS = {
    Stage.W: ORANGE,
    Stage.REM: ROSE,
    Stage.N1: "#7cc4bd",
    Stage.N2: TEAL,
    Stage.N3: INDIGO,
    Stage.UNUSABLE: PALE,
}
_ROWS = (Stage.N3, Stage.N2, Stage.N1, Stage.REM, Stage.W)
_TOP_HZ = 25
_BIN_EPOCHS = 10
_MOST_MARKERS = 50
_TICK_STEPS_MIN = (15, 30, 60, 120, 180, 240, 360, 720, 1440)


def pictures_of(scoring: Scoring) -> dict[str, Picture]:
    return {
        "night": picture(partial(_night, scoring), 4.8),
        "waves": picture(partial(_waves, scoring), 3.8),
    }


def tick_step_min(length_min: float, most: float) -> int:
    """A round step that puts no more than about `most` ticks on an axis."""
    return next((step for step in _TICK_STEPS_MIN if length_min <= most * step), _TICK_STEPS_MIN[-1])


def clock_axis(axes: Axes, clock: Clock, duration_s: float) -> None:
    """For data in seconds from the start. The ticks are evenly spaced, also if summer time changes."""
    if not clock.start:
        time_axis(axes, duration_s)
        return
    step_s = 60 * tick_step_min(duration_s / 60, 1.3 * axes.figure.bbox.width / axes.figure.dpi)
    start = clock.at(0)
    start_s = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    ticks_s = np.arange(-start_s % step_s, duration_s * clock.pace, step_s) / clock.pace
    # The added second keeps rounding from showing the minute before.
    axes.set_xticks(ticks_s, [f"{clock.at(tick_s + 1):%H:%M}" for tick_s in ticks_s])
    axes.set(xlim=(0, duration_s), xlabel="Time of day")


def _night(scoring: Scoring, figure: Figure) -> None:
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[4, 1, 6])
    stages, confidence = scoring.hypnogram
    edges_s = np.arange(len(stages) + 1) * EPOCH_S
    _hypnogram(top, scoring)
    middle.stairs(confidence, edges_s, fill=True, color=GREY, lw=0)
    middle.set(ylim=(0, 1), yticks=[])
    middle.set_title("Confidence, 0 to 1", size=9, weight="normal", pad=3)
    if np.isfinite(scoring.spectrogram.density()).any():
        draw_spectrogram(bottom, scoring.spectrogram, _TOP_HZ)
    clock_axis(bottom, scoring.night.clock, len(stages) * EPOCH_S)


def _hypnogram(axes: Axes, scoring: Scoring) -> None:
    stages = scoring.hypnogram.stages
    starts = np.flatnonzero(np.diff(stages, prepend=stages[0] + 1))
    edges_s = np.append(starts, len(stages)) * EPOCH_S
    spans_s = np.column_stack([edges_s[:-1], np.diff(edges_s)])
    heights = [_ROWS.index(stage) if stage in _ROWS else np.nan for stage in stages[starts]]
    axes.stairs(heights, edges_s, baseline=None, color=GREY, lw=0.4, zorder=1)
    for stage, colour in COLOURS.items():
        rise = (_ROWS.index(stage) - 0.3, 0.6) if stage in _ROWS else (-0.5, len(_ROWS))
        axes.broken_barh(spans_s[stages[starts] == stage].tolist(), rise, color=colour, lw=0.2, zorder=2)
    if len(markers := scoring.night.markers) <= _MOST_MARKERS:
        times_s = [note.start / RATE_HZ for note in markers if 0 <= note.start <= len(stages) * EPOCH]
        axes.plot(times_s, [len(_ROWS) - 0.3] * len(times_s), "kv", ms=4, clip_on=False, in_layout=False)
    axes.set_yticks(range(len(_ROWS)), ["Wake" if stage is Stage.W else stage.label for stage in _ROWS])
    axes.set_ylim(-0.5, len(_ROWS))
    axes.grid(False, axis="y")


def _waves(scoring: Scoring, figure: Figure) -> None:
    stages = scoring.hypnogram.stages
    edges = np.append(np.arange(0, len(stages), _BIN_EPOCHS), len(stages))
    chosen = in_n2_or_n3(stages)

    def per_min(spans_s: Samples) -> Samples:
        counts, _ = np.histogram(spans_s[:, 0], edges * EPOCH_S)
        return np.asarray(counts * 60 / (_BIN_EPOCHS * EPOCH_S))

    delta_uv2 = np.add.reduceat(np.where(chosen, scoring.epochs.slow_uv2, 0), edges[:-1])
    rows = {
        "Slow-wave power (µV²)": (delta_uv2 / np.maximum(np.add.reduceat(chosen, edges[:-1]), 1), INDIGO),
        "Slow waves a minute": (per_min(scoring.slow_waves_s), INDIGO),
        "Spindles a minute": (per_min(scoring.spindles_s), TEAL),
    }
    for axes, (title, (values, colour)) in zip(figure.subplots(3, sharex=True), rows.items(), strict=True):
        axes.stairs(values, edges * EPOCH_S, fill=True, color=colour, lw=0)
        axes.set_title(title, size=10)
        axes.set_ylim(0, 1.05 * values.max() or 1)
    clock_axis(axes, scoring.night.clock, len(stages) * EPOCH_S)
