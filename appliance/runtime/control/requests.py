"""What may be asked over the control socket. docs/control.md gives the replies."""

from typing import Annotated, Literal

import msgspec

from appliance.config.alarm import OFF, parse_window
from appliance.config.modes import ModeName
from appliance.config.radio import Number, RadioChannel
from appliance.config.schema import RewardRate
from appliance.config.section import Positive, Share
from appliance.config.sleep import SleepCues
from appliance.runtime.control.client import MAX_MARKER_CHARACTERS

Reply = dict[str, object]
Name = Annotated[str, msgspec.Meta(min_length=1, max_length=80, pattern=r"\A[^\x00-\x1f\x7f]*\Z")]
SoundName = Annotated[str, msgspec.Meta(min_length=1, max_length=1000)]


class _Request(msgspec.Struct, tag_field="command", tag=str.lower, forbid_unknown_fields=True):
    pass


class Status(_Request):
    pass


class Live(_Request):
    since: int | None = None


class Start(_Request):
    mode: ModeName | None = None
    protocol: str | None = None
    duration_s: Positive | None = None
    participant: Name | None = None
    site: Name | None = None
    sound: SoundName | None = None
    volume: Share | None = None
    remember: bool = False
    """Whether to keep these as the participant's usual choices."""
    cues: SleepCues | None = None
    alarm: Name | None = None

    def __post_init__(self) -> None:
        parse_window(self.alarm or OFF)


class EndAlarm(_Request, tag="end-alarm"):
    pass


class Set(_Request):
    volume: Share | None = None
    sound: SoundName | None = None
    reward_rate: RewardRate | None = None


class Pause(_Request):
    pass


class Resume(_Request):
    pass


class Preview(_Request):
    pass


class Choices(_Request):
    pass


class Forget(_Request):
    participant: Name


class Note(_Request):
    recording: str
    text: str


class Delete(_Request):
    recording: str


class Clock(_Request):
    unix_s: float
    utc_offset_s: int
    zone: Name | None = None


class Doctor(_Request):
    pass


class PowerOff(_Request, tag="power-off"):
    pass


class Stop(_Request):
    pass


class Dismiss(_Request):
    pass


class Words(_Request):
    pass


class Baseline(_Request):
    pass


class Mark(_Request):
    text: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_MARKER_CHARACTERS)]


class Pair(_Request):
    action: Literal["ask", "check"]
    ticket: Annotated[str, msgspec.Meta(min_length=16, max_length=64)]


class Radio(_Request):
    action: Literal["who", "start", "stop", "set", "scan", "move"]
    wearable: Number = 1
    gain: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] | None = None
    rate_hz: Positive | None = None
    channel: RadioChannel | None = None


Request = (
    Status
    | Live
    | Set
    | Pause
    | Resume
    | EndAlarm
    | Preview
    | Choices
    | Forget
    | Note
    | Delete
    | Clock
    | Doctor
    | PowerOff
    | Start
    | Stop
    | Dismiss
    | Words
    | Baseline
    | Mark
    | Pair
    | Radio
)
