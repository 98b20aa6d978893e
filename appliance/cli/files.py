"""Commands that work on stored signals."""

import dataclasses
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from appliance.cli import options
from appliance.cli.terminal import progress_bar, text_table
from appliance.config.schema import Config
from appliance.errors import InputError

if TYPE_CHECKING:
    from appliance.analysis.band_power import Method
    from appliance.stream import Samples

log = logging.getLogger(__name__)


@click.command()
@options.input_argument
@options.output_option("OUT.csv", "The table to write.")
@click.option(
    "--method",
    type=click.Choice(["causal", "spectral", "windowed"]),
    default="causal",
    show_default=True,
    help="The last two are the thesis's, for the two-part sensor. They fail under noise.",
)
@options.signal_option
@options.reads_scalp
@options.json_option
@options.configured()
def reconstruct(config: Config, path: Path, output: Path, method: str, as_json: bool) -> None:
    """Turn a sensor's output into scalp µV, in step with the input."""
    import numpy as np

    from appliance.analysis.offline import Offline
    from appliance.storage.output import write_table

    options.check_distinct(path, output)
    with progress_bar("Reconstructing") as progress:
        signal = Offline(path, config, progress=progress)
        sites = signal.chain.sites
        prefixes = [f"{site} " for site in sites] if len(sites) > 1 else [""]
        titles = [f"{prefix}{config.run.signal} (uV)" for prefix in prefixes]
        pieces: Iterable[Samples]
        if method == "causal":
            titles += [
                prefix + title for prefix in prefixes for title in signal.chain.sensor.contact_measures
            ]
            pieces = (np.vstack([reading.eeg_uv, reading.contact]) for reading in signal.aligned())
        else:
            pieces = signal.by_thesis(method)
        rows = write_table(output, signal.rate_hz, titles, pieces)
    result = {"output": output, "rows": rows, "rate_hz": signal.rate_hz, "mains_hz": signal.chain.mains_hz}
    options.print_result(as_json, result, output)


@click.command()
@options.input_argument
@click.option("--method", type=click.Choice(["welch", "multitaper"]), default="welch", show_default=True)
@options.reads_scalp
@options.json_option
@options.configured()
def bands(config: Config, path: Path, method: "Method", as_json: bool) -> None:
    """Measure the power of each band, from delta to gamma, in µV²."""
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
@click.option(
    "--stop", "stop_hz", type=options.Band(), help="A stronger band to keep out, as a rule's stop_hz."
)
@options.key_option(
    "--delay", "feedback.delay_s", type=float, metavar="SECONDS", help="0 to 1. [default: 0.1]"
)
@options.reads_scalp
@options.json_option
@options.configured()
def envelope(
    config: Config,
    path: Path,
    output: Path,
    band_hz: tuple[float, float],
    stop_hz: tuple[float, float] | None,
    as_json: bool,
) -> None:
    """Follow a rhythm's amplitude. It takes the first channel, and keeps the live loop's delay."""
    from appliance.analysis.offline import Offline
    from appliance.storage.output import write_table

    if stop_hz and stop_hz[0] < band_hz[1] and band_hz[0] < stop_hz[1]:
        raise InputError("--stop must lie outside --band.")
    options.check_distinct(path, output)
    with progress_bar("Following") as progress:
        signal = Offline(path, config, 1, progress)
        pieces = signal.envelope(band_hz, config.feedback.delay_s, stop_hz)
        rows = write_table(output, signal.rate_hz, ["envelope (uV)"], (piece[None] for piece in pieces))
    delay_s = config.feedback.delay_s + signal.chain.sensor.delay_samples / signal.rate_hz
    options.print_result(as_json, {"output": output, "rows": rows, "delay_s": delay_s}, output)


@click.command()
@options.input_argument
@options.output_option("OUT.csv", "Also write a row for each beat.", required=False)
@options.reads_scalp
@options.json_option
@options.configured({"run.signal": "ecg"})
def beats(config: Config, path: Path, output: Path | None, as_json: bool) -> None:
    """Find the beats and the heart rate in an ECG."""
    import numpy as np

    from appliance.analysis.offline import Offline
    from appliance.storage.output import write_columns

    options.check_distinct(path, output)
    with progress_bar("Finding beats") as progress:
        times_s = Offline(path, config, 1, progress).beats_s()
    intervals_s = np.diff(times_s, prepend=np.nan)
    bpm = float(60 / np.median(intervals_s[1:])) if len(times_s) > 1 else None
    if output:
        write_columns(
            output,
            ["time (s)", "interval (s)", "heart rate (bpm)"],
            [np.array([times_s, intervals_s, 60 / intervals_s])],
        )
    text = f"{len(times_s)} beats" + (f", at a median of {bpm:.1f} a minute" if bpm else "")
    options.print_result(as_json, {"count": len(times_s), "heart_rate_bpm": bpm, "beats_s": times_s}, text)


@click.command()
@click.argument("folder", metavar="DIR", type=options.PATH)
@options.json_option
@options.configured()
def recover(config: Config, folder: Path, as_json: bool) -> None:
    """Repair a recording after a power cut. Every whole record is kept."""
    from appliance.storage import recover as repair

    recovery = repair.recover(folder)
    outcome = "Repaired" if recovery.changed else "Nothing to repair in"
    lines = [f"{outcome} {folder}: it holds {recovery.seconds:.0f} s."]
    if recovery.cut_bytes:
        lines.append(f"Cut {recovery.cut_bytes} bytes that were not a whole record or row.")
    lines += [f"Set aside as unreadable: {name}" for name in recovery.set_aside]
    options.print_result(as_json, dataclasses.asdict(recovery), "\n".join(lines))
