"""Builds the mode that the config names, reading the files that it needs. Modes do no I/O themselves."""

from pathlib import Path

from appliance.audio.voices import check_voice
from appliance.config.protocol import load_protocol
from appliance.config.schema import Config
from appliance.modes.base import Mode
from appliance.modes.feedback import Feedback
from appliance.modes.heart import Heart
from appliance.modes.kiosk import Kiosk
from appliance.modes.oddball import Oddball
from appliance.modes.record import LIGHTS_OFF, Record
from appliance.runtime.study import assign, sham_rewards

_USUAL_RATE_HZ = 250.0


def make_mode(config: Config, rate_hz: float, delay_samples: int) -> Mode:
    if config.run.signal == "ecg":
        return Heart(rate_hz, delay_samples)
    if config.run.mode == "kiosk":
        return Kiosk(config.kiosk, rate_hz)
    if config.run.mode == "oddball":
        return Oddball(config.oddball, rate_hz, delay_samples)
    if config.run.mode != "feedback":
        return Record(LIGHTS_OFF if config.run.mode == "sleep" else None)
    settings, seal = config.feedback, None
    # Read in both conditions, so that neither an error nor a wait gives the condition away.
    sham = sham_rewards(Path(settings.sham), rate_hz) if settings.sham else None
    if settings.blind:
        condition, seal = assign(Path(settings.blind), settings.participant)
        sham = sham if condition == "sham" else None
    return Feedback(settings, load_protocol(settings), rate_hz, sham, seal)


def check_settings(config: Config) -> None:
    """Raise what a run would raise about the mode's settings, with no source at hand."""
    if voice := make_mode(config, _USUAL_RATE_HZ, 0).voice:
        check_voice(voice)
