"""What every report shares: the frame of `templates/frame.html` and inline pictures."""

import base64
import gc
import io
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from appliance import __version__
from appliance.analysis.formats import FILTERS
from appliance.analysis.plots import drawing
from appliance.storage.output import replacing

_WIDE_IN, _NARROW_IN = 8.0, 3.7
_DPI = 180
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("appliance.analysis.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= FILTERS


class Picture(NamedTuple):
    """`data:` addresses. A phone gets a drawing of its own, since a shrunk one cannot be read."""

    wide: str
    narrow: str


def picture(draw: Callable[[Figure], None], height_in: float) -> Picture:
    return Picture(_address(draw, _WIDE_IN, height_in), _address(draw, _NARROW_IN, height_in))


def _address(draw: Callable[[Figure], None], width_in: float, height_in: float) -> str:
    gc.collect()  # A figure refers to itself, so the last one still holds its pixels.
    png = io.BytesIO()
    with drawing(png, width_in, height_in) as figure:
        mpl.rcParams["savefig.dpi"] = _DPI  # Until the drawing ends.
        draw(figure)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def write_page(path: Path, template: str, **values: object) -> None:
    html = _TEMPLATES.get_template(template).render(version=__version__, **values)
    with replacing(path) as partial:
        partial.write_text(html, encoding="utf-8", errors="replace")
