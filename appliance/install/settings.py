"""The config on the boot partition. It is Pineal's to rewrite only until someone edits it."""

import logging
import re
from collections.abc import Mapping
from operator import attrgetter
from string import Template
from typing import NamedTuple

import msgspec

from appliance.config.converters import DEFAULT_CONVERTER
from appliance.config.load import load_config, require_settings
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.install import places
from appliance.install.tree import Tree

log = logging.getLogger(__name__)

SERVICE_DEFAULTS = {"run.source": DEFAULT_CONVERTER}
_NEW_DEFAULTS = {**SERVICE_DEFAULTS, "web.token_on_loopback": True}


class Settings(NamedTuple):
    config: Config
    content: bytes
    """A file that gives this config."""
    is_ours: bool


def default_file(config: Config) -> bytes:
    """The file that an install writes. It is ASCII with Windows line ends, which any Notepad keeps."""
    text = Template((places.DATA / "pineal.toml").read_text()).substitute(
        source=_escaped(config.run.source),
        sensor=config.run.sensor,
        simulate_hardware=str(config.run.simulate_hardware).lower(),
        host=config.web.host,
        token_on_loopback=str(config.web.token_on_loopback).lower(),
        hotspot=config.web.hotspot,
    )
    return text.replace("\n", "\r\n").encode("ascii", "replace")


def _escaped(text: str) -> str:
    """The text as a TOML string holds it in ASCII, since a headset's name may hold anything."""
    return "".join(c if " " <= c <= "~" and c not in '"\\' else f"\\U{ord(c):08X}" for c in text)


def is_untouched(tree: Tree) -> bool:
    """Whether the config is as an install writes it. The first release wrote less."""
    if (content := tree.read(places.CONFIG)) is None:
        return False
    try:
        config = load_config([tree.file(places.CONFIG)])
    except InputError:
        return False
    is_offered = config.converter or config.headset or config.run.source == "radio"
    ours = default_file(config)
    released = re.sub(rb"# The source can also be a headset.*\n", b"", ours).partition(b"\r\n[web]")[0]
    return bool(is_offered) and content in (ours, released)


def settle(tree: Tree, chosen: Mapping[str, object]) -> Settings:
    """What the service will run on. `chosen` maps dotted keys to the values asked for, if any."""
    path, content = tree.file(places.CONFIG), tree.read(places.CONFIG)
    if content is None or is_untouched(tree):
        config = load_config([path], (), chosen) if content else load_config([], (), chosen, _NEW_DEFAULTS)
        return Settings(config, default_file(config), is_ours=True)
    try:
        config = load_config([require_settings(path)], defaults=SERVICE_DEFAULTS)
    except InputError as error:
        log.warning("%s Until that is mended, the service runs on the last good config.", error)
        content = tree.read(places.LAST_GOOD)
        config = load_config([tree.file(places.LAST_GOOD)] if content else [], defaults=SERVICE_DEFAULTS)
    if differing := [key for key, value in chosen.items() if value not in (None, attrgetter(key)(config))]:
        lines = ", and ".join(_line(key, chosen[key]) for key in differing)
        raise InputError(
            f"{path} has been edited, so it is kept, and its {differing[0]} differs. "
            f"Write {lines} there, then install again."
        )
    return Settings(config, content or default_file(config), is_ours=False)


def _line(key: str, value: object) -> str:
    section, _, name = key.partition(".")
    return f"`{name} = {msgspec.json.encode(value).decode()}` under [{section}]"
