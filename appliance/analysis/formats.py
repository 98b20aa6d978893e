"""How the reports write numbers, lengths of time and dates."""

import math
from datetime import datetime
from typing import Any

Figures = dict[str, Any]
"""A report's numbers, as plain data. Its page shows them and `--json` prints them."""

NOTHING = "–"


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


FILTERS = {each.__name__: each for each in (number, signed, percent, change, duration, clock, band, date)}
"""The formats that templates may use, by name."""
