"""Commands that talk to a running Pineal."""

from datetime import timedelta
from pathlib import Path
from typing import Any, get_args

import click

from appliance.cli import options
from appliance.config.modes import MODES
from appliance.config.schema import Config
from appliance.config.sleep import SleepCues
from appliance.errors import InputError
from appliance.runtime.control.client import ask

_STATUS_WAIT_S = 5.0
_CHANGES: dict[str, Any] = {
    "volume": click.FloatRange(0, 1),
    "sound": click.STRING,
    "reward_rate": click.FloatRange(0.05, 0.95),
}


def _describe(status: dict[str, Any]) -> str:
    lines = {"State": status.get("waiting") or status["state"], "Mode": status["mode"]}
    if MODES[status["mode"]].uses_protocol:
        lines["Mode"] += f" ({status['protocol']})"
    if "phase" in status:
        lines["State"] += f", {status['phase']}, {timedelta(seconds=int(status['elapsed_s']))}"
    if eyes := status.get("view", {}).get("eyes"):
        lines["Mode"] += f", eyes {eyes}"
    if stage := status.get("view", {}).get("stage"):
        sure = f"{stage}, an estimate with {100 * status['view']['confidence']:.0f} % confidence"
        lines["Stage"] = "unknown, since the last 30 s were not usable" if stage == "?" else sure
    if cues := status.get("view", {}).get("cues"):
        lines["Cues"] = f"{cues}, {status['view']['night_cues']} so far"
    if status.get("participant"):
        lines["Person"] = status["participant"]
    if status.get("sound"):
        device = f", on {status['sound_device']}" if status["sound_device"] else ""
        lines["Sound"] = f"{status['sound']} at volume {status['volume']:g}{device}"
    if alarm := status.get("alarm"):
        left = timedelta(seconds=int(alarm["seconds_left"]))
        lines["Alarm"] = f"{alarm['window']}, {'ringing' if alarm['ringing'] else f'at the latest in {left}'}"
    if status.get("folder"):
        lines["Folder"] = status["folder"]
    if sites := status.get("sites"):
        lines["Contact"] = ", ".join(f"{site['name']} {site['contact']}" for site in sites)
    battery, card = status["battery"], status["card"]
    if battery["percent"] is not None:
        lines["Battery"] = (
            f"{battery['percent']:.0f} %{', charging' * bool(battery['charging'])}{_hours(battery)}"
        )
    if (percent := status.get("headset_battery_percent")) is not None:
        lines["Headset"] = f"battery at {percent:.0f} %"
    if card["free_bytes"] is not None:
        lines["Card"] = f"{card['free_bytes'] / 1e9:.1f} GB free{_hours(card)}"
    rows = [*lines.items(), *(("Problem", text) for text in status["problems"].values())]
    if status.get("past_problems"):
        rows.append(("", "`pineal dismiss` clears the earlier ones."))
    return "\n".join(f"{title:9}{text}" for title, text in rows)


def _hours(supply: dict[str, Any]) -> str:
    return "" if supply["seconds_left"] is None else f", for about {supply['seconds_left'] / 3600:.0f} h"


def _ask_with(config: Config, command: str, request: dict[str, Any]) -> dict[str, Any]:
    for key in ("protocol", "sound"):
        if request.get(key) and Path(request[key]).is_file():
            request[key] = str(Path(request[key]).absolute())  # The service has a working folder of its own.
    return ask(config.control.socket, command, **{k: v for k, v in request.items() if v is not None})


@click.command()
@options.json_option
@options.configured()
def status(config: Config, as_json: bool) -> None:
    """Show what Pineal is doing."""
    reply = ask(config.control.socket, "status", _STATUS_WAIT_S)
    options.print_result(as_json, reply, _describe(reply))


@click.command()
@click.option("--mode", type=click.Choice(MODES), help="[default: the one that the unit is set for]")
@click.option("--protocol", metavar="NAME", help="[default: the config's]")
@click.option("--duration", "duration_s", type=float, metavar="SECONDS", help="Stop after this long.")
@click.option("--participant", metavar="CODE", help="Who it is, for this run alone.")
@click.option("--site", metavar="NAME", help="The channel to train, for this run alone. [default: the first]")
@click.option("--sound", metavar="KIND|FILE.wav", help="[default: the protocol's]")
@click.option("--volume", type=click.FloatRange(0, 1), help="[default: the config's]")
@click.option("--cues", type=click.Choice(get_args(SleepCues)), help="In a night. [default: the config's]")
@click.option("--alarm", metavar="06:30-07:00|off", help="After a night. [default: the config's]")
@options.json_option
@options.configured()
def start(config: Config, as_json: bool, **request: object) -> None:
    """Have the service start a run, ending any other. Prints its folder."""
    reply = _ask_with(config, "start", request)
    for problem in reply["problems"].values():
        click.echo(f"Warning: {problem}", err=True)
    waiting = "The run has ended already." if reply["state"] == "idle" else "Waiting for samples."
    options.print_result(as_json, reply, reply.get("folder") or waiting)


@click.command()
@options.json_option
@options.configured()
def stop(config: Config, as_json: bool) -> None:
    """End the run. Prints its folder."""
    reply = ask(config.control.socket, "stop")
    options.print_result(as_json, reply, reply["folder"] or "Nothing was being recorded.")


@click.command()
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@options.json_option
@options.configured()
def mark(config: Config, words: tuple[str, ...], as_json: bool) -> None:
    """Put a marker in the recording, now."""
    reply = ask(config.control.socket, "mark", text=" ".join(words))
    options.print_result(as_json, reply, f"Marked at {reply['time_s']:.3f} s.")


def _plain_command(name: str, help_text: str, done: str) -> click.Command:
    """A command that sends the request of its name, which takes no arguments."""

    @click.command(name, help=help_text)
    @options.json_option
    @options.configured()
    def command(config: Config, as_json: bool) -> None:
        options.print_result(as_json, ask(config.control.socket, name, _STATUS_WAIT_S), done)

    return command


baseline = _plain_command(
    "baseline", "Take a quick new baseline, and then go on training.", "Taking a new baseline."
)
pause = _plain_command(
    "pause",
    "Pause feedback. It falls silent and its time stands still, but the recording goes on.",
    "Paused.",
)
resume = _plain_command("resume", "Go on after a pause.", "Resumed.")
end_alarm = _plain_command(
    "end-alarm", "End the alarm, whether it rings or is yet to. The recording goes on.", "The alarm is off."
)


@click.command("set")
@click.argument("changes", metavar="KEY=VALUE...", nargs=-1, required=True)
@options.json_option
@options.configured()
def change(config: Config, changes: tuple[str, ...], as_json: bool) -> None:
    """Change the run under way. Give volume=0.5, sound=chimes or reward_rate=0.4."""
    request = {}
    for key, _, text in (each.partition("=") for each in changes):
        if not (key in _CHANGES and text):
            raise InputError(f"Cannot set {key!r}. Give volume=0.5, sound=chimes or reward_rate=0.4.")
        try:
            request[key] = _CHANGES[key].convert(text, None, None)
        except click.BadParameter as error:
            raise InputError(f"Cannot set {key}: {error.message}") from None
        if request[key] != request[key]:  # NaN lies outside no range.
            raise InputError(f"Cannot set {key}: {text} is not a number.")
    reply = _ask_with(config, "set", request)
    options.print_result(as_json, reply, _describe(reply))


@click.command()
@options.json_option
@options.configured()
def dismiss(config: Config, as_json: bool) -> None:
    """Clear the problems that have passed. Shows the status."""
    reply = ask(config.control.socket, "dismiss", _STATUS_WAIT_S)
    options.print_result(as_json, reply, _describe(reply))
