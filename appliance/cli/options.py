"""Options that several commands share. Most are short ways to set a key of the config."""

import functools
import json
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

import click

from appliance.config.converters import CONVERTERS
from appliance.config.headsets import HEADSET_USAGES
from appliance.config.load import load_config, require_settings
from appliance.config.schema import Config, SensorName, SignalName, Unit
from appliance.errors import InputError

log = logging.getLogger(__name__)

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

PATH = click.Path(path_type=Path, readable=False)


def key_option(flag: str, key: str, **attributes: Any) -> Decorator:
    """An option that sets a config key, and reaches the command only through its config."""

    def remember(context: click.Context, _: click.Parameter, value: object) -> None:
        context.meta.setdefault("keys", {})[key] = value

    return click.option(flag, callback=remember, expose_value=False, default=None, **attributes)


def keys_from_options() -> dict[str, object]:
    """The config keys that this command's `key_option`s have set."""
    return dict(click.get_current_context().meta.get("keys", {}))


files_option = click.option(
    "-c", "--config", "files", type=PATH, multiple=True, metavar="FILE", help="Read a TOML config."
)
settings_option = click.option(
    "--set", "settings", multiple=True, metavar="SECTION.KEY=VALUE", help="Override one key."
)


def configured(
    defaults: Mapping[str, object] | None = None,
    fallback: Path | None = None,
    takes_recorded_parts: bool = True,
) -> Decorator:
    """Adds `-c` and `--set`, and passes the command its `config`. `fallback` stands in for `-c`."""

    def decorate(command: Command) -> Command:
        @files_option
        @settings_option
        @functools.wraps(command)
        def with_config(files: tuple[Path, ...], settings: tuple[str, ...], **arguments: Any) -> Any:
            if not files and fallback and os.access(fallback, os.R_OK):
                files = (require_settings(fallback),)
            files += click.get_current_context().meta.get("calibration", ())
            load = functools.partial(load_config, files, settings, keys_from_options(), defaults)
            config = load()
            if takes_recorded_parts and config.run.sensor != "direct":
                config = _as_recorded(Path(arguments.get("path") or config.run.source), config, load)
            return command(config=config, **arguments)

        return with_config

    return decorate


def _as_recorded(path: Path, config: Config, load: Callable[..., Config]) -> Config:
    """The config with a recording's own parts, if `path` is a recording that this sensor made."""
    from appliance.storage import manifest

    folder, sensor = path.parent if path.suffix == ".bdf" else path, config.run.sensor
    try:
        recorded = manifest.read(folder)["config"]
        return load(sections={sensor: recorded[sensor]}) if recorded["run"]["sensor"] == sensor else config
    except (FileNotFoundError, NotADirectoryError):
        return config
    except (InputError, OSError, ValueError, LookupError, TypeError):
        log.warning(
            "%s does not give its sensor's parts. Check that the config names the right ones.", folder
        )
        return config


def together(*decorators: Decorator) -> Decorator:
    """Several options as one, listed in this order."""
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), command)


def _remember_calibration(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    context.meta["calibration"] = (path,) if path else ()


describes_file = together(
    key_option("--rate", "input.rate_hz", type=float, metavar="HZ", help="A table's true sample rate."),
    key_option(
        "--unit", "input.unit", type=click.Choice(get_args(Unit)), help="For a file that does not say."
    ),
)
reads_signal = together(
    key_option(
        "--channel",
        "input.channels",
        multiple=True,
        metavar="NAME",
        help="A name, or a number from 1. Repeatable.",
    ),
    describes_file,
)
sensor_option = together(
    key_option(
        "--sensor",
        "run.sensor",
        type=click.Choice(get_args(SensorName)),
        help="The front end. [default: direct]",
    ),
    click.option(
        "--calibration",
        type=PATH,
        metavar="FILE",
        callback=_remember_calibration,
        expose_value=False,
        help="Its component values, from `pineal calibrate`.",
    ),
)
signal_option = key_option(
    "--signal", "run.signal", type=click.Choice(get_args(SignalName)), help="What is measured. [default: eeg]"
)
reads_scalp = together(
    sensor_option,
    reads_signal,
    key_option(
        "--reference",
        "input.reference",
        multiple=True,
        metavar="NAME[,NAME]|average",
        help="Subtract this channel, or the mean of these.",
    ),
    key_option(
        "--bipolar",
        "input.bipolar",
        multiple=True,
        metavar="NAME:NAME",
        help="The first less the second. Repeatable.",
    ),
)
duration_option = key_option(
    "--duration", "run.duration_s", type=float, metavar="SECONDS", help="Stop after this long."
)
simulate_hardware_option = key_option(
    "--simulate-hardware", "run.simulate_hardware", is_flag=True, help="Run the real drivers on chip models."
)
source_option = key_option(
    "--source",
    "run.source",
    metavar="SOURCE",
    help=f"A file, or: simulated (the default), {', '.join(CONVERTERS)}, radio, {HEADSET_USAGES}.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
input_argument = click.argument("path", metavar="IN", type=PATH)


def output_option(metavar: str, help_text: str, required: bool = True) -> Decorator:
    return click.option("-o", "--output", type=PATH, required=required, metavar=metavar, help=help_text)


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


def check_distinct(path: Path, output: Path | None) -> None:
    inputs = [*path.glob("recording*"), *path.glob("bands.csv")] if path.is_dir() else [path]
    if output and output.exists() and any(each.exists() and output.samefile(each) for each in inputs):
        raise InputError(f"{output} is the input. Name another file to write.")
