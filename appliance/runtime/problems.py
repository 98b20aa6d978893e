"""The kinds of problem that a unit can have."""

import logging
from enum import StrEnum

from appliance.errors import InputError, RunError

log = logging.getLogger(__name__)


class Kind(StrEnum):
    """docs/service.md explains each. The values are stored, so they must not change."""

    RUN = "run"
    START = "start"
    RESUMED = "resumed"
    SOURCE = "source"
    SAMPLES = "samples"
    RADIO = "radio"
    CARD = "card"
    CARD_FORECAST = "card for this run"
    FOLDER = "folder"
    MEMORY = "memory"
    JOB = "job"
    BATTERY = "battery"
    BATTERY_FORECAST = "battery for this run"
    CONFIG = "config"
    PROTOCOL = "protocol"
    WORDS = "words"
    STUDY = "study"
    PINS = "pins"
    SOUND = "sound"
    SERIAL = "serial"
    LSL = "lsl"
    BASE = "base"
    ALARM = "alarm"


Problems = dict[Kind, str]
"""Each text is a sentence or two that names the cause and the remedy."""


def present(found: dict[Kind, str | None]) -> Problems:
    return {kind: text for kind, text in found.items() if text}


def explained(error: BaseException, what: str = "The run") -> str:
    """A bug must not end the night, so it is told like any other fault."""
    if isinstance(error, InputError | RunError):
        return str(error)
    log.error("%s failed", what, exc_info=error)
    return f"{what} failed: {error!r}."
