"""The [web] section: where the page listens."""

from typing import Annotated

from msgspec import Meta

from appliance.config.section import Section


class Web(Section, frozen=True):
    host: Annotated[str, Meta(pattern=r"^[\w.:%-]+$", max_length=253)] = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8420
    token_file: str | None = None
    """The token itself is no key, because every recording keeps a copy of the config."""
    token_on_loopback: bool = False
    """Whether the machine's own accounts need the token too, even to look."""
    hotspot: Annotated[str, Meta(pattern=r"\A(off|[A-Z]{2})\Z")] = "off"
    """The country in which the unit offers Wi-Fi of its own. Only `pineal install` reads it."""
