"""Builds the mode that the config names, reading the files that it needs. Modes do no I/O themselves."""

import importlib
from collections.abc import Sequence
from pathlib import Path

from appliance.audio.voices import check_voice
from appliance.config.modes import MODES
from appliance.config.protocol import load_protocol
from appliance.config.schema import Config, Feedback
from appliance.modes.base import Mode, Setup, Training
from appliance.runtime.study import assign, sham_rewards
from appliance.sensors.chain import sites_of
from appliance.stream import Channel, Site


def make_mode(config: Config, rate_hz: float, delay_samples: int, channels: Sequence[Channel]) -> Mode:
    name = config.run.mode
    training = _read_training(config.feedback, rate_hz) if MODES[name].uses_protocol else None
    wanted = training.protocol.sites if training else [None]
    sites = sites_of(config, channels) if channels else [Site(name or "", ()) for name in wanted]
    module = importlib.import_module(f"appliance.modes.{name}")
    mode: Mode = module.make(Setup(config, rate_hz, delay_samples, training, sites))
    return mode


def _read_training(settings: Feedback, rate_hz: float) -> Training:
    protocol, condition, seal = load_protocol(settings), "sham", None
    if settings.blind:
        condition, seal = assign(Path(settings.blind), settings.participant)
    # The sham is read in both conditions, so that neither an error nor a wait gives the condition away.
    sham = sham_rewards(Path(settings.sham), rate_hz) if settings.sham else None
    return Training(protocol, sham, sham is not None and condition == "sham", seal)


def check_mode(config: Config, rate_hz: float, channels: Sequence[Channel] = ()) -> None:
    """Raise what a run would raise about its mode. With no channels, any sites will do."""
    if voice := make_mode(config, rate_hz, 0, channels).voice:
        check_voice(voice)
