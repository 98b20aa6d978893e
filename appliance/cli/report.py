"""The command that makes a recording's report."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from appliance.cli import options
from appliance.cli.terminal import progress_bar
from appliance.config.schema import Config

log = logging.getLogger(__name__)


@click.command()
@options.input_argument
@options.output_option(
    "FILE.html", "[default: report.html in the recording's folder, or beside the file]", False
)
@options.signal_option
@options.reads_signal
@options.json_option
@options.configured()
def report(config: Config, path: Path, output: Path | None, as_json: bool) -> None:
    """Write a recording's report. It is one HTML file that needs nothing else."""
    from appliance.analysis.report.recording import write_report
    from appliance.storage.readers.folder import folder_of

    output = output or (folder_of(path) or path.parent) / "report.html"
    options.check_distinct(folder_of(path) or path, output)
    with progress_bar("Reporting") as progress:
        figures = _morning_report(path, output, config, progress) or write_report(
            path, output, config, progress
        )
    options.print_result(as_json, {"output": output, **figures}, output)


def _morning_report(
    path: Path, output: Path, config: Config, progress: Callable[[float], None]
) -> dict[str, Any] | None:
    """None unless the sleep mode recorded enough to stage."""
    from appliance.analysis.sleep.parts import is_night

    if not is_night(path):
        return None
    from appliance.analysis.sleep.morning import write_report
    from appliance.analysis.sleep.night import read_night
    from appliance.analysis.sleep.scoring import TooShortError, score

    try:
        return write_report(output, score(*read_night(path, config, progress)))
    except TooShortError as error:
        log.warning("%s The report has no stages.", error)
        return None
