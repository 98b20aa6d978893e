"""The test of whether a signal is EEG, as a command of `pineal measure`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import replace

from appliance.cli import measure_options as shared
from appliance.cli import options
from appliance.cli.measure import measure
from appliance.config.load import with_mode
from appliance.config.schema import Config
from appliance.errors import InputError

if TYPE_CHECKING:
    from appliance.analysis.bench.eyes import Span
    from appliance.analysis.whole import Whole

_LIVE_S, _SHORTEST_LIVE_S = 90.0, 30.0
_PROMPTS = (
    "Open your eyes, and rest them on one spot.",
    "Close your eyes, and relax. Open them at the next beep.",
)


@measure.command()
@click.argument("paths", metavar="[IN | OPEN CLOSED]", type=options.PATH, nargs=-1)
@click.option("--open", "opened", type=shared.Span(), multiple=True, help="Seconds with the eyes open.")
@click.option("--closed", type=shared.Span(), multiple=True, help="Seconds with them closed. Repeatable.")
@options.reads_scalp
@shared.source_and_report
def alpha(
    config: Config,
    paths: tuple[Path, ...],
    opened: tuple["Span", ...],
    closed: tuple["Span", ...],
    output: Path | None,
    as_json: bool,
) -> None:
    """Test whether a signal is really EEG.

    Alpha must grow when the eyes close. Give a file with `eyes open` and `eyes closed` markers, or with
    --closed; or two files; or a live source, and follow the prompts.
    """
    from appliance.analysis.bench import capture, eyes
    from appliance.analysis.bench.alpha import State, alpha_blocking

    path = capture.file_of(paths[0] if paths else None, config)
    if len(paths) > 2:
        raise InputError("Give one file, or two: eyes open, then eyes closed.")
    if (opened or closed) and (len(paths) == 2 or not path):
        raise InputError("--open and --closed are times within one file. Give one file, or leave them out.")
    with shared.reporting(config, paths, output, as_json) as findings:
        first = second = capture.scalp_of_file(path, config) if path else _prompted(config)
        if len(paths) == 2:
            second = capture.scalp_of_file(paths[1], config)
            spans = [(0.0, first.duration_s)], [(0.0, second.duration_s)]
        elif opened or closed:
            spans = eyes.given(opened, closed, first.duration_s)
        else:
            spans = eyes.marked(first) if path else eyes.in_turns(first.duration_s)
        if len(first.names) != len(second.names):
            raise InputError("The two files have different channels. Choose the same with --channel.")
        for name, open_uv, closed_uv in zip(first.names, first.samples_uv, second.samples_uv, strict=True):
            findings[name] = alpha_blocking(
                State(f"open at {name}", open_uv, first.rate_hz, spans[0]),
                State(f"closed at {name}", closed_uv, second.rate_hz, spans[1]),
            )


def _prompted(config: Config) -> "Whole":
    from appliance.analysis.bench.capture import scalp_live
    from appliance.analysis.bench.eyes import TURNS

    duration_s = config.run.duration_s or _LIVE_S
    if duration_s < _SHORTEST_LIVE_S:
        raise InputError(f"The live test needs a --duration of {_SHORTEST_LIVE_S:g} s or more.")
    turn_s, told = duration_s / TURNS, 0

    def prompt(share: float) -> None:
        nonlocal told
        while told <= min(share * TURNS, TURNS - 1):
            click.echo(f"\a{told + 1}/{TURNS}  {_PROMPTS[told % 2]}", err=True)
            told += 1

    config = with_mode(config, "record")  # Or a kiosk's simulated visitors would come and go.
    obedient = replace(config.simulation, eyes_open_s=turn_s, eyes_closed_s=turn_s)
    whole = scalp_live(
        replace(config, run=replace(config.run, duration_s=duration_s), simulation=obedient), prompt
    )
    click.echo("\aThat is all. Open your eyes.", err=True)
    return whole
