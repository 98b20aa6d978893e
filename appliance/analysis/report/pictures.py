"""The drawings in a recording's report."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from appliance.analysis.plots import GREY, INDIGO, OLIVE, ORANGE, ROSE, TEAL, plain
from appliance.analysis.report.annotation_index import BASELINE, CLOSING, REST, TRAINING
from appliance.analysis.report.charts import draw_spectrogram, plain_ticks, time_axis
from appliance.analysis.report.figures import TRAINED, Figures
from appliance.analysis.report.page import Picture, picture
from appliance.analysis.report.response_pictures import response_pictures
from appliance.analysis.report.survey import Survey
from appliance.dsp.bands import BANDS_HZ, TOP_HZ

# The style sheet's keys have the same colours.
_PHASE_COLOURS = {BASELINE: GREY, TRAINING: TEAL, REST: "#cfd4da", CLOSING: INDIGO}
_STATE_COLOURS = ("#bfe0dc", ORANGE, ROSE, "#39414d")
_LINE_COLOURS = (TEAL, ORANGE, INDIGO, ROSE, OLIVE, GREY, "#2b9fd8", "#7a4a21")
_LONGEST_LABEL = 14


def pictures_of(survey: Survey, figures: Figures) -> dict[str, Picture]:
    """Only those that have something to show."""
    pictures = {}
    if survey.lead.whole.windows:
        pictures["spectrum"] = picture(partial(_spectrum, survey, figures), 3.0)
    if np.isfinite(survey.lead.spectrogram.density()).any():
        pictures["spectrogram"] = picture(partial(_spectrogram, survey), 3.3)
    if figures["training"] and TRAINED in figures["bands_hz"]:
        height_in = 2.3 if figures["reward_rate"] is None else 3.6
        pictures["blocks"] = picture(partial(_blocks, survey, figures), height_in)
    if figures["responses"]:
        pictures |= response_pictures(figures["responses"], figures["channel"])
    if figures["progress"]:
        pictures["progress"] = picture(partial(_progress, survey, figures["progress"]), 2.6)
    return pictures


def _spectrum(survey: Survey, figures: Figures, figure: Figure) -> None:
    axes, lead = figure.subplots(), survey.lead
    phases = {"before": BASELINE, "training": TRAINING, "after": CLOSING}
    lines = [
        (key.capitalize(), lead.during(phase).density, _PHASE_COLOURS[phase])
        for key, phase in phases.items()
        if figures[key]
    ] or [
        (plain(site.name[:_LONGEST_LABEL]), site.whole.density, colour)
        for site, colour in zip(survey.sites, _LINE_COLOURS, strict=False)
    ]
    for label, density, colour in lines:
        if density is not None:
            axes.semilogy(lead.hz[1:], np.maximum(density[1:], 1e-6), color=colour, label=label, lw=1.6)
    if TRAINED in figures["bands_hz"]:
        axes.axvspan(*figures["bands_hz"][TRAINED], color=TEAL, alpha=0.1, lw=0)
    axes.set(xlim=(0, TOP_HZ), xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    axes.yaxis.set_major_formatter(plain_ticks())
    if np.ptp(np.log10(axes.get_ylim())) < 1:
        axes.set_ylim(axes.get_ylim()[0] / 3, axes.get_ylim()[1] * 3)
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper right", ncols=1 + (len(lines) > 4), columnspacing=1, handlelength=1.2)
    if not survey.is_ecg:
        axes.set_xticks([0, *(high_hz for _, high_hz in BANDS_HZ.values())])
        names = list(BANDS_HZ) if figure.get_figwidth() > 5 else "δθαβγ"
        for name, band_hz in zip(names, BANDS_HZ.values(), strict=True):
            axes.text(sum(band_hz) / 2, 1.02, name, transform=axes.get_xaxis_transform(), ha="center")


def _spectrogram(survey: Survey, figure: Figure) -> None:
    lead, duration_s = survey.lead, survey.length / survey.rate_hz
    phases = [stretch for stretch in lead.blocks if stretch.phase in _PHASE_COLOURS]
    heights = [1, 14, 1] if phases else [14, 1]
    *top, axes, strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    draw_spectrogram(axes, lead.spectrogram)
    for stretch in phases:
        ends_s = (stretch.start / survey.rate_hz, stretch.end / survey.rate_hz)
        top[0].axvspan(*ends_s, facecolor=_PHASE_COLOURS[stretch.phase], edgecolor="white")
    shares = lead.strip / lead.strip.sum(axis=1, keepdims=True)
    colours = (255 * shares @ [to_rgb(colour) for colour in _STATE_COLOURS]).astype(np.uint8)
    strip.imshow(colours[None], extent=(0, duration_s, 0, 1), aspect="auto", interpolation="nearest")
    for bar in (*top, strip):
        bar.set_yticks([])
        bar.grid(False)
        bar.spines[:].set_visible(False)
    for upper in (*top, axes):
        upper.tick_params(bottom=False)
    time_axis(strip, duration_s)


def _blocks(survey: Survey, figures: Figures, figure: Figure) -> None:
    blocks = figures["blocks"]
    rows = figure.subplots(1 if figures["reward_rate"] is None else 2, sharex=True, squeeze=False)[:, 0]

    def bars(axes: Axes, heights: list[float | None], level: float | None) -> None:
        for block, height in zip(blocks, heights, strict=True):
            if height is not None:
                width_s, colour = block["end_s"] - block["start_s"], _PHASE_COLOURS[block["phase"]]
                axes.bar(block["start_s"], height, width_s, align="edge", color=colour, edgecolor="white")
        if level is not None:
            axes.axhline(level, color="#1d2430", lw=1, ls=(0, (4, 3)))
        axes.grid(False, axis="x")

    before = figures["before"] and figures["before"]["powers_uv2"][TRAINED]
    bars(rows[0], [block["powers_uv2"].get(TRAINED) for block in blocks], before)
    rows[0].set_title("Power in the trained band (µV²)", size=10)
    if len(rows) > 1 and survey.about.feedback:
        bars(rows[1], [block["reward_rate"] for block in blocks], survey.about.feedback.target_reward_rate)
        rows[1].set_title("Time rewarded", size=10)
        rows[1].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    time_axis(rows[-1], figures["duration_s"])


def _progress(survey: Survey, sessions: list[Figures], figure: Figure) -> None:
    axes = figure.subplots()
    for key, label, colour in (
        ("baseline_threshold", "At baseline", GREY),
        ("threshold", "At the end", TEAL),
    ):
        values = np.array([session[key] for session in sessions], float)
        if np.isfinite(values).any():
            size = 5 if len(values) < 40 else 2
            axes.plot(np.arange(len(values)) + 1, values, "o-", color=colour, label=label, ms=size, lw=1.4)
    rule = survey.about.feedback.main_rule if survey.about.feedback else None
    axes.set(xlabel="Session", ylabel=f"Threshold ({'ratio' if rule and rule.over_hz else 'µV'})")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
