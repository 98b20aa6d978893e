"""The [sleep] section: what a night may do besides recording."""

from typing import Annotated, Literal

from msgspec import Meta

from appliance.config.alarm import OFF, parse_window
from appliance.config.section import Section

LOUDEST_CUE_DB = -30.0
"""A cue's highest RMS in dBFS at full volume. The mixer holds a burst to this whatever it is asked."""

SleepCues = Literal["off", "slow-wave", "sham"]


class Sleep(Section, frozen=True):
    cues: SleepCues = "off"
    cue_phase_deg: Annotated[float, Meta(ge=-180, le=360)] = 0.0
    cue_level_db: Annotated[float, Meta(ge=-70, le=LOUDEST_CUE_DB)] = -40.0
    cue_limit: Annotated[int, Meta(ge=0, le=3000)] = 1000
    cue_offset_s: Annotated[float, Meta(ge=-0.2, le=0.2)] = 0.0
    alternate: Literal["none", "blocks", "nights"] = "none"
    blind: str | None = None
    alarm: str = OFF

    def __post_init__(self) -> None:
        parse_window(self.alarm)
