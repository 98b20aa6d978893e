"""Commands for the builder of a sensor."""

import logging
from pathlib import Path

import click
from msgspec.structs import replace

from appliance.cli import options
from appliance.cli.terminal import text_table
from appliance.config.schema import Config
from appliance.errors import InputError

log = logging.getLogger(__name__)

_PERSON_S = 60.0


@click.command()
@click.argument("path", metavar="[IN]", type=options.PATH, required=False)
@options.output_option("OUT.csv", "The table to write: the sensor's outputs, then the true signal.")
@options.sensor_option
@options.key_option(
    "--contact", "simulation.contact", metavar="VALUE[,VALUE]", multiple=True, help="As 10M,1n or 11p,20p."
)
@options.key_option(
    "--motion", "simulation.motion", type=float, help="The contact sways by a factor of up to 1 + this."
)
@options.key_option(
    "--halves", "simulation.halves", type=float, help="Two-part: the second half's contact over the first's."
)
@options.key_option(
    "--halves-motion",
    "simulation.halves_motion",
    type=float,
    help="That sways by a factor of up to 1 + this.",
)
@options.key_option(
    "--noise", "simulation.noise", type=float, help="Times the sensor's real noise. [default: 1]"
)
@options.key_option(
    "--mains", "simulation.mains_uv", type=float, metavar="UV", help="Hum on the body. [default: 20]"
)
@options.key_option(
    "--seed", "simulation.seed", type=int, help="The same one gives the same samples. [default: 0]"
)
@options.duration_option
@options.signal_option
@options.reads_signal
@options.json_option
@options.configured(takes_recorded_parts=False)
def simulate(config: Config, path: Path | None, output: Path, as_json: bool) -> None:
    """Play EEG through a sensor's circuit. Without IN, it plays a minute of the simulated person."""
    from appliance.sources.base import limited
    from appliance.sources.simulated import Simulated
    from appliance.storage.output import write_table

    if path:
        config = replace(config, simulation=replace(config.simulation, eeg=str(path)))
    if config.simulation.eeg:
        options.check_distinct(Path(config.simulation.eeg), output)
    source = Simulated(config)
    blocks = source.blocks_with_truth()
    if duration_s := config.run.duration_s or (None if config.simulation.eeg else _PERSON_S):
        blocks = limited(blocks, round(duration_s * source.rate_hz))
    truths = [f"truth {site}" for site in source.sites] if len(source.sites) > 1 else ["truth"]
    titles = [f"{name} (uV)" for name in (*(channel.name for channel in source.channels), *truths)]
    rows = write_table(output, source.rate_hz, titles, (block.samples_uv for block in blocks))
    options.print_result(as_json, {"output": output, "rows": rows, "rate_hz": source.rate_hz}, output)


@click.command()
@click.argument("paths", metavar="A B", type=options.PATH, nargs=2)
@options.output_option("PLOT.png", "Also draw the comparison.", required=False)
@options.reads_signal
@options.json_option
@options.configured()
def compare(config: Config, paths: tuple[Path, Path], output: Path | None, as_json: bool) -> None:
    """Measure how closely signal A follows signal B.

    One --channel serves both files; with two, the first is A's and the second is B's. With none, each file
    gives its first signal, except that B gives its `truth` if it has one.
    """
    from appliance.analysis.compare import Comparison, read_pair

    if len(config.input.channels) > 2:
        raise InputError("Give one --channel for both files, or one for each.")
    for path in paths:
        options.check_distinct(path, output)
    comparison = Comparison(*read_pair(paths, config.input))
    figures = comparison.figures()
    if output:
        comparison.plot(output)
    a, b = figures["a"], figures["b"]
    rows = [["", f"A: {a['channel']}", "", f"B: {b['channel']}", "", "A - B"]]
    for band in a["powers"]:
        cells = [(f"{side['powers'][band]:.2f} µV²", f"{side['shares'].get(band, 1):.1%}") for side in (a, b)]
        rows.append([band, *cells[0], *cells[1], f"{a['powers'][band] / b['powers'][band] - 1:+.1%}"])
    span = f"{figures['from_s']:.1f} to {figures['to_s']:.1f} s"
    text = (
        f"Waveform error {figures['waveform_error']:.1%} (1-30 Hz, {span})\n"
        f"Correlation {figures['correlation']:.4f} with A {1000 * figures['lag_s']:.0f} ms behind B\n\n"
    ) + text_table(rows)
    options.print_result(as_json, figures, text)


@click.command()
@options.input_argument
@options.output_option("FILE.toml", "The values to write. Use them with --calibration.")
@options.sensor_option
@click.option(
    "--reference", required=True, metavar="CHANNEL", help="The channel that holds the known signal."
)
@click.option("--contact", metavar="R,C", help="The test load. [default for two-part: 100k,100n]")
@options.reads_signal
@options.json_option
@options.configured()
def calibrate(
    config: Config, path: Path, output: Path, reference: str, contact: str | None, as_json: bool
) -> None:
    """Fit a sensor's component values to a known signal."""
    from appliance.analysis import calibrate as fitting
    from appliance.storage.output import replacing

    options.check_distinct(path, output)
    result = fitting.calibrate_file(path, config, reference, contact)
    with replacing(output) as partial:
        partial.write_text(result.toml(config.run.sensor), encoding="utf-8")
    rows = [["", "before", "fitted", "±", "change"]]
    for key, part in result.fitted.items():
        change = f"×{part['value'] / part['before']:.3f}"
        rows.append([key, f"{part['before']:g}", f"{part['value']:g}", f"{part['uncertainty']:.2%}", change])
    lines = [text_table(rows), ""]
    lines += [f"{key} is kept: this recording says too little about it." for key in result.kept]
    lines.append(
        f"Residual {result.residual:.1%} in 1-30 Hz, noise included; misfit {result.misfit:.1%}. "
        f"The response is known within {result.uncertainty:.2%}."
    )
    figures = {
        name: getattr(result, name) for name in ("fitted", "kept", "residual", "misfit", "uncertainty")
    }
    if config.run.sensor == "two-part":
        from appliance.sensors.two_part.advice import advise, doubt_of_fit

        advice = advise(result.parts)
        if doubt := doubt_of_fit(config.two_part, result.parts):
            log.warning(doubt)
            advice = advice._replace(remedy="")
        figures |= advice.forecast._asdict() | {"warning": doubt or None}
        lines += filter(None, [advice.finding, advice.remedy])
    options.print_result(as_json, {"output": output, **figures}, "\n".join([*lines, str(output)]))
