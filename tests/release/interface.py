"""Readings of the commands and the config."""

import click
import msgspec

from appliance.cli.main import pineal
from appliance.config.load import load_config
from appliance.config.protocol import load_protocol
from appliance.config.schema import Feedback


def commands(card):
    return dict(_commands(click.Context(pineal, info_name="pineal", **pineal.context_settings)))


def _commands(context):
    command = context.command
    parameters = [each.to_info_dict() for each in command.get_params(context)]
    arguments = [each for each in parameters if each["param_type_name"] == "argument"]
    options = [each for each in parameters if each not in arguments]
    named = {f"argument {place}": each for place, each in enumerate(arguments, 1)}
    named |= {flag: each for each in options for flag in (*each["opts"], *each["secondary_opts"])}
    required = sorted(name for name, each in named.items() if each["required"] and len(name) > len("-o"))
    described = {name: _parameter(each) for name, each in named.items()}
    yield context.command_path, described | {"required": required}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from _commands(click.Context(command.get_command(context, name), context, name))


def _parameter(about):
    if about.get("is_flag"):
        return {"values": 0}
    described = {"values": about["nargs"], "default": about["default"]}
    if about["multiple"]:
        described["repeats"] = True
    if choices := about["type"].get("choices"):
        described["choices"] = dict.fromkeys(choices, True)
    return described


def config_defaults(card):
    """Also those that follow from a choice."""
    defaults = _config()
    implied = {}
    for choice in ("run.signal=ecg", "run.mode=kiosk", "run.sensor=easyeeg"):
        implied[choice] = _changes(defaults, _config(settings=[choice]))
    return defaults | implied


def config_values(card):
    """What each choice, and each end of each range, is read as."""
    return {
        setting: _config(settings=[setting])[setting.partition("=")[0]] for setting in card.inputs["settings"]
    }


def config_files(card):
    files = (card.boot / "pineal.toml", card.state / "last-good.toml", card.state / "calibration.toml")
    return {path.name: _changes(_config(), _config(files=[path])) for path in files}


def protocols(card):
    """Each shipped protocol, from the release's file and by its name. The description is free to change."""
    found = {}
    for path in sorted(card.state.glob("protocols/*.toml")):
        for name in (str(path), path.stem):
            found[name] = msgspec.to_builtins(load_protocol(Feedback(protocol=name)))
        del found[path.stem]["description"]
    return found


def _config(**layers):
    table = msgspec.to_builtins(load_config(**layers))
    sections = {name: keys for name, keys in table.items() if isinstance(keys, dict)}
    dotted = {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}
    return {"format": table["format"]} | dotted


def _changes(defaults, config):
    return {key: value for key, value in config.items() if value != defaults[key]}
