"""The command that makes a recording's report."""

from pathlib import Path

import click

from appliance.cli import options
from appliance.cli.terminal import progress_bar
from appliance.config.schema import Config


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
    """Write a recording's report, as one HTML file that needs nothing else."""
    from appliance.analysis.report.about import folder_of
    from appliance.analysis.report.recording import write_report

    output = output or (folder_of(path) or path.parent) / "report.html"
    options.check_distinct(folder_of(path) or path, output)
    with progress_bar("Reporting") as progress:
        figures = write_report(path, output, config, progress)
    options.print_result(as_json, {"output": output, **figures}, output)
