"""Where the supervisor's slots get their sources. A unit has its own, and the radio's roles build on this."""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from appliance.config.load import with_mode
from appliance.config.schema import Config
from appliance.errors import AbsentError, InputError
from appliance.runtime.control.requests import Radio, Reply
from appliance.runtime.mode_catalog import check_mode
from appliance.runtime.outputs import OpenRadio
from appliance.runtime.problems import Problems
from appliance.runtime.session import Session
from appliance.runtime.supervisor.job import OWN_SOURCE
from appliance.sensors.chain import sites_of
from appliance.sources.base import Source
from appliance.sources.catalog import open_source


class Opened(NamedTuple):
    config: Config
    source: Source
    open_radio: OpenRadio | None = None


class Offer(NamedTuple):
    """An idle slot's next source, if it has one."""

    run_id: str | None = None
    """Which of a wearable's runs it is."""
    open: Callable[[Config], Opened] | None = None
    """For the slot's own thread. It raises InputError or RunError."""


class Role:
    """A unit on its own. The supervisor's thread calls these, unless they say otherwise."""

    numbers: Sequence[int] = (OWN_SOURCE,)

    def offer(self, number: int) -> Offer:
        return Offer(None, lambda config: Opened(config, open_source(config)))

    def skip(self, number: int, run_id: str) -> None:
        """Note that no job wants the run on offer."""

    def faults(self) -> Problems:
        return {}

    def status(self, sessions: dict[int, Session]) -> Reply:
        return {}

    def check(self, config: Config) -> None:
        """Raise what a run would raise about its mode. For a client's thread."""
        with contextlib.suppress(AbsentError):
            source = open_source(config)
            check_mode(config, source.rate_hz, source.channels)

    def sites(self, config: Config) -> list[str]:
        """The names of the sites that a run would have. For a client's thread."""
        config = with_mode(config, "record")
        return [site.name for site in sites_of(config, open_source(config).channels)]

    def radio(self, request: Radio) -> Reply:
        """For a client's thread."""
        raise InputError("This Pineal is no base station. Ask the one that runs `pineal receive`.")
