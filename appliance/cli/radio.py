"""Commands for the radio link."""

import logging
from typing import Any

import click

from appliance.cli import options
from appliance.cli.run import mode_options, run_in_terminal, session_options
from appliance.config.radio import RADIO_CHANNELS
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.runtime.control.client import ask

log = logging.getLogger(__name__)

_BAR_CELLS = 40

_wearable_argument = click.argument("wearable", metavar="NUMBER", type=click.IntRange(1, 6))


@click.command()
@options.json_option
@options.configured()
def pair(config: Config, as_json: bool) -> None:
    """Make the key that a base and its wearables share. Prints its file, to copy to each of them."""
    from appliance.link.keys import make_key_file
    from appliance.runtime.radio.setup import key_path

    path = key_path(config)
    is_new = make_key_file(path)
    said = "Made a key." if is_new else "There is a key already, and it is kept."
    log.info("%s Copy this file to every other unit, and keep it secret.", said)
    options.print_result(as_json, {"key_file": path, "new": is_new}, path)


@click.command()
@mode_options
@options.simulate_hardware_option
@session_options
@options.configured({"run.source": "radio"})
def receive(config: Config, as_json: bool) -> int:
    """Be the base station: record each wearable, and give feedback. Prints each folder as it ends."""
    if config.run.source != "radio":
        raise InputError(
            f"A base station's source is the radio, not {config.run.source}. Leave run.source out."
        )
    return run_in_terminal(config, as_json)


@click.group()
def radio() -> None:
    """Look after a running base station's wearables."""


def _ask(config: Config, action: str, **request: Any) -> dict[str, Any]:
    return ask(config.control.socket, "radio", action=action, **request)


def _describe(wearable: dict[str, Any]) -> str:
    parts = [wearable["state"]]
    if "rate_hz" in wearable:
        parts.append(f"{len(wearable['channels'])} × {wearable['rate_hz']:g} Hz")
        parts += [f"gain {wearable['gain']:g}"] if wearable["gain"] is not None else []
        parts += [f"{site['name']} {site['contact']}" for site in wearable["sites"]]
        parts += [f"{wearable['behind_s']:.0f} s to fill"] if wearable["behind_s"] >= 1 else []
    if wearable["battery_percent"] is not None:
        parts.append(f"battery {wearable['battery_percent']} %")
    return f"Wearable {wearable['number']}: {', '.join(parts)}"


@radio.command()
@options.json_option
@options.configured()
def who(config: Config, as_json: bool) -> None:
    """List the wearables, and count the frames that were dropped."""
    reply = _ask(config, "who")
    dropped = ", ".join(f"{reply['counts'][kind]} {kind}" for kind in ("forged", "replayed", "foreign"))
    lines = [_describe(wearable) for wearable in reply["wearables"]] or ["No wearable has been heard."]
    lines.append(f"Channel {reply['channel']}. Frames dropped: {dropped}.")
    options.print_result(as_json, reply, "\n".join(lines))


@radio.command()
@_wearable_argument
@options.json_option
@options.configured()
def start(config: Config, wearable: int, as_json: bool) -> None:
    """Have a wearable start a run."""
    options.print_result(as_json, _ask(config, "start", wearable=wearable), f"Started wearable {wearable}.")


@radio.command()
@_wearable_argument
@options.json_option
@options.configured()
def stop(config: Config, wearable: int, as_json: bool) -> None:
    """Have a wearable end its run. It stays on the air."""
    options.print_result(as_json, _ask(config, "stop", wearable=wearable), f"Stopped wearable {wearable}.")


@radio.command("set")
@_wearable_argument
@click.option("--gain", type=float, help="An ADS1299's gain, or a WM8737's in dB.")
@click.option("--rate", "rate_hz", type=float, metavar="HZ", help="Samples a second.")
@options.json_option
@options.configured()
def retune(config: Config, wearable: int, gain: float | None, rate_hz: float | None, as_json: bool) -> None:
    """Set a wearable's gain or rate until it restarts. A run goes on in a new recording."""
    if gain is None and rate_hz is None:
        raise InputError("There is nothing to set. Give --gain, --rate or both.")
    reply = _ask(config, "set", wearable=wearable, gain=gain, rate_hz=rate_hz)
    options.print_result(as_json, reply, f"Set wearable {wearable}.")


@radio.command()
@options.json_option
@options.configured()
def scan(config: Config, as_json: bool) -> None:
    """Show how busy each channel is. The base's own wearables count too."""
    reply = _ask(config, "scan")
    lines = [
        f"{channel:>3} {share:4.0%} {'█' * round(share * _BAR_CELLS)}".rstrip()
        for channel, share in reply["busy"].items()
    ]
    lines.append(f"The base is on {reply['channel']}, and the quietest is {reply['quietest']}.")
    options.print_result(as_json, reply, "\n".join(lines))


@radio.command()
@click.argument("channel", type=int, required=False)
@options.json_option
@options.configured()
def move(config: Config, channel: int | None, as_json: bool) -> None:
    """Move everyone to another channel. CHANNEL is even, 2 to 80; without it, the quietest."""
    if channel is not None and channel not in RADIO_CHANNELS:
        raise InputError(f"There is no channel {channel}. Give an even number from 2 to 80.")
    reply = _ask(config, "move", channel=channel)
    options.print_result(as_json, reply, f"Moved to channel {reply['channel']}.")
