"""How the LED and the short sounds tell each kind of problem."""

from enum import Enum
from typing import assert_never

from appliance.runtime.problems import Kind
from appliance.stream import Cue


class Light(Enum):
    """Seconds on, off, on and so forth. Of those that apply, the first here is shown."""

    ASKING = (0.1, 0.1, 0.1, 0.1, 0.6, 0.3)
    FAULT = (0.1, 0.1)
    CARD = (1.0, 0.3, 1.0, 1.5)
    BATTERY = (1.0, 3.0)
    CONFIG = (1.0, 0.3, 0.1, 0.3, 0.1, 1.5)
    CONTACT = (0.4, 0.4)
    OUTPUT = (1.0, 0.3, 0.1, 1.5)
    RECORDING = (1.0,)
    NOT_KEEPING = (2.8, 0.2)


CUES: dict[Light, Cue] = {
    Light.FAULT: "fault",
    Light.CARD: "card",
    Light.BATTERY: "battery",
    Light.CONFIG: "fault",
    Light.CONTACT: "contact lost",
}


def light_for(kind: Kind) -> Light:
    """mypy refuses this until every kind has a light."""
    match kind:
        case Kind.RUN | Kind.START | Kind.RESUMED | Kind.SOURCE | Kind.SAMPLES | Kind.RADIO:
            return Light.FAULT
        case Kind.CARD | Kind.CARD_FORECAST | Kind.FOLDER | Kind.MEMORY | Kind.JOB:
            return Light.CARD
        case Kind.BATTERY | Kind.BATTERY_FORECAST:
            return Light.BATTERY
        case Kind.CONFIG | Kind.PROTOCOL | Kind.WORDS | Kind.PINS | Kind.ALARM:
            return Light.CONFIG
        case Kind.SOUND | Kind.SERIAL | Kind.LSL | Kind.BASE | Kind.STUDY:
            return Light.OUTPUT
        case _:
            assert_never(kind)


def idle_pattern(mode_number: int) -> tuple[float, ...]:
    """As many flashes as the mode's number."""
    return (*(0.1, 0.3) * (mode_number - 1), 0.1, 2.5)
