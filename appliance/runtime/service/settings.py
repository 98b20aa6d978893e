"""Chooses the config to serve. A wrong one gives way to the last good one; a missing file is no reason."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from appliance import files
from appliance.audio.voices import check_voice
from appliance.config.headsets import HEADSETS
from appliance.config.load import require_settings
from appliance.config.modes import MODES
from appliance.config.protocol import names_files
from appliance.config.schema import Config, Input, Simulation
from appliance.errors import InputError, MissingError, RunError
from appliance.runtime.loop import Loop
from appliance.runtime.radio.setup import check_real_time
from appliance.runtime.radio.transmitter import carried
from appliance.runtime.service import kernels
from appliance.runtime.supervisor.job import Job, job_config
from appliance.runtime.supervisor.opening import ProtocolWatch
from appliance.sources.base import Source
from appliance.sources.catalog import open_source

log = logging.getLogger(__name__)

LAST_GOOD_FILE = "last-good.toml"
_STAND_IN_RATE_HZ = 1000.0


class Settings(NamedTuple):
    config: Config
    problem: str | None = None
    """Why the config is not that of the file."""
    protocol: ProtocolWatch | None = None
    """Set if the files that feedback needs cannot be read."""


def choose_settings(path: Path | None, state: Path, load: Callable[[list[Path]], Config]) -> Settings:
    def checked(*paths: Path, problem: str | None = None) -> Settings:
        config = load([require_settings(each) for each in paths])
        return Settings(config, problem, compile_kernels(config))

    if path is None:
        return checked()
    try:
        settings, content = checked(path), path.read_bytes()
    except (InputError, RunError, OSError) as error:
        problem = str(error)
    except Exception as error:  # Whatever a file can provoke, the unit must start.
        problem = f"{path} cannot be used: {error!r}."
    else:
        try:
            files.write_atomically(state / LAST_GOOD_FILE, content)
        except OSError as error:
            log.warning("Cannot update %s: %s.", state / LAST_GOOD_FILE, error.strerror)
        return settings
    try:
        return checked(state / LAST_GOOD_FILE, problem=f"{problem} Running on the last good config.")
    except Exception:
        return checked(problem=f"{problem} Running on the defaults.")


def compile_kernels(config: Config) -> ProtocolWatch | None:
    """Check that the config can run, and compile all that any run of it can need. Touches no hardware.

    Raises only for what is wrong in the config itself, and not for the files that it names.
    """
    if config.uses_radio:
        check_real_time(config)
    is_base = config.run.source == "radio"
    is_asked = config.headset and HEADSETS[config.headset].is_asked
    try:
        source = None if is_base or is_asked else open_source(config)
    except MissingError:
        source = None
    if source is None:  # The wearables, stream or file are not known yet, so a simulation stands in.
        run, simulation = replace(config.run, source="simulated"), Simulation(rate_hz=_STAND_IN_RATE_HZ)
        config = replace(config, run=run, input=Input(), simulation=simulation)
        source = open_source(config)
    elif config.radio.enabled:
        carried(source)
    watch = _check_modes(config, source)
    kernels.compile_modes(config, source)
    kernels.compile_outputs(config)
    if is_base:
        kernels.compile_sensors()
    else:
        kernels.compile_simulation(config)
    return watch


def _check_modes(config: Config, source: Source) -> ProtocolWatch | None:
    """Build each mode that the unit offers."""
    watch = None
    for mode in {config.run.mode, config.unit.boot_mode, *config.offered_modes} - {"none"}:
        wanted = job_config(config, Job(mode=mode, protocol=config.feedback.protocol), None)
        try:
            if voice := Loop(wanted, source.rate_hz, source.channels).mode.voice:
                check_voice(voice)
        except InputError as error:
            if not (MODES[mode].uses_protocol and names_files(config.feedback)):
                raise
            Loop(replace(wanted, run=replace(wanted.run, mode="record")), source.rate_hz, source.channels)
            watch = ProtocolWatch(wanted, source, error)
    return watch
