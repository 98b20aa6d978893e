"""Builds the mode that the config names, reading the files that it needs. Modes do no I/O themselves."""

import importlib
from pathlib import Path

from appliance.audio.voices import check_voice
from appliance.config.modes import MODES
from appliance.config.protocol import load_protocol
from appliance.config.schema import Config, Feedback
from appliance.modes.base import Mode, Setup, Training
from appliance.runtime.study import assign, sham_rewards

_USUAL_RATE_HZ = 250.0


def make_mode(config: Config, rate_hz: float, delay_samples: int) -> Mode:
    name = config.run.mode
    training = _read_training(config.feedback, rate_hz) if MODES[name].uses_protocol else None
    module = importlib.import_module(f"appliance.modes.{name}")
    mode: Mode = module.make(Setup(config, rate_hz, delay_samples, training))
    return mode


def _read_training(settings: Feedback, rate_hz: float) -> Training:
    # The sham is read in both conditions, so that neither an error nor a wait gives the condition away.
    sham, seal = sham_rewards(Path(settings.sham), rate_hz) if settings.sham else None, None
    if settings.blind:
        condition, seal = assign(Path(settings.blind), settings.participant)
        sham = sham if condition == "sham" else None
    return Training(load_protocol(settings), sham, seal)


def check_settings(config: Config) -> None:
    """Raise what a run would raise about the mode's settings, with no source at hand."""
    if voice := make_mode(config, _USUAL_RATE_HZ, 0).voice:
        check_voice(voice)
