"""What a measurement gives, and how its numbers are written."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import EngFormatter, NullFormatter

from appliance.analysis.plots import plain

MOST_ERROR = 0.025
"""The standard error, as a share, beyond which a figure is not given: twice this is 5 %."""

UNKNOWN = "-"
_PREFIXES = ("a", "f", "p", "n", "µ", "m", "", "k", "M", "G", "T", "P")


class Finding(NamedTuple):
    figures: dict[str, Any]
    rows: dict[str, str]
    draw: Callable[[SubFigure], None]
    notes: tuple[str, ...] = ()


def written(value: float | None, unit: str) -> str:
    """Three digits and a prefix, as 56.0 fF."""
    if value is None:
        return UNKNOWN
    rounded = float(f"{value:.3g}")
    step = min(max(math.floor(math.log10(abs(rounded) or 1) / 3 + 1e-9), -6), 5)
    return f"{rounded / 1000**step:#.3g}".rstrip(".") + f" {_PREFIXES[step + 6]}{unit}"


def decades(low_hz: float, high_hz: float) -> list[float]:
    return [10.0**power for power in range(-2, 5) if low_hz <= 10.0**power <= high_hz]


def frequency_axis(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Frequency (Hz)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def value_axis(axes: Axes, unit: str) -> None:
    """Logarithmic, a decade or more high, with prefixes."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(low / 3, high * 3)
    axes.yaxis.set_major_formatter(EngFormatter(unit))
    axes.yaxis.set_minor_formatter(NullFormatter())


def draw_all(figure: Figure, findings: Mapping[str, Finding]) -> None:
    """A panel for each channel."""
    grid = figure.add_gridspec(len(findings), 1)
    for number, (name, finding) in enumerate(findings.items()):
        panel = figure.add_subfigure(grid[number])
        panel.suptitle(plain(name), x=0.01, ha="left")
        finding.draw(panel)
