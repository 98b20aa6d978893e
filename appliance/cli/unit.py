"""Commands for the unit itself."""

import textwrap

import click

from appliance.cli import options
from appliance.config.schema import Config

_COLOURS = {"ok": "green", "skip": None, "warn": "yellow", "fail": "red"}


@click.command()
@options.source_option
@options.sensor_option
@options.simulate_hardware_option
@options.json_option
@options.configured()
def doctor(config: Config, as_json: bool) -> int:
    """Check each part, and say how to mend it. The exit status is 1 if a run would fail."""
    from appliance.runtime.doctor import examine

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
