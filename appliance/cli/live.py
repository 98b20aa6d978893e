"""Band bars in the terminal, drawn by a thread that only reads the session."""

import contextlib
import math
import sys
from collections.abc import Iterator
from datetime import timedelta

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from appliance.dsp.bands import BANDS_HZ
from appliance.runtime.session import Session
from appliance.stream import Grade

_REFRESH_HZ = 5
_BAR_CELLS = 40
_BAR_RANGE_UV2 = (1.0, 2000.0)
_BAND_COLOURS = ("blue", "cyan", "green", "yellow", "magenta")
_GRADE_COLOURS = {Grade.GOOD: "green", Grade.POOR: "yellow", Grade.OFF: "red"}


@contextlib.contextmanager
def live_display(session: Session) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    live = Live(
        console=Console(stderr=True),
        get_renderable=lambda: render(session),
        refresh_per_second=_REFRESH_HZ,
        redirect_stdout=False,
    )
    live.start()
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # The terminal may have been closed.
            live.stop()


def render(session: Session) -> Group:
    step, loop = session.latest, session.loop
    if step is None:
        return Group(Text("Waiting for samples"))
    elapsed = timedelta(seconds=int(session.elapsed_s))
    lines = [Text.assemble((str(elapsed), "bold"), f"  {loop.mode.phase}  ", (session.last_marker, "dim"))]
    low, high = map(math.log, _BAR_RANGE_UV2)
    for band, colour, power_uv2 in zip(
        BANDS_HZ, _BAND_COLOURS, loop.band_log.meter.powers_uv2[0], strict=True
    ):
        share = (math.log(max(power_uv2, 1e-9)) - low) / (high - low)
        lines.append(_bar(band, share, colour, f"{power_uv2:7.1f} µV²"))
    if loop.mode.makes_sound:
        lines.append(_bar("reward", step.reward[-1], "bright_white", f"{step.reward[-1]:7.2f}"))
    measures = step.frame.contact[:, -1].reshape(len(loop.chain.sites), -1)
    for site, code, values in zip(loop.chain.sites, step.frame.grade[:, -1], measures, strict=True):
        grade = Grade(code)
        details = "".join(
            f", {title} {value:.3g}"
            for title, value in zip(loop.chain.sensor.contact_measures, values, strict=True)
        )
        lines.append(Text.assemble(f"{site}: contact ", (grade.name.lower(), _GRADE_COLOURS[grade]), details))
    if session.source.problem:
        lines.append(Text("No samples", "bold red"))
    if session.sound.problem:
        lines.append(Text("No sound", "red"))
    if session.recorder.error:
        lines.append(Text("Not recording", "bold red"))
    return Group(*lines)


def _bar(label: str, share: float, colour: str, value: str) -> Text:
    cells = round(min(max(share, 0), 1) * _BAR_CELLS)
    return Text.assemble(f"{label:7}", ("█" * cells, colour), ("·" * (_BAR_CELLS - cells), "dim"), value)
