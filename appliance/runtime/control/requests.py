"""What may be asked over the control socket. docs/service.md gives the replies."""

from typing import Annotated, Literal

import msgspec

from appliance.config.modes import ModeName
from appliance.config.radio import Number, RadioChannel
from appliance.config.section import Positive
from appliance.runtime.control.client import MAX_MARKER_CHARACTERS

Reply = dict[str, object]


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


class Radio(_Request):
    action: Literal["who", "start", "stop", "set", "scan", "move"]
    wearable: Number = 1
    gain: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] | None = None
    rate_hz: Positive | None = None
    channel: RadioChannel | None = None


Request = Status | Live | Start | Stop | Dismiss | Words | Baseline | Mark | Radio
