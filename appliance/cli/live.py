"""Band bars in the terminal, drawn by a thread that only reads the session."""

import contextlib
import math
import sys
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from appliance.runtime.session import Session
from appliance.runtime.status import session_status

_REFRESH_HZ = 5
_BAR_CELLS = 40
_BAR_RANGE_UV2 = (1.0, 2000.0)
_BAND_COLOURS = ("blue", "cyan", "green", "yellow", "magenta")
_GRADE_COLOURS = {"good": "green", "poor": "yellow", "off": "red", "missing": "red"}


@contextlib.contextmanager
def live_display(session: Session) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    live = Live(
        console=Console(stderr=True),
        get_renderable=lambda: render(session_status(session), session.problems().values()),
        refresh_per_second=_REFRESH_HZ,
        redirect_stdout=False,
    )
    live.start()
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # The terminal may have been closed.
            live.stop()


def render(status: dict[str, Any], problems: Iterable[str]) -> Group:
    if "sites" not in status:
        return Group(Text("Waiting for samples"))
    elapsed = timedelta(seconds=int(status["elapsed_s"]))
    lines = [Text.assemble((str(elapsed), "bold"), f"  {status['phase']}  ", (status["marker"], "dim"))]
    low, high = map(math.log, _BAR_RANGE_UV2)
    for (band, power_uv2), colour in zip(status["sites"][0]["bands"].items(), _BAND_COLOURS, strict=True):
        share = (math.log(max(power_uv2, 1e-9)) - low) / (high - low)
        lines.append(_bar(band, share, colour, f"{power_uv2:7.1f} µV²"))
    if status["reward"] is not None:
        lines.append(_bar("reward", status["reward"], "bright_white", f"{status['reward']:7.2f}"))
    for site in status["sites"]:
        details = "".join(f", {title} {value:.3g}" for title, value in site["measures"].items())
        contact = (site["contact"], _GRADE_COLOURS[site["contact"]])
        lines.append(Text.assemble(f"{site['name']}: contact ", contact, details))
    return Group(*lines, *(Text(text, "bold red") for text in problems))


def _bar(label: str, share: float, colour: str, value: str) -> Text:
    cells = round(min(max(share, 0), 1) * _BAR_CELLS)
    return Text.assemble(f"{label:7}", ("█" * cells, colour), ("·" * (_BAR_CELLS - cells), "dim"), value)
