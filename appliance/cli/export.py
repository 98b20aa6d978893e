"""The command that writes other formats."""

from pathlib import Path

import click

from appliance.cli import options
from appliance.cli.terminal import progress_bar
from appliance.config.schema import Config
from appliance.errors import InputError


def _check_free(path: Path, force: bool, remedy: str) -> None:
    if path.is_file() and not force:
        raise InputError(f"{path} exists. {remedy}, or replace it with --force.")


@click.command()
@options.input_argument
@click.option("--format", "kind", type=click.Choice(["edf", "csv", "bids"]), required=True)
@options.output_option(
    "OUT", "A file, or a BIDS data set's folder. [default: here, named after IN]", required=False
)
@click.option("--force", is_flag=True, help="Replace what is there.")
@click.option("--subject", metavar="LABEL", help="For BIDS. [default: the participant, or 01]")
@click.option("--task", metavar="LABEL", help="For BIDS. [default: the mode]")
@click.option(
    "--run", type=click.IntRange(1), metavar="N", help="For BIDS, to tell a subject's recordings apart."
)
@options.reads_signal
@options.json_option
@options.configured()
def export(
    config: Config,
    path: Path,
    kind: str,
    output: Path | None,
    force: bool,
    subject: str | None,
    task: str | None,
    run: int | None,
    as_json: bool,
) -> None:
    """Write a signal and its markers as EDF+, CSV or BIDS."""
    from appliance.analysis.export import bids, edf, table
    from appliance.analysis.export.scan import ScannedSignal

    name = path.resolve().name if path.is_dir() else path.stem
    target = output = output or Path("bids" if kind == "bids" else f"{name}.{kind}")
    options.check_distinct(path, output)
    if kind != "bids":
        _check_free(output, force, "Name another with -o")
    with progress_bar("Exporting") as progress:
        signal = ScannedSignal(path, config.input, progress, everything=kind != "bids")
        if kind == "edf":
            edf.write_edf(output, signal, 2)
        elif kind == "csv":
            table.write_csv(output, signal)
        else:
            target = bids.signal_path(output, signal, subject, task, run)
            options.check_distinct(path, target)
            _check_free(target, force, "Give another --subject, --task or --run")
            bids.write_bids(target, signal)
    options.print_result(as_json, {"output": output, "signal": target, "samples": signal.length}, output)
