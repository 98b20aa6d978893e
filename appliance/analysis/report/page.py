"""What every report shares: the frame of `templates/frame.html`, inline pictures and number formats."""

import base64
import gc
import io
import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from appliance import __version__
from appliance.analysis.plots import drawing
from appliance.storage.output import replacing

NOTHING = "–"
_WIDE_IN, _NARROW_IN = 8.0, 3.7
_DPI = 180


class Picture(NamedTuple):
    """`data:` addresses. A phone gets a drawing of its own, since a shrunk one cannot be read."""

    wide: str
    narrow: str


def picture(draw: Callable[[Figure], None], height_in: float) -> Picture:
    def address(width_in: float) -> str:
        gc.collect()  # A figure refers to itself, so the last one still holds its pixels.
        png = io.BytesIO()
        with drawing(png, width_in, height_in) as figure:
            mpl.rcParams["savefig.dpi"] = _DPI  # Until the drawing ends.
            draw(figure)
        return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()

    return Picture(address(_WIDE_IN), address(_NARROW_IN))


def write_page(path: Path, template: str, **values: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("appliance.analysis.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        f.__name__: f for f in (number, signed, percent, change, duration, clock, band, date)
    }
    html = environment.get_template(template).render(version=__version__, **values)
    with replacing(path) as partial:
        partial.write_text(html, encoding="utf-8", errors="replace")


def number(value: float | None) -> str:
    """Three figures, with no exponent."""
    if value is None or not math.isfinite(value):
        return NOTHING
    return f"{value:,.{0 if abs(value) >= 99.95 else 1 if abs(value) >= 9.995 else 2}f}"


def signed(value: float, decimals: int = 1) -> str:
    return f"{value:+z.{decimals}f}".replace("-", "−")


def percent(share: float | None) -> str:
    """Only none is 0 %, and only all is 100 %."""
    if share is None:
        return NOTHING
    text = "<1" if 0 < share < 0.01 else ">99" if 0.99 < share < 1 else f"{100 * share:.0f}"
    return f"{text}\N{NO-BREAK SPACE}%"


def change(value: float | None, reference: float | None) -> str:
    if value is None or not reference:
        return NOTHING
    points = round(100 * (value / reference - 1))
    return f"{points:+,}\N{NO-BREAK SPACE}%".replace("-", "−").replace("+0", "0")


def duration(seconds: float) -> str:
    """As 0.25 s, 45 s, 20 min 5 s or 7 h 58 min."""
    if seconds < 10:
        return f"{seconds:.2g} s"
    if round(seconds) < 3600:
        parts = zip(divmod(round(seconds), 60), ("min", "s"), strict=True)
    else:
        parts = zip(divmod(round(seconds / 60), 60), ("h", "min"), strict=True)
    return " ".join(f"{count}\N{NO-BREAK SPACE}{unit}" for count, unit in parts if count)


def clock(seconds: float) -> str:
    """Time from the start, as 4:05 or 1:04:05."""
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes}:{rest:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def band(band_hz: tuple[float, float]) -> str:
    return f"{band_hz[0]:.3g}–{band_hz[1]:.3g}\N{NO-BREAK SPACE}Hz"


def date(moment: datetime | str | None) -> str:
    if isinstance(moment, str):
        moment = datetime.fromisoformat(moment)
    return f"{moment.day} {moment:%b %Y, %H:%M}" if moment else NOTHING
