"""The config on the boot partition. It is Pineal's to rewrite only until someone edits it."""

import itertools
import logging
from collections.abc import Mapping
from string import Template
from typing import NamedTuple, get_args

from appliance.config.converters import CONVERTERS, DEFAULT_CONVERTER
from appliance.config.load import load_config, require_settings
from appliance.config.schema import Config, Run, SensorName
from appliance.errors import InputError
from appliance.install import places
from appliance.install.tree import Tree

log = logging.getLogger(__name__)

SERVICE_DEFAULTS = {"run.source": DEFAULT_CONVERTER}


class Settings(NamedTuple):
    config: Config
    content: bytes
    """A file that gives this config."""
    is_ours: bool


def default_file(run: Run) -> bytes:
    """ASCII with Windows line ends, which the oldest Notepad shows and saves unharmed."""
    text = Template((places.DATA / "pineal.toml").read_text()).substitute(
        source=run.source, sensor=run.sensor, simulate_hardware=str(run.simulate_hardware).lower()
    )
    return text.replace("\n", "\r\n").encode("ascii")


def is_untouched(content: bytes) -> bool:
    choices = itertools.product((*CONVERTERS, "radio"), get_args(SensorName), (False, True))
    return any(
        content == default_file(Run(source=source, sensor=sensor, simulate_hardware=simulated))
        for source, sensor, simulated in choices
    )


def settle(tree: Tree, chosen: Mapping[str, object]) -> Settings:
    """What the service will run on. `chosen` maps keys of [run] to the values asked for, if any."""
    content = tree.read(places.CONFIG)
    if content is None or is_untouched(content):
        config = load_config([tree.file(places.CONFIG)] if content else [], (), chosen, SERVICE_DEFAULTS)
        return Settings(config, default_file(config.run), is_ours=True)
    try:
        config = load_config([require_settings(tree.file(places.CONFIG))], defaults=SERVICE_DEFAULTS)
    except InputError as error:
        log.warning("%s Until that is mended, the service runs on the last good config.", error)
        content = tree.read(places.LAST_GOOD)
        config = load_config([tree.file(places.LAST_GOOD)] if content else [], defaults=SERVICE_DEFAULTS)
    for key, value in chosen.items():
        if value is not None and value != getattr(config.run, key.removeprefix("run.")):
            raise InputError(
                f"{tree.file(places.CONFIG)} has been edited, so it is kept, and its {key} differs. "
                "Change the key there, then install again."
            )
    return Settings(config, content or default_file(config.run), is_ours=False)
