"""The [radio] section."""

from typing import Annotated

from msgspec import Meta

from appliance.config.pins import Pin
from appliance.config.section import Section

Number = Annotated[int, Meta(ge=1, le=6)]
RadioChannel = Annotated[int, Meta(ge=2, le=80, multiple_of=2)]

RADIO_CHANNELS = range(2, 81, 2)
"""The channels, in MHz above 2400. Each is 2 MHz wide, and all lie inside the licence-free band."""


class Radio(Section, frozen=True):
    enabled: bool = False
    """Makes this unit a wearable. A base station has `run.source = "radio"` instead."""
    number: Number = 1
    follow: Number | None = None
    """The wearable that a base's sound and page follow. None is the first to come."""
    channel: RadioChannel = 76
    key_file: str | None = None
    bus: Annotated[int, Meta(ge=0, le=6)] = 0
    select: Annotated[int, Meta(ge=0, le=3)] = 1
    ce_pin: Pin = 25
    irq_pin: Pin = 24
