"""Options that several commands share. Most are short ways to set a key of the config."""

import functools
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

import click

from appliance.config.load import load_config
from appliance.config.schema import SensorName, Unit

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

PATH = click.Path(path_type=Path, readable=False)


def key_option(flag: str, key: str, **attributes: Any) -> Decorator:
    """An option that sets a config key, and reaches the command only through its config."""

    def remember(context: click.Context, _: click.Parameter, value: object) -> None:
        context.meta.setdefault("keys", {})[key] = value

    return click.option(flag, callback=remember, expose_value=False, default=None, **attributes)


def configured(defaults: Mapping[str, object] | None = None) -> Decorator:
    """Adds `-c` and `--set`, and passes the command its `config`."""

    def decorate(command: Command) -> Command:
        @click.option(
            "-c", "--config", "files", type=PATH, multiple=True, metavar="FILE", help="Read a TOML config."
        )
        @click.option(
            "--set", "settings", multiple=True, metavar="SECTION.KEY=VALUE", help="Override one key."
        )
        @functools.wraps(command)
        def with_config(files: tuple[Path, ...], settings: tuple[str, ...], **arguments: Any) -> Any:
            keys = click.get_current_context().meta.get("keys")
            return command(config=load_config(files, settings, keys, defaults), **arguments)

        return with_config

    return decorate


def reads_signal(command: Command) -> Command:
    for option in (
        key_option(
            "--unit", "input.unit", type=click.Choice(get_args(Unit)), help="For a file that does not say."
        ),
        key_option("--rate", "input.rate_hz", type=float, metavar="HZ", help="For a file that does not say."),
        key_option(
            "--channel",
            "input.channels",
            multiple=True,
            metavar="NAME",
            help="A name, or a number from 1. Repeatable.",
        ),
    ):
        command = option(command)
    return command


sensor_option = key_option(
    "--sensor", "run.sensor", type=click.Choice(get_args(SensorName)), help="The front end. [default: direct]"
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
input_argument = click.argument("path", metavar="IN", type=PATH)


def output_option(metavar: str, help_text: str) -> Decorator:
    return click.option("-o", "--output", type=PATH, required=True, metavar=metavar, help=help_text)


class Band(click.ParamType):  # type: ignore[type-arg]
    name = "LOW-HIGH"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, float]:
        try:
            low_hz, high_hz = map(float, str(value).replace("–", "-").split("-"))
        except ValueError:
            self.fail(f"{value} is not a band. Write it in Hz, as 8-12.", param, ctx)
        if not 0 < low_hz < high_hz:
            self.fail(f"{value} must rise from above 0 Hz, as 8-12.", param, ctx)
        return low_hz, high_hz


def print_result(as_json: bool, result: Mapping[str, object], text: object) -> None:
    click.echo(json.dumps(result, allow_nan=False, default=str) if as_json else text)
