"""Measurements of the unit itself."""

import contextlib
import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from appliance.cli import options
from appliance.cli.terminal import text_table
from appliance.config.schema import Config
from appliance.runtime.stop_signal import stop_on_signals

if TYPE_CHECKING:
    from appliance.runtime.checks.latency import Latency

log = logging.getLogger(__name__)

_DELAY_TITLES = {
    "total_s": "Total",
    "rest_s": "Beyond the stated delay",
    "sample_to_reward_s": "Sample to reward",
    "reward_to_sound_s": "Reward to sound",
}


@click.group()
def measure() -> None:
    """Measure a sensor on the bench, or this unit's timing."""


_loopback_options = options.together(
    options.key_option("--audio", "audio.device", metavar="DEVICE", help="Where the sound goes."),
    click.option("--capture", default="default", metavar="DEVICE", help="Where it comes back in."),
    options.duration_option,
)


@measure.command()
@_loopback_options
@options.json_option
@options.configured({"run.duration_s": 40.0})
def tones(config: Config, capture: str, as_json: bool) -> None:
    """Time oddball tones against their markers. This gives oddball.offset_s, and needs a loop-back."""
    from appliance.runtime.checks.latency import checked_duration_s
    from appliance.runtime.checks.tone_timing import time_tones

    log.info("Timing tones for %g s.", checked_duration_s(config))
    result = time_tones(config, capture, stop_on_signals())
    text = (
        f"Set oddball.offset_s = {result['offset_s']}. With that, {result['share_within_5_ms']:.0%} of "
        f"{result['tones']} markers are within 5 ms; "
        f"the worst is {1000 * result['largest_error_s']:.1f} ms off."
    )
    options.print_result(as_json, result, text)


@measure.command()
@_loopback_options
@options.output_option("PLOT.png", "Also draw each burst.", required=False)
@options.json_option
@options.configured({"run.duration_s": 50.0})
def latency(config: Config, capture: str, output: Path | None, as_json: bool) -> None:
    """Time alpha bursts from their samples to the sound.

    Join the output to an input with a cable, or capture a sound server's monitor.
    """
    from appliance.runtime.checks.latency import Latency, checked_duration_s

    with contextlib.ExitStack() as stack:
        figure = None
        if output:  # First, so that a wrong name is refused before the wait.
            from appliance.analysis.plots import drawing

            figure = stack.enter_context(drawing(output, 10, 4))
        log.info("Timing bursts for %g s.", checked_duration_s(config))
        result = Latency(config, capture, stop_on_signals())
        _print_latency(result, as_json)
        if figure:
            result.plot(figure)


def _print_latency(result: "Latency", as_json: bool) -> None:
    figures = result.figures()
    rows = [["ms", "median", "least", "25 %", "75 %", "most"]]
    for key, spread in result.delays().items():
        rows.append([_DELAY_TITLES[key], *(f"{1000 * value_s:.1f}" for value_s in spread.values())])
    summary = (
        f"The filters' stated delay is {1000 * result.stated_s:.0f} ms. "
        f"Bursts timed: {figures['bursts']}, missed: {figures['missed']}. "
        f"Underflows: {result.sound['underflows']}."
    )
    options.print_result(as_json, figures, f"{text_table(rows)}\n\n{summary}")


@measure.command()
@options.sensor_option
@options.json_option
@options.configured()
def speed(config: Config, as_json: bool) -> None:
    """Find this computer's headroom. It times the loop with your sensor and protocol."""
    from appliance.runtime.checks.speed import measure_speed

    result = measure_speed(config)
    rows = [["Channels", "Rate (Hz)", "Median (µs)", "99 % (µs)", "Share of a core", "Headroom"]]
    for each in result:
        rows.append(
            [
                str(each.channels),
                f"{each.rate_hz:g}",
                f"{each.median_us:.0f}",
                f"{each.p99_us:.0f}",
                f"{each.core_share:.1%}",
                f"{each.headroom:.0f}×",
            ]
        )
    note = "Headroom is a block's 16 ms over its 99 % time: keep it above 3."
    options.print_result(
        as_json, {"cases": [each._asdict() for each in result]}, f"{text_table(rows)}\n\n{note}"
    )
