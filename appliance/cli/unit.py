"""Commands for the unit itself."""

import textwrap
from pathlib import Path

import click

from appliance.cli import options
from appliance.config.converters import CONVERTERS, DEFAULT_CONVERTER
from appliance.config.headsets import HEADSET_USAGES
from appliance.config.load import load_config
from appliance.config.schema import Config
from appliance.files import state_folder
from appliance.install import places
from appliance.runtime.stop_signal import stop_on_signals

_COLOURS = {"ok": "green", "skip": None, "warn": "yellow", "fail": "red"}


@click.command()
@options.source_option
@options.sensor_option
@options.simulate_hardware_option
@options.json_option
@options.configured(fallback=places.CONFIG)
def doctor(config: Config, as_json: bool) -> int:
    """Check each part, and say how to mend it. The exit status is 1 if a run would fail.

    Without -c, it checks the installed config if there is one.
    """
    from appliance.runtime.checks.doctor import examine

    checks = []
    for check in examine(config):
        checks.append(check)
        if not as_json:
            lines = [*textwrap.wrap(check.finding, 80), *textwrap.wrap(check.remedy, 80)]
            verdict = click.style(f"{check.verdict:5}", fg=_COLOURS[check.verdict])
            click.echo(f"{verdict}{check.name:13}" + f"\n{'':18}".join(lines))
    healthy = all(check.verdict != "fail" for check in checks)
    if as_json:
        options.print_result(True, {"ok": healthy, "checks": [check._asdict() for check in checks]}, "")
    return 0 if healthy else 1


@click.command()
@click.option(
    "-c",
    "--config",
    "path",
    type=options.PATH,
    metavar="FILE",
    help="A broken one gives way to the last good one.",
)
@options.settings_option
@options.key_option(
    "--source",
    "run.source",
    metavar="SOURCE",
    help=f"A file, or: {', '.join(CONVERTERS)}, radio, simulated, {HEADSET_USAGES}.".replace(
        DEFAULT_CONVERTER, f"{DEFAULT_CONVERTER} (the default)"
    ),
)
@options.simulate_hardware_option
def serve(path: Path | None, settings: tuple[str, ...]) -> None:
    """Be the appliance, as systemd runs it. It waits for the buttons and for `pineal start`."""
    stop = stop_on_signals()
    from appliance.runtime.service import serve as service

    keys = options.keys_from_options()
    defaults = {"run.source": DEFAULT_CONVERTER, "run.out": str(state_folder() / "recordings")}
    service.serve(path, lambda files: load_config(files, settings, keys, defaults), stop)
