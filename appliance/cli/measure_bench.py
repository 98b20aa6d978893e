"""Bench measurements of a sensor, as commands of `pineal measure`."""

import sys
from collections.abc import Callable, Iterable
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from appliance.cli import measure_options as shared
from appliance.cli import options
from appliance.cli.measure import measure
from appliance.cli.terminal import progress_bar
from appliance.config.schema import Config
from appliance.errors import InputError

if TYPE_CHECKING:
    from appliance.analysis.bench.finding import Finding
    from appliance.analysis.bench.trace import Gain, Trace


def _traces(path: Path | None, config: Config, reference: str | None = None) -> list["Trace"]:
    from appliance.analysis.bench.capture import raw_traces

    with progress_bar("Measuring") as progress:
        try:
            return raw_traces(path, config, reference, progress)
        except InputError as error:
            if reference and f"no channel {reference!r}" in str(error):
                raise InputError(f"{error}\nName the generator's channel with --reference.") from None
            raise


def _sensor_gains(config: Config, gain: float | None, contact: str | None) -> list["Gain"]:
    """The gain from the scalp to each input of a site."""
    from appliance.analysis.bench.trace import flat_gain, sensor_gains
    from appliance.sensors.catalog import FRONT_ENDS
    from appliance.sensors.contact import contact_values

    usual = FRONT_ENDS[config.run.sensor].usual_contact
    if contact and (gain or not usual):
        raise InputError("--contact is for a sensor's model. Give it with --sensor, and without --gain.")
    if gain:
        return [flat_gain(gain)]
    return sensor_gains(config, contact_values([contact] if contact else [], usual))


def _with_amplifiers(
    path: Path | None, config: Config, gain: float | None, direct: Path | None, reference: str | None
) -> Iterable[tuple["Trace", "Gain"]]:
    """Each trace, and the gain behind its input. The gains come first, to refuse before the wait."""
    from appliance.analysis.bench.trace import amplifier_gains, flat_gain
    from appliance.analysis.bench.transfer import transfer

    if gain and direct:
        raise InputError("Give --gain or --direct, not both.")
    gains: list[Gain]
    if direct:
        gains = [transfer(trace).at for trace in _traces(direct, config, reference)]
    else:
        gains = [flat_gain(gain)] if gain else amplifier_gains(config)
    return zip(_traces(path, config, reference), cycle(gains))


@measure.command()
@shared.one_input
@shared.gain
@shared.contact
@shared.common
def noise(
    config: Config,
    path: Path | None,
    gain: float | None,
    contact: str | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Noise density at the input, and its 1/f corner.

    Ground the input, through the contact that it will have in use.
    """
    from appliance.analysis.bench.noise import noise

    with shared.reporting(config, [path], output, as_json) as findings:
        gains = _sensor_gains(config, gain, contact)
        for trace, its_gain in zip(_traces(path, config), cycle(gains)):
            findings[trace.name] = noise(trace, its_gain)


@measure.command()
@shared.one_input
@shared.reference
@shared.common
def response(config: Config, path: Path | None, reference: str, output: Path | None, as_json: bool) -> None:
    """Frequency response, and the -3 dB points.

    Drive the input with noise, a sweep or stepped sines, and record the generator too.
    """
    from appliance.analysis.bench.response import response

    with shared.reporting(config, [path], output, as_json) as findings:
        for trace in _traces(path, config, reference):
            findings[trace.name] = response(trace)


@measure.command()
@shared.one_input
@shared.sine
@shared.gain
@shared.contact
@shared.common
def cmrr(
    config: Config,
    path: Path | None,
    frequency: float,
    amplitude: float,
    gain: float | None,
    contact: str | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Common-mode rejection.

    Join the inputs, and drive them with one sine.
    """
    from appliance.analysis.bench.cmrr import cmrr, difference

    with shared.reporting(config, [path], output, as_json) as findings:
        gains = _sensor_gains(config, gain, contact)
        traces = _traces(path, config)
        pairs = list(zip(traces, cycle(gains)))
        if config.run.sensor == "easyeeg":
            between = gains[0] if gain else lambda hz: gains[0](hz) - gains[1](hz)
            pairs = [(difference(a, b), between) for a, b in zip(traces[::2], traces[1::2], strict=True)]
        for trace, its_gain in pairs:
            findings[trace.name] = cmrr(trace, its_gain, frequency, amplitude)


@measure.command()
@shared.one_input
@shared.common
def settling(config: Config, path: Path | None, output: Path | None, as_json: bool) -> None:
    """Time to settle within 5 % after a step.

    Drive the input with a step, or a slow square wave.
    """
    from appliance.analysis.bench.settling import settling

    with shared.reporting(config, [path], output, as_json) as findings:
        for trace in _traces(path, config):
            findings[trace.name] = settling(trace)


@measure.command()
@shared.one_input
@shared.series_part
@shared.common
def capacitance(**arguments: Any) -> None:
    """Input capacitance.

    Drive the input with noise or a sweep through a known part, and record the generator too.
    """
    from appliance.analysis.bench.capacitance import capacitance

    _measure_through_a_part(capacitance, **arguments)


@measure.command()
@shared.one_input
@shared.series_part
@shared.common
def impedance(**arguments: Any) -> None:
    """Input impedance, and the parts that explain it.

    Drive the input with noise or a sweep through a known part, and record the generator too.
    """
    from appliance.analysis.bench.impedance import impedance

    _measure_through_a_part(impedance, **arguments)


def _measure_through_a_part(
    analyse: Callable[["Trace", "Gain", float], "Finding"],
    config: Config,
    path: Path | None,
    through: float,
    direct: Path | None,
    gain: float | None,
    reference: str,
    output: Path | None,
    as_json: bool,
) -> None:
    with shared.reporting(config, [path, direct], output, as_json) as findings:
        for trace, amplifier in _with_amplifiers(path, config, gain, direct, reference):
            findings[trace.name] = analyse(trace, amplifier, through)


@measure.command()
@shared.one_input
@click.option(
    "--capacitance", type=shared.Value("12p"), required=True, help="All that is on the input, as 12p."
)
@shared.gain
@shared.common
def bias(
    config: Config,
    path: Path | None,
    capacitance: float,
    gain: float | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Bias current, from the drift of a floating input.

    Ground the input, let it go, and record from then on.
    """
    from appliance.analysis.bench.bias import bias

    if capacitance >= 1e-3:
        raise InputError(f"--capacitance is {capacitance:g} F. Write it with its prefix, as 12p.")
    with shared.reporting(config, [path], output, as_json) as findings:
        for trace, amplifier in _with_amplifiers(path, config, gain, None, None):
            findings[trace.name] = bias(trace, amplifier, capacitance)


@measure.command()
@click.argument("paths", metavar="[IN]...", type=options.PATH, nargs=-1)
@click.option("--mm", "gaps_mm", type=shared.Gaps(), required=True, help="The gaps, in the files' order.")
@shared.sine
@shared.common
def distance(
    config: Config,
    paths: tuple[Path, ...],
    gaps_mm: list[float],
    frequency: float,
    amplitude: float,
    output: Path | None,
    as_json: bool,
) -> None:
    """Gain against distance.

    Drive a plate with a sine. Give a file for each gap, or a live source, which waits while you set each.
    """
    from appliance.analysis.bench.capture import file_of
    from appliance.analysis.bench.distance import distance, gain_at

    if len(paths) != len(gaps_mm) and (paths or file_of(None, config)):
        raise InputError(f"--mm gives {len(gaps_mm)} gaps. Give a file for each, or a live --source.")
    with shared.reporting(config, paths, output, as_json) as findings:
        gains = []
        for number, gap_mm in enumerate(gaps_mm):
            if not paths:
                click.echo(f"Set the gap to {gap_mm:g} mm, then press Enter.", err=True)
                if not sys.stdin.readline():
                    raise InputError("Nobody is there to set the gaps. Use a terminal, or give files.")
            traces = _traces(paths[number] if paths else None, config)
            gains.append([gain_at(trace, gap_mm, frequency, amplitude) for trace in traces])
        plate = config.non_contact if config.run.sensor == "non-contact" else None
        for trace, its_gains in zip(traces, zip(*gains, strict=True), strict=True):
            findings[trace.name] = distance(gaps_mm, its_gains, plate)
