"""A one-input sensor and its circuit, built from a section of the config. A subclass gives `make_board`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from appliance.config.section import Section
from appliance.sensors.base import Contact
from appliance.sensors.one_input.board import Board
from appliance.sensors.one_input.circuit import OneInputCircuit
from appliance.sensors.one_input.sensor import OneInputSensor


class SensorFromParts(OneInputSensor):
    make_board: Callable[[Any], Board]

    def __init__(self, parts: Section, rate_hz: float, sites: int) -> None:
        super().__init__(self.make_board(parts), rate_hz, sites)


class CircuitFromParts(OneInputCircuit):
    """`contacts` gives each site's farads or ohms over time. `noise` scales the amplitude of all noise."""

    make_board: Callable[[Any], Board]

    def __init__(
        self,
        parts: Section,
        rate_hz: float,
        sites: int,
        rng: np.random.Generator,
        *,
        contacts: Sequence[Contact],
        noise: float = 1.0,
    ) -> None:
        super().__init__(self.make_board(parts), rate_hz, sites, rng, contacts, noise)
