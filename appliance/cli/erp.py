"""The command for evoked responses."""

import itertools
import logging
import math
from pathlib import Path

import click
from msgspec.structs import replace

from appliance.cli import options
from appliance.cli.terminal import progress_bar, text_table
from appliance.config.schema import Clean, Config
from appliance.errors import InputError

log = logging.getLogger(__name__)

_LONGEST_WINDOW_S = 60.0


def _window(_: click.Context, __: click.Parameter, text: str) -> tuple[float, float]:
    try:
        start_s, end_s = map(float, text.split(","))
    except ValueError:
        start_s = end_s = math.nan
    if not -_LONGEST_WINDOW_S <= start_s <= end_s - 0.05 <= _LONGEST_WINDOW_S:
        raise click.BadParameter(f"{text} is not a span of seconds. Write it as -0.1,0.8.")
    return start_s, end_s


@click.command()
@click.argument("paths", metavar="IN...", type=options.PATH, nargs=-1, required=True)
@click.option("--band", "band_hz", type=options.Band(), default="1-30", show_default=True, help="In Hz.")
@click.option(
    "--window",
    "window_s",
    default="-0.1,0.8",
    show_default=True,
    callback=_window,
    metavar="FROM,TO",
    help="In seconds from the marker.",
)
@click.option(
    "--reject",
    "reject_uv",
    type=click.FloatRange(0),
    default=100,
    show_default=True,
    metavar="UV",
    help="Drop epochs that swing by more, peak to peak. 0 keeps all.",
)
@click.option("--marker", "markers", multiple=True, metavar="TEXT", help="Only this one. Repeatable.")
@options.output_option("PLOT.png", "[default: erp.png, or the next free name]", required=False)
@options.reads_scalp
@options.json_option
@options.configured()
def erp(
    config: Config,
    paths: tuple[Path, ...],
    band_hz: tuple[float, float],
    window_s: tuple[float, float],
    reject_uv: float,
    markers: tuple[str, ...],
    output: Path | None,
    as_json: bool,
) -> None:
    """Average the response to each kind of marker. Give one file or many."""
    from appliance.analysis.erp import Evoked
    from appliance.analysis.offline import Offline

    if config.run.sensor == "direct" and config.clean == Clean():
        # The zero-phase band-pass does the cleaning; the live filters would only bend the phase.
        config = replace(config, clean=Clean(mains="off", highpass_hz=1e-4))
    evoked = Evoked(band_hz, window_s, reject_uv or math.inf, markers)
    with progress_bar("Averaging") as progress:
        for done, path in enumerate(paths, 1):
            options.check_distinct(path, output)
            evoked.add(Offline(path, config).whole(), path)
            progress(done / len(paths))
    figures = evoked.figures()
    names = itertools.chain(["erp.png"], (f"erp-{number}.png" for number in itertools.count(2)))
    plot: Path | None
    try:
        evoked.plot(plot := output or next(Path(name) for name in names if not Path(name).exists()))
    except InputError as error:
        if output:
            raise
        log.warning("%s Name another place with -o.", error)
        plot = None
    rows = [["Marker and channel", "Epochs", "Rejected", "Most negative", "Most positive"]]
    for text, condition in figures["conditions"].items():
        for name, peaks in condition["peaks"].items():
            cells = [f"{peak['uv']:+.1f} µV at {1000 * peak['latency_s']:.0f} ms" for peak in peaks.values()]
            label = "".join(character if character.isprintable() else " " for character in f"{text}  {name}")
            rows.append([label, str(condition["count"]), str(condition["rejected"]), *cells])
    options.print_result(as_json, figures | {"plot": plot}, f"{text_table(rows)}\n\n{plot or ''}".rstrip())
