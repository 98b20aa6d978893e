"""The drawings in a recording's report."""

from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from appliance.analysis.formats import Figures, duration
from appliance.analysis.plots import GREY, INDIGO, INK, OLIVE, ORANGE, PALE, ROSE, TEAL, short
from appliance.analysis.report.annotation_index import BASELINE, CLOSING, REST, TRAINING
from appliance.analysis.report.charts import draw_spectrogram, plain_ticks, time_axis
from appliance.analysis.report.figures import TRAINED
from appliance.analysis.report.measurements import Measurements
from appliance.analysis.report.page import Picture, picture
from appliance.analysis.report.response_pictures import response_pictures
from appliance.dsp.bands import BANDS_HZ, TOP_HZ

# The style sheet's keys have the same colours.
_PHASE_COLOURS = {BASELINE: GREY, TRAINING: TEAL, REST: PALE, CLOSING: INDIGO}
_STATE_COLOURS = ("#bfe0dc", ORANGE, ROSE, "#39414d")
_LINE_COLOURS = (TEAL, ORANGE, INDIGO, ROSE, OLIVE, GREY, "#2b9fd8", "#7a4a21")
_DASHED: Figures = {"color": INK, "lw": 1, "ls": (0, (4, 3))}


def pictures_of(measured: Measurements, figures: Figures) -> dict[str, Picture]:
    """Only those that have something to show."""
    pictures = {}
    if measured.lead.whole.windows:
        pictures["spectrum"] = picture(partial(_spectrum, measured, figures), 3.0)
    if np.isfinite(measured.lead.spectrogram.density()).any():
        pictures["spectrogram"] = picture(partial(_spectrogram, measured), 3.3)
    if any(
        block["phase"] == TRAINING and block["measure"] and block["measure"]["mean"]
        for block in figures["blocks"]
    ):
        height_in = 2.3 if figures["reward_rate"] is None else 3.6
        pictures["blocks"] = picture(partial(_blocks, measured, figures), height_in)
    if figures["responses"]:
        pictures |= response_pictures(figures["responses"], figures["channel"])
    if figures["progress"]:
        pictures["progress"] = picture(partial(_progress, figures), 2.8)
    return pictures


def _spectrum(measured: Measurements, figures: Figures, figure: Figure) -> None:
    axes, lead = figure.subplots(), measured.lead
    phases = {"before": BASELINE, "training": TRAINING, "after": CLOSING}
    lines = [
        (
            f"{key.capitalize()}, {duration(figures[key]['powers_s'])}",
            (lead.baseline if phase == BASELINE else lead.during(phase)).density,
            _PHASE_COLOURS[phase],
        )
        for key, phase in phases.items()
        if figures[key]
    ] or [
        (short(site.name), site.whole.density, colour)
        for site, colour in zip(measured.sites, _LINE_COLOURS, strict=False)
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
    if np.ptp(np.log10(axes.get_ylim())) < 2:  # Powers of ten alone could leave a single label.
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper right", ncols=1 + (len(lines) > 4), columnspacing=1, handlelength=1.2)
    if not measured.is_ecg:
        axes.set_xticks([0, *(high_hz for _, high_hz in BANDS_HZ.values())])
        names = list(BANDS_HZ) if figure.get_figwidth() > 5 else "δθαβγ"
        for name, band_hz in zip(names, BANDS_HZ.values(), strict=True):
            axes.text(sum(band_hz) / 2, 1.02, name, transform=axes.get_xaxis_transform(), ha="center")


def _spectrogram(measured: Measurements, figure: Figure) -> None:
    lead, duration_s = measured.lead, measured.length / measured.rate_hz
    phases = [stretch for stretch in lead.blocks if stretch.phase in _PHASE_COLOURS]
    heights = [1, 14, 1] if phases else [14, 1]
    *top, axes, strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    draw_spectrogram(axes, lead.spectrogram)
    for stretch in phases:
        ends_s = (stretch.start / measured.rate_hz, stretch.end / measured.rate_hz)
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


def _blocks(measured: Measurements, figures: Figures, figure: Figure) -> None:
    blocks, measure = figures["blocks"], figures["measure"]
    assert measured.trained
    rows = figure.subplots(1 if figures["reward_rate"] is None else 2, sharex=True, squeeze=False)[:, 0]

    def bars(axes: Axes, heights: list[float | None], bottom: float = 0.0) -> None:
        for block, height in zip(blocks, heights, strict=True):
            if height is not None:
                width_s, colour = block["end_s"] - block["start_s"], _PHASE_COLOURS.get(block["phase"], PALE)
                axes.bar(
                    block["start_s"], height - bottom, width_s, bottom, align="edge", color=colour, ec="white"
                )
        for phase in measure["phases"]:
            if phase["pinned"]:
                ends_s = phase["start_s"], phase["start_s"] + phase["length_s"]
                axes.axvspan(*ends_s, fill=False, hatch="///", color=ORANGE, lw=0)
        axes.grid(False, axis="x")

    # Between two sites, a ratio of 1 is balance.
    is_balance = measure["kind"] == "ratio" and not measured.trained.over_hz
    bars(rows[0], [block["measure"]["mean"] for block in blocks], float(is_balance))
    baselines = [phase for phase in measure["phases"] if phase["phase"] == BASELINE]
    ends_s = [*(phase["start_s"] for phase in baselines), figures["duration_s"]]
    for phase, span_s in zip(baselines, pairwise(ends_s), strict=True):
        if phase["mean"]:
            rows[0].plot(span_s, [phase["mean"]] * 2, **_DASHED)
    rows[0].set_title(_title(measure), size=10)
    if len(rows) > 1 and measured.about.feedback:
        bars(rows[1], [block["reward_rate"] for block in blocks])
        if (target := measured.about.feedback.target_reward_rate) and not measured.annotations.has_new_target:
            rows[1].axhline(target, **_DASHED)
        rows[1].set_title("Time rewarded", size=10)
        rows[1].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    time_axis(rows[-1], figures["duration_s"])


def _progress(figures: Figures, figure: Figure) -> None:
    axes = figure.subplots()
    results = [session["result"] for session in figures["progress"] if session["result"]]
    numbers, size = np.arange(len(results)) + 1, 6 if len(results) < 20 else 3
    baselines, trainings = ([result[key] for result in results] for key in ("baseline", "training"))
    axes.vlines(numbers, baselines, trainings, color=PALE, lw=size / 2)
    axes.plot(numbers, baselines, "o-", color=GREY, mfc="white", label="Baseline", ms=size, lw=0.8)
    axes.plot(numbers, trainings, "o-", color=TEAL, label="Training", ms=size, lw=1.4)
    axes.set(xlabel="Session", xlim=(0.5, len(results) + 0.5))
    axes.set_title(_title(figures["measure"]), size=10)
    # At least a fifth either way, or the least difference would fill the picture.
    (low, high), middle = axes.get_ylim(), np.mean(baselines)
    axes.set_ylim(max(0, min(low, 0.8 * middle)), max(high, 1.2 * middle))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    figure.legend(loc="outside upper center", ncols=2)


def _title(measure: Figures) -> str:
    first, *others = (short(site) for site in measure["sites"])
    if measure["kind"] == "coherence":
        return f"Coherence of {' and '.join([first, *others])}"
    if measure["kind"] == "ratio":
        return f"Ratio of {first} to {others[0]}" if others else f"Ratio at {first}"
    return f"Amplitude at {first} (µV)"
