"""Builds the mode that the config names, reading the files that it needs. Modes do no I/O themselves."""

import importlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from appliance.audio.voices import check_voice
from appliance.config.modes import MODES
from appliance.config.protocol import load_protocol
from appliance.config.schema import Config, Feedback
from appliance.dsp.slow_waves import ChainResponse
from appliance.modes.base import Mode, Setup, Training
from appliance.runtime.sham import donor_rewards, donor_warnings, shuffled
from appliance.runtime.study import assign, code_warnings
from appliance.sensors.chain import sites_of
from appliance.stream import Channel, Site

FAST_RATE_HZ = 1000.0
"""Every protocol fits this rate, so it serves for a check while the true one is not known."""


def make_mode(
    config: Config,
    rate_hz: float,
    delay_samples: int,
    channels: Sequence[Channel],
    lot: str | None = None,
    response: ChainResponse | None = None,
) -> Mode:
    """In a blind study, `lot` decides the arm of a run that has no participant."""
    name = config.run.mode
    training = _read_training(config.feedback, rate_hz, lot) if MODES[name].uses_protocol else None
    wanted = training.protocol.sites if training else [None]
    sites = sites_of(config, channels) if channels else [Site(name or "", ()) for name in wanted]
    module = importlib.import_module(f"appliance.modes.{name}")
    mode: Mode = module.make(Setup(config, rate_hz, delay_samples, training, sites, response))
    return mode


def _read_training(settings: Feedback, rate_hz: float, lot: str | None) -> Training:
    protocol, sham, condition, seal = load_protocol(settings), None, "sham", None
    if settings.blind:
        condition, seal = assign(Path(settings.blind), settings.participant, lot)
    if settings.sham:  # In both conditions, so that neither an error nor a wait gives the condition away.
        sham = shuffled(donor_rewards(Path(settings.sham), rate_hz), rate_hz, np.random.default_rng())
    return Training(protocol, sham, sham is not None and condition == "sham", seal)


def study_warning(config: Config) -> str | None:
    """What may spoil the study that this run is part of. It is the same in both arms."""
    settings = config.feedback
    if not (MODES[config.run.mode].uses_protocol and settings.sham):
        return None
    found = donor_warnings(Path(settings.sham), settings.protocol, load_protocol(settings))
    if settings.participant:
        found += code_warnings(settings.participant, Path(config.run.out))
    return " ".join(found) or None


def check_mode(config: Config, rate_hz: float, channels: Sequence[Channel] = ()) -> None:
    """Raise what a run would raise about its mode. With no channels, any sites will do."""
    if voice := make_mode(config, rate_hz, 0, channels).voice:
        check_voice(voice)
