"""The commands that stage a night, and that set nights side by side."""

import logging
import math
import os
from collections import Counter
from functools import partial
from pathlib import Path

import click

from appliance.cli import options
from appliance.cli.terminal import progress_bar
from appliance.config.schema import Config
from appliance.errors import InputError

log = logging.getLogger(__name__)


@click.command()
@options.input_argument
@options.output_option("DIR", "The folder for hypnogram.csv and report.html.")
@click.option("--key", type=options.PATH, metavar="FILE", help="The study's key, to unblind a night's cues.")
@options.reads_signal
@options.json_option
@options.configured()
def sleep(config: Config, path: Path, output: Path, key: Path | None, as_json: bool) -> None:
    """Stage a night from one lead, and write its morning report. The parts of a split night are joined."""
    from appliance.analysis.sleep.morning import write_hypnogram, write_report
    from appliance.analysis.sleep.night import read_night
    from appliance.analysis.sleep.scoring import score
    from appliance.runtime.study import unblind

    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file. Name a folder to write in.")
    hypnogram, report = output / "hypnogram.csv", output / "report.html"
    for file in (hypnogram, report):
        options.check_distinct(path, file)
    with progress_bar("Staging") as progress:
        arm_of = partial(unblind, key_path=key) if key else None
        scoring = score(*read_night(path, config, progress, unblind=arm_of))
        write_hypnogram(hypnogram, scoring.hypnogram)
        figures = write_report(report, scoring)
    options.print_result(
        as_json, {"hypnogram": hypnogram, "report": report, **figures}, f"{hypnogram}\n{report}"
    )


@click.command()
@click.argument("folders", metavar="DIR...", type=options.PATH, nargs=-1, required=True)
@options.output_option("FILE.html", "[default: trends.html in DIR, or here if DIR is read-only]", False)
@click.option("--person", metavar="NAME", help="Only this person. An empty name gives the nights with none.")
@click.option("--within", type=click.FloatRange(0), metavar="SECONDS", help="Begin no night after this long.")
@click.option("--recordings-only", is_flag=True, help="Pass over plain files and links.")
@options.reads_signal
@options.json_option
@options.configured(takes_recorded_parts=False)
def trends(
    config: Config,
    folders: tuple[Path, ...],
    output: Path | None,
    person: str | None,
    within: float | None,
    recordings_only: bool,
    as_json: bool,
) -> None:
    """Show each person's nights side by side, in one HTML file. DIR holds recordings or EDF files."""
    from appliance.analysis.trends.document import write_trends
    from appliance.analysis.trends.people import Choice, gather

    if len(config.input.channels) > 1:
        raise InputError("A night is staged from one lead. Give --channel once.")
    output = output or (folders[0] if os.access(folders[0], os.W_OK) else Path()) / "trends.html"
    for folder in folders:
        for path in folder.glob("*"):
            if path.is_dir() or path.suffix.lower() in (".edf", ".bdf"):
                options.check_distinct(path, output)
    choice = Choice(person, math.inf if within is None else within, recordings_only)
    with progress_bar("Staging") as progress:
        people, left_out = gather(folders, config, choice, progress)
    if not (people or left_out):
        whose = "" if person is None else f" of {person}" if person else " with no name"
        raise InputError(f"{', '.join(map(str, folders))} holds no recording or EDF file{whose}.")
    figures = write_trends(output, people, left_out)
    if counts := Counter(each.kind for each in left_out):
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        log.warning("Left out: %s. The file names them.", kinds)
    options.print_result(as_json, {"output": output, **figures}, output)
