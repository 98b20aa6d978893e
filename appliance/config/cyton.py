"""The [cyton] section."""

from typing import Annotated, Literal

from msgspec import Meta

from appliance.config.section import Section
from appliance.names import name_key


class Cyton(Section, frozen=True):
    gain: Literal[1, 2, 4, 6, 8, 12, 24] = 24
    channels: Annotated[tuple[str, ...], Meta(min_length=1, max_length=8)] = tuple(
        f"Ch{number}" for number in range(1, 9)
    )
    """A name for each input in use, from the first."""

    def __post_init__(self) -> None:
        if len({name_key(name) for name in self.channels} - {""}) < len(self.channels):
            raise ValueError("each of the channels needs a name of its own")
