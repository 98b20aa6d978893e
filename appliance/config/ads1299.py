"""The [ads1299] section. The defaults suit a PiEEG board."""

from typing import Annotated, Literal

from msgspec import Meta

from appliance.config.section import Section
from appliance.names import name_key

Name = Annotated[str, Meta(min_length=1)]


class Ads1299(Section, frozen=True):
    bus: Annotated[int, Meta(ge=0, le=6)] = 0
    select: Annotated[int, Meta(ge=0, le=3)] = 0
    drdy_pin: Annotated[int, Meta(ge=0, le=27)] = 26
    speed_hz: Annotated[int, Meta(ge=500_000, le=4_000_000)] = 2_000_000
    """Above 4 MHz the chip needs a pause between bytes."""
    gain: Literal[1, 2, 4, 6, 8, 12, 24] = 24
    rate_hz: Literal[250, 500, 1000] = 250
    channels: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=8)] = tuple(
        f"Ch{number}" for number in range(1, 9)
    )
    """A name for each input in use, from the first. The rest are powered down."""
    common_reference: bool = True
    """Whether SRB1 is every channel's negative input."""
    bias_drive: bool = True
    lead_off: bool = True
    test_signal: bool = False
    """The chip's own square wave, in place of the electrodes."""
    second_chip: bool = False
    """Whether the board is a PiEEG-16. Its second chip is then kept deselected, and its pins reserved."""

    def __post_init__(self) -> None:
        names = {name_key(name) for name in self.channels}
        if len(names) < len(self.channels) or "" in names:
            raise ValueError("each of the channels needs a name of its own")
        if self.speed_hz < 1000 * self.rate_hz:
            raise ValueError("speed_hz must be 1000 times rate_hz or more, or a frame takes too long to read")
