"""The drawings of a night's slow-wave cues."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from appliance.analysis.plots import GREY, INDIGO, ORANGE, TEAL, draw_mean
from appliance.analysis.report.page import Picture, picture
from appliance.analysis.sleep.cues import TIMES_S, Hits

_FEWEST_WAVES = 5
_COLOURS = {"real": TEAL, "sham": ORANGE, "blind": INDIGO}
_EDGES_DEG = np.arange(-187.5, 190, 15)


def cue_pictures(hits: dict[str, Hits]) -> dict[str, Picture]:
    pictures = {}
    if phased := {kind: each for kind, each in hits.items() if len(each.phases_deg)}:
        pictures["cue_phases"] = picture(partial(_phases, phased), 2.8)
    if averaged := {kind: each for kind, each in hits.items() if len(each.waves_uv) >= _FEWEST_WAVES}:
        pictures["cue_waves"] = picture(partial(_waves, averaged), 3.0)
    return pictures


def _phases(hits: dict[str, Hits], figure: Figure) -> None:
    wave, axes = figure.subplots(2, sharex=True, height_ratios=[1, 4])
    degrees = np.arange(-180, 181)
    wave.plot(degrees, np.cos(np.radians(degrees)), color=GREY)
    wave.set_axis_off()
    for kind, each in hits.items():
        counts = np.histogram(each.phases_deg, _EDGES_DEG)[0]
        counts[[0, -1]] = counts[0] + counts[-1]  # These are halves of one bin.
        percents = 100 * counts / len(each.phases_deg)
        axes.stairs(percents, _EDGES_DEG, color=_COLOURS[kind], fill=True, alpha=0.15, lw=0)
        axes.stairs(percents, _EDGES_DEG, color=_COLOURS[kind], lw=1.2, label=kind.capitalize())
    axes.set_xticks(range(-180, 181, 90), ["−180°\ntrough", "−90°", "0°\npeak", "90°", "180°\ntrough"])
    axes.set(xlim=(-180, 180), ylabel="Share of cues (%)")
    axes.legend(loc="upper left")


def _waves(hits: dict[str, Hits], figure: Figure) -> None:
    axes = figure.subplots()
    axes.axvline(0, color=GREY, lw=0.8)
    for kind, (_, _, waves_uv) in hits.items():
        mean_uv, error_uv = waves_uv.mean(axis=0), waves_uv.std(axis=0, ddof=1) / np.sqrt(len(waves_uv))
        label = f"{kind.capitalize()} ({len(waves_uv):,})"
        draw_mean(axes, TIMES_S, mean_uv, error_uv, color=_COLOURS[kind], label=label)
    axes.set(xlim=TIMES_S[[0, -1]], xlabel="From the cue (s)", ylabel="µV")
    axes.legend(loc="upper right")
