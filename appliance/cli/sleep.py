"""The command that stages a night."""

from pathlib import Path

import click

from appliance.cli import options
from appliance.cli.terminal import progress_bar
from appliance.config.schema import Config
from appliance.errors import InputError


@click.command()
@options.input_argument
@options.output_option("DIR", "The folder for hypnogram.csv and report.html.")
@options.reads_signal
@options.json_option
@options.configured()
def sleep(config: Config, path: Path, output: Path, as_json: bool) -> None:
    """Stage a night from one lead, and write its morning report. The parts of a split night are joined."""
    from appliance.analysis.sleep.morning import write_hypnogram, write_report
    from appliance.analysis.sleep.night import read_night
    from appliance.analysis.sleep.scoring import score

    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file. Name a folder to write in.")
    hypnogram, report = output / "hypnogram.csv", output / "report.html"
    for file in (hypnogram, report):
        options.check_distinct(path, file)
    with progress_bar("Staging") as progress:
        scoring = score(*read_night(path, config, progress))
        write_hypnogram(hypnogram, scoring.hypnogram)
        figures = write_report(report, scoring)
    options.print_result(
        as_json, {"hypnogram": hypnogram, "report": report, **figures}, f"{hypnogram}\n{report}"
    )
