"""Builds the config from its layers: defaults, files, `--set`, then the command's own options."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from msgspec import inspect
from msgspec.structs import replace

from appliance.config.converters import CONVERTERS
from appliance.config.modes import ModeName
from appliance.config.schema import Config, Kiosk, Simulation
from appliance.config.toml_file import convert, key_type, parse_toml, read_toml
from appliance.config.two_part import WIDE_PARTS
from appliance.errors import InputError

# Defaults that follow from another key's value. The mode can change later, so its own are in `with_mode`.
_IMPLIED: dict[tuple[str, str], dict[str, object]] = {
    ("run.signal", "ecg"): {"run.mode": "record", "clean.highpass_hz": 0.5, "clean.lowpass_hz": 100.0},
    ("two-part.board", "wide"): {f"two-part.{key}": value for key, value in WIDE_PARTS.items()},
}
_PATH_KEYS = {
    "run": ("source", "out"),
    "feedback": ("protocol", "sound", "sham", "blind"),
    "sleep": ("blind",),
    "kiosk": ("words",),
    "audio": ("device",),
    "simulation": ("eeg",),
    "radio": ("key_file",),
    "control": ("socket",),
    "web": ("token_file",),
    "serial": ("port",),
}
# A simulated visitor reads the result, leaves, and is followed by the next, who fits the headband.
_READING_S, _AWAY_S, _FITTING_S = 8.0, 8.0, 4.0


def load_config(
    files: Iterable[Path] = (),
    settings: Iterable[str] = (),
    options: Mapping[str, object] | None = None,
    defaults: Mapping[str, object] | None = None,
    sections: Mapping[str, Mapping[str, object]] | None = None,
) -> Config:
    """`settings` are `section.key=value`. `options` and `defaults` map dotted keys to values.

    `sections` holds a recording's parts. They yield to each key that is given, and whole to a board's name.
    """
    merged: dict[str, Any] = {}
    origins = []
    for path in files:
        _merge(merged, read_toml(path))
        origins.append(str(path))
    given = dict(map(_parse_setting, settings))
    given |= {key: value for key, value in (options or {}).items() if value not in (None, ())}
    if given:
        _merge(merged, _nest(given))
        origins.append("the command line")
    if isinstance(simulation := merged.get("simulation"), dict):
        simulation.setdefault(
            "follow_mode", [key for key in Simulation().follow_mode if key not in simulation]
        )
    merged = _over(defaults or {}, merged)
    for section, values in (sections or {}).items():
        if "board" not in merged.get(section, {}):
            merged[section] = {**values, **merged.get(section, {})}
    for (key, choice), implied in _implied_defaults():
        section, _, name = key.partition(".")
        if isinstance(merged.get(section), dict) and merged[section].get(name) == choice:
            merged = _over(implied, merged)
    config = _with_home(convert(merged, Config, " or ".join(origins)))
    return with_mode(config, config.run.mode)


def _with_home(config: Config) -> Config:
    """Expands `~/` in paths. No shell does that in a file or after `--set`, so it would name a folder `~`."""
    for name, keys in _PATH_KEYS.items():
        for key in keys:
            section = getattr(config, name)
            if (path := getattr(section, key)) and path.startswith("~/"):
                section = replace(section, **{key: os.path.expanduser(path)})  # noqa: PTH111  Path's can raise.
                config = replace(config, **{name: section})
    return config


def with_mode(config: Config, mode: ModeName) -> Config:
    """The config as if it had named this mode. Raises ValueError if the mode does not suit its signal."""
    simulation = config.simulation
    if "kiosk" in (mode, config.run.mode):
        usual = _visitors(config.kiosk) if mode == "kiosk" else Simulation()
        simulation = replace(simulation, **{key: getattr(usual, key) for key in simulation.follow_mode})
    return replace(config, run=replace(config.run, mode=mode), simulation=simulation)


def _visitors(game: Kiosk) -> Simulation:
    """One visitor after another, each of whom closes their eyes on cue."""
    arrives_s = _READING_S + _AWAY_S
    return Simulation(
        eyes_open_s=arrives_s + _FITTING_S + game.eyes_open_s,
        eyes_closed_s=game.eyes_closed_s,
        away_s=(_READING_S, arrives_s),
    )


def _implied_defaults() -> Iterator[tuple[tuple[str, str], Mapping[str, object]]]:
    yield from _IMPLIED.items()
    for name, kind in CONVERTERS.items():
        for sensor, values in kind.sensor_defaults.items():
            yield ("run.sensor", sensor), {f"{name}.{key}": value for key, value in values.items()}


def require_settings(path: Path) -> Path:
    """Refuses an empty file, since a power cut or an unfinished save can leave the unit's config so."""
    if not read_toml(path):
        raise InputError(f"{path} is empty. Save it again; for the defaults, write `format = 1` in it.")
    return path


def _parse_setting(setting: str) -> tuple[str, object]:
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise InputError(f"--set {setting} has no value. Write it as section.key=value.")
    try:
        value = parse_toml(f"value = {text}")["value"]
    except ValueError:
        value = text  # Text needs no quotes here.
    kind = key_type(Config, key)
    if isinstance(kind, inspect.StrType) and not isinstance(value, str):
        return key, text
    if isinstance(kind, inspect.VarTupleType) and not isinstance(value, list):
        return key, [item.strip() for item in text.split(",")]
    return key, value


def _nest(values: Mapping[str, object]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in values.items():
        section, dot, name = key.partition(".")
        _merge(table, {section: {name: value} if dot else value})
    return table


def _over(defaults: Mapping[str, object], chosen: Mapping[str, Any]) -> dict[str, Any]:
    table = _nest(defaults)
    _merge(table, chosen)
    return table


def _merge(table: dict[str, Any], layer: Mapping[str, Any]) -> None:
    for name, value in layer.items():
        both_tables = isinstance(value, dict) and isinstance(table.get(name), dict)
        table[name] = table[name] | value if both_tables else value
