"""Opens the source that the config names."""

import logging
from pathlib import Path

from appliance.config.converters import CONVERTERS
from appliance.config.headsets import HEADSET_USAGES
from appliance.config.protocol import trained_sites
from appliance.config.schema import MAX_CHANNELS, Config
from appliance.errors import InputError, MissingError
from appliance.sources.base import Source
from appliance.sources.hardware import open_board, open_converter
from appliance.sources.headset import open_headset
from appliance.sources.replay import Replay, is_missing_file
from appliance.sources.simulated import Simulated
from appliance.storage.readers.folder import FIRST_FILE
from drivers.board import Board

log = logging.getLogger(__name__)


def open_source(config: Config, board: Board | None = None) -> Source:
    name = config.run.source
    source: Source
    if config.headset and not (Path(name).is_file() or Path(name, FIRST_FILE).is_file()):
        source = open_headset(config)
        if config.headset != "lsl":
            _warn_of_unused_input(config, source)
    elif name in CONVERTERS:
        source = open_converter(config, board or open_board(config))
        if not (config.run.simulate_hardware and config.simulation.eeg):
            _warn_of_unused_input(config, source)
    elif name == "simulated":
        source = Simulated(config)
    elif name == "radio":
        raise InputError("The radio is a source only for `pineal receive`, `pineal run` and the service.")
    elif Path(name).exists():
        source = Replay(Path(name), config, MAX_CHANNELS, trained_sites(config))
    else:
        raise (MissingError if is_missing_file(name) else InputError)(
            f"There is no file or source called {name}. "
            "Give an EDF, BDF, CSV or text file, a recording folder, or: "
            f"simulated, {', '.join(CONVERTERS)}, {HEADSET_USAGES}."
        )
    if len(source.channels) > MAX_CHANNELS:
        raise InputError(f"A run takes at most {MAX_CHANNELS} channels, not {len(source.channels)}.")
    return source


def _warn_of_unused_input(config: Config, source: Source) -> None:
    """A device knows its own rate and unit. One config may serve files too, so this is no error."""
    if config.input.rate_hz not in (None, source.rate_hz):
        log.warning("--rate (input.rate_hz) is ignored: this source samples at %g Hz.", source.rate_hz)
    if config.input.unit not in (None, "uV"):
        log.warning("--unit (input.unit) is ignored: this source gives µV.")
