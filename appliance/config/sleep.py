"""The [sleep] section: what a night may do besides recording."""

from typing import Literal

from appliance.config.alarm import OFF, parse_window
from appliance.config.section import Section

SleepCues = Literal["off", "slow-wave", "sham"]


class Sleep(Section, frozen=True):
    cues: SleepCues = "off"
    alarm: str = OFF

    def __post_init__(self) -> None:
        parse_window(self.alarm)
