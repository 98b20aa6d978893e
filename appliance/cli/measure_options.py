"""What the bench measurements share: their options, and how they report."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from appliance.cli import options
from appliance.cli.terminal import text_table
from appliance.config.converters import CONVERTERS
from appliance.config.quantity import quantity
from appliance.config.schema import Config
from appliance.errors import InputError

if TYPE_CHECKING:
    from appliance.analysis.bench.finding import Finding


class Value(click.ParamType):  # type: ignore[type-arg]
    """A positive number with a prefix, and perhaps its unit."""

    name = "VALUE"

    def __init__(self, example: str, unit: str = "") -> None:
        self._example, self._unit = example, unit

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip().removesuffix(self._unit).strip()
        try:
            return quantity(text[:-1]) / 1000 if self._unit and text.endswith("m") else quantity(text)
        except InputError:
            self.fail(f"{value} is not a positive value. Write it as {self._example}.", param, ctx)


class Span(click.ParamType):  # type: ignore[type-arg]
    name = "FROM-TO"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        with contextlib.suppress(ValueError):
            start_s, end_s = map(float, str(value).replace("–", "-").split("-"))
            if start_s < end_s < math.inf:
                return start_s, end_s
        raise click.BadParameter(f"{value} is not a span. Write it in seconds, as 30-60.")


class Gaps(click.ParamType):  # type: ignore[type-arg]
    name = "MM,MM,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        with contextlib.suppress(ValueError):
            gaps_mm = [float(part) for part in str(value).split(",")]
            if len(set(gaps_mm)) == len(gaps_mm) >= 3 and all(0 <= gap_mm <= 1000 for gap_mm in gaps_mm):
                return gaps_mm
        raise click.BadParameter(f"{value} is not three or more different gaps in mm. Write them as 0,1,5.")


one_input = click.argument("path", metavar="[IN]", type=options.PATH, required=False)
gain = click.option("--gain", type=Value("100 or 1k"), help="A flat gain, in place of the sensor's model.")
contact = click.option("--contact", metavar="VALUE[,VALUE]", help="What the input sees. [default: the usual]")
reference = click.option(
    "--reference", default="truth", metavar="CHANNEL", help="The generator's channel. [default: truth]"
)
sine = options.together(
    click.option("--frequency", type=Value("10 or 1kHz", "Hz"), required=True, help="Of the sine, as 10Hz."),
    click.option("--amplitude", type=Value("100mV or 1V", "V"), required=True, help="Its peak, as 100mV."),
)
series_part = options.together(
    click.option(
        "--through", type=Value("100M or 10p"), required=True, help="The part in series, as 100M or 10p."
    ),
    click.option("--direct", type=options.PATH, metavar="FILE", help="The same test with that part shorted."),
    gain,
    reference,
)
source_and_report = options.together(
    options.key_option(
        "--source",
        "run.source",
        metavar="SOURCE",
        help=f"In place of IN: {', '.join(CONVERTERS)} or simulated.",
    ),
    options.duration_option,
    options.simulate_hardware_option,
    options.output_option("PLOT.png", "Also draw it.", required=False),
    options.json_option,
    options.configured(),
)
common = options.together(options.sensor_option, options.reads_signal, source_and_report)


@contextlib.contextmanager
def reporting(
    config: Config, inputs: Sequence[Path | None], output: Path | None, as_json: bool
) -> Iterator[dict[str, "Finding"]]:
    """Gives a place for each channel's finding, and prints and draws them at the end of the block."""
    from appliance.analysis.bench.finding import UNKNOWN, draw_all
    from appliance.analysis.plots import drawing

    for path in filter(None, [*inputs, Path(config.run.source)]):
        options.check_distinct(path, output)
    findings: dict[str, Finding] = {}
    # First, so that a wrong name is refused before the wait.
    with drawing(output, 9, 5) if output else contextlib.nullcontext() as figure:
        yield findings
        titles = dict.fromkeys(title for finding in findings.values() for title in finding.rows)
        rows = [[title, *(each.rows.get(title, UNKNOWN) for each in findings.values())] for title in titles]
        notes = [f"{name}: {note}" for name, finding in findings.items() for note in finding.notes]
        text = f"{text_table([['', *findings], *rows])}\n\n" + "\n".join(notes)
        channels = {name: {**each.figures, "notes": each.notes} for name, each in findings.items()}
        options.print_result(as_json, {"channels": channels}, text.rstrip())
        if figure:
            figure.set_figheight(min(5 * len(findings), 200))
            draw_all(figure, findings)
