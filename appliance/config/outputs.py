"""The [serial] and [lsl] sections: live outputs to other programs."""

from typing import Annotated, Literal

from msgspec import Meta

from appliance.config.section import Section


class Serial(Section, frozen=True):
    port: Annotated[str, Meta(pattern=r"^[^\x00]+$")] | None = None
    format: Literal["p2", "cyton"] = "p2"


class Lsl(Section, frozen=True):
    enabled: bool = False
    # Clients find a stream by a query that holds its name in single quotes.
    name: Annotated[str, Meta(pattern=r"^[^\x00-\x1f']+\Z", max_length=100)] = "Pineal"
    markers: tuple[str, ...] | None = None
    """The marker streams that the source `lsl` takes, by name. None takes all."""
