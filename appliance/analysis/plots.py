"""The look that all plots share."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from appliance.errors import InputError
from appliance.storage.output import replacing
from appliance.stream import Samples

TEAL, ORANGE, INDIGO, ROSE, OLIVE, GREY = "#0b7a75", "#d9730d", "#4b4fa6", "#c23b63", "#6b8e23", "#8a919c"
INK, PALE = "#1d2430", "#cfd4da"
FORMATS = (".png", ".svg", ".pdf")

_LONGEST_LABEL = 14
_STYLE = {
    "axes.prop_cycle": cycler(color=[TEAL, ORANGE, INDIGO, ROSE, OLIVE, GREY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaed",
    "font.size": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "savefig.dpi": 120,
}


def plain(text: str) -> str:
    """Users' text for a label, where a dollar would start a formula and a first underscore hide it."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def short(text: str) -> str:
    """Users' text as `plain` gives it, cut to fit a phone's drawing."""
    return plain(text[:_LONGEST_LABEL])


def draw_mean(axes: Axes, times: Samples, mean: Samples, error: Samples, **style: Any) -> None:
    """Draw a line with its standard error as a band around it."""
    (line,) = axes.plot(times, mean, **style)
    axes.fill_between(times, mean - error, mean + error, color=line.get_color(), alpha=0.18, lw=0)


@contextlib.contextmanager
def drawing(target: Path | io.BytesIO, width_in: float, height_in: float) -> Iterator[Figure]:
    """A figure that is saved at the end of the block: to a file by its suffix, or to a buffer as PNG."""
    if isinstance(target, Path) and target.suffix.lower() not in FORMATS:
        raise InputError(f"Cannot draw into {target}. End its name with one of: {', '.join(FORMATS)}.")
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width_in, height_in), layout="constrained")
        yield figure
        if isinstance(target, Path):
            with replacing(target) as partial:
                figure.savefig(partial)
        else:
            figure.savefig(target, format="png")
