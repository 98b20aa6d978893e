"""The look that all plots share."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from appliance.errors import InputError
from appliance.storage.output import replacing

TEAL, ORANGE, INDIGO, ROSE, OLIVE, GREY = "#0b7a75", "#d9730d", "#4b4fa6", "#c23b63", "#6b8e23", "#8a919c"
FORMATS = (".png", ".svg", ".pdf")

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
