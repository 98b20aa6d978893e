"""Commands that work on stored signals."""

import dataclasses
import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from appliance.cli import options
from appliance.cli.terminal import progress_bar, text_table
from appliance.config.schema import Config
from appliance.errors import InputError

if TYPE_CHECKING:
    from appliance.analysis.band_power import Method

log = logging.getLogger(__name__)


def check_distinct(path: Path, output: Path) -> None:
    inputs = [*path.glob("recording*"), *path.glob("bands.csv")] if path.is_dir() else [path]
    if output.exists() and any(each.exists() and output.samefile(each) for each in inputs):
        raise InputError(f"{output} is the input. Name another file to write.")


@click.command()
@options.input_argument
@options.output_option("OUT.csv", "The table to write.")
@options.sensor_option
@options.reads_signal
@options.json_option
@options.configured()
def reconstruct(config: Config, path: Path, output: Path, as_json: bool) -> None:
    """Turn a sensor's output into scalp µV, in step with the input."""
    import numpy as np

    from appliance.analysis.offline import Offline
    from appliance.storage.output import write_table

    check_distinct(path, output)
    with progress_bar("Reconstructing") as progress:
        signal = Offline(path, config, progress=progress)
        sites = signal.chain.sites
        prefixes = [f"{site} " for site in sites] if len(sites) > 1 else [""]
        titles = [f"{prefix}eeg (uV)" for prefix in prefixes]
        titles += [
            prefix + measure for prefix in prefixes for measure in signal.chain.sensor.contact_measures
        ]
        pieces = (np.vstack([reading.eeg_uv, reading.contact]) for reading in signal.aligned())
        rows = write_table(output, signal.rate_hz, titles, pieces)
    result = {"output": output, "rows": rows, "rate_hz": signal.rate_hz, "mains_hz": signal.chain.mains_hz}
    options.print_result(as_json, result, output)


@click.command()
@options.input_argument
@click.option("--method", type=click.Choice(["welch", "multitaper"]), default="welch", show_default=True)
@options.sensor_option
@options.reads_signal
@options.json_option
@options.configured()
def bands(config: Config, path: Path, method: "Method", as_json: bool) -> None:
    """Measure the power of delta, theta, alpha, beta and gamma, in µV²."""
    from appliance.analysis.band_power import band_powers
    from appliance.analysis.offline import Offline
    from appliance.dsp.bands import BANDS_HZ

    with progress_bar("Measuring") as progress:
        signal = Offline(path, config, progress=progress)
        sites = signal.chain.sites
        measured = band_powers(signal.aligned(), signal.rate_hz, len(sites), signal.file.length, method)
    channels = {site: measured.of_site(number) for number, site in enumerate(sites)}
    usable = dict(zip(sites, measured.usable.tolist(), strict=True))
    for site in (site for site in sites if not usable[site]):
        log.warning("%s is flat, railed or off in every window, so its powers are not those of EEG.", site)
    result = {
        "channels": channels,
        "usable": usable,
        "method": method,
        "bands_hz": BANDS_HZ,
        "rate_hz": signal.rate_hz,
        "duration_s": signal.file.length / signal.rate_hz,
        "mains_hz": signal.chain.mains_hz,
    }
    rows = [
        [site, *(f"{power:.2f}" for power in channels[site].values()), f"{usable[site]:.0%}"]
        for site in sites
    ]
    options.print_result(as_json, result, text_table([["µV²", *BANDS_HZ, "total", "usable"], *rows]))


@click.command()
@options.input_argument
@options.output_option("OUT.csv", "The table to write.")
@click.option("--band", "band_hz", type=options.Band(), default="8-12", show_default=True, help="In Hz.")
@options.key_option(
    "--delay", "feedback.delay_s", type=float, metavar="SECONDS", help="0 to 1. [default: 0.1]"
)
@options.sensor_option
@options.reads_signal
@options.json_option
@options.configured()
def envelope(config: Config, path: Path, output: Path, band_hz: tuple[float, float], as_json: bool) -> None:
    """Follow a rhythm's amplitude on the first channel, as the live loop does, delay included."""
    from appliance.analysis.offline import Offline
    from appliance.storage.output import write_table

    check_distinct(path, output)
    with progress_bar("Following") as progress:
        signal = Offline(path, config, 1, progress)
        pieces = signal.envelope(band_hz, config.feedback.delay_s)
        rows = write_table(output, signal.rate_hz, ["envelope (uV)"], (piece[None] for piece in pieces))
    delay_s = config.feedback.delay_s + signal.chain.sensor.delay_samples / signal.rate_hz
    options.print_result(as_json, {"output": output, "rows": rows, "delay_s": delay_s}, output)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.json_option
@options.configured()
def recover(config: Config, folder: Path, as_json: bool) -> None:
    """Repair a recording after a power cut, keeping every whole record."""
    from appliance.storage import recover as repair

    recovery = repair.recover(folder)
    outcome = "Repaired" if recovery.changed else "Nothing to repair in"
    lines = [f"{outcome} {folder}: it holds {recovery.seconds:.0f} s."]
    if recovery.cut_bytes:
        lines.append(f"Cut {recovery.cut_bytes} bytes that were not a whole record or row.")
    lines += [f"Set aside as unreadable: {name}" for name in recovery.set_aside]
    options.print_result(as_json, dataclasses.asdict(recovery), "\n".join(lines))
