"""Records a night's sleep."""

from appliance.modes.base import Mode, Setup
from appliance.modes.record import LIGHTS_OFF, Record


def make(setup: Setup) -> Mode:
    return Record(LIGHTS_OFF)
