"""Writes the trends as one HTML file."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from appliance.analysis.formats import Figures
from appliance.analysis.plots import GREY, INDIGO, plain
from appliance.analysis.report.page import picture, write_page
from appliance.analysis.sleep.pictures import COLOURS
from appliance.analysis.trends.figures import figures_of
from appliance.analysis.trends.people import Night, Person
from appliance.analysis.trends.search import LeftOut
from appliance.analysis.trends.strips import strips_of
from appliance.staging.model import Stage

_STACKED = (Stage.N3, Stage.N2, Stage.N1, Stage.REM)
_MOST_SETUPS = 3
_LONGEST_LABEL = 10


def write_trends(path: Path, people: list[Person], left_out: list[LeftOut]) -> Figures:
    figures = figures_of(people, left_out)
    write_page(
        path,
        "trends.html",
        **figures,
        drawings=[_drawings(person) for person in people],
        colours={stage.label: colour for stage, colour in COLOURS.items()},
    )
    return figures


def _drawings(person: Person) -> dict[str, object]:
    timed = [night for night in person.nights if night.clock.start]
    untimed = [night for night in person.nights if not night.clock.start]
    # Each setup has a scale of its own, so that unlike nights cannot be read against each other.
    setups = [(number, nights) for number, nights in enumerate(person.setups, 1) if len(nights) > 1]
    setups = sorted(sorted(setups, key=lambda pair: -len(pair[1]))[:_MOST_SETUPS])
    height_in = 3.4 + 1.3 * len(setups)
    return {
        "nights": person.nights,
        "strips": [strips_of(nights) for nights in (timed, untimed) if nights],
        "chart": picture(partial(_chart, person, setups), height_in) if len(person.nights) > 1 else None,
    }


def _chart(person: Person, setups: list[tuple[int, list[Night]]], figure: Figure) -> None:
    nights, ratios = person.nights, [2, *[1.1] * len(setups), 0.8]
    top, *middle, bottom = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
    below_h = np.zeros(len(nights))
    for stage in _STACKED:
        hours = np.array([night.summary.stages_s[stage.label] / 3600 for night in nights])
        _bars(top, below_h + hours, COLOURS[stage], below_h)
        below_h = below_h + hours
    _finish(top, "Hours asleep", 1.05 * below_h.max())
    for axes, (number, alike) in zip(middle, setups, strict=True):
        setup = alike[0].setup
        powers_uv2 = np.array(
            [(each.setup == setup and each.summary.slow_wave_power_uv2) or 0 for each in nights]
        )
        _bars(axes, powers_uv2, INDIGO)
        which = f", setup {number}" if len(alike) < len(nights) else ""
        _finish(axes, f"Slow-wave power (µV²){which}", 1.05 * powers_uv2.max())
    _bars(bottom, np.array([100 * night.summary.usable for night in nights]), GREY)
    _finish(bottom, "Usable signal (%)", 100)
    step = -(-len(nights) // round(figure.get_figwidth()))
    places = range((len(nights) - 1) % step, len(nights), step)
    bottom.set_xticks(places, [_label(nights[place]) for place in places])
    bottom.set_xlim(-0.6, len(nights) - 0.4)


def _bars(axes: Axes, tops: np.ndarray, colour: str, bottoms: np.ndarray | None = None) -> None:
    """One shape for all, since hundreds of separate bars are slow to draw. A gap needs room to show."""
    half = 0.4 if len(tops) <= 70 else 0.5
    edges = np.add.outer(np.arange(len(tops)), [-half, half]).ravel()
    high, low = (
        np.column_stack([each, np.zeros(len(tops))]).ravel()[:-1]
        for each in (tops, np.zeros(len(tops)) if bottoms is None else bottoms)
    )
    axes.stairs(high, edges, baseline=low, fill=True, color=colour, lw=0)


def _finish(axes: Axes, title: str, top: float) -> None:
    axes.set_title(title, size=10)
    axes.set_ylim(0, top or 1)
    axes.grid(False, axis="x")


def _label(night: Night) -> str:
    if night.evening:
        return f"{night.evening.day} {night.evening:%b}"
    return plain(Path(night.summary.parts[0]).stem[-_LONGEST_LABEL:].encode(errors="replace").decode())
