"""Each sensor's name, and how to build its two directions from the config."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from appliance.config.schema import Config
from appliance.sensors.base import Circuit, Sensor
from appliance.sensors.direct import DirectCircuit, DirectSensor
from appliance.sensors.two_part.causal import TwoPartSensor
from appliance.sensors.two_part.circuit import TwoPartCircuit


class FrontEnd(NamedTuple):
    inputs_per_site: int
    default_sites: int | None
    """How many to take from a file when no channel is named. None takes all."""
    sensor: Callable[[Config, float, int], Sensor]
    circuit: Callable[[Config, float, int, np.random.Generator], Circuit]


FRONT_ENDS = {
    "direct": FrontEnd(
        inputs_per_site=1,
        default_sites=None,
        sensor=lambda config, rate_hz, sites: DirectSensor(),
        circuit=lambda config, rate_hz, sites, rng: DirectCircuit(rng, config.simulation.noise),
    ),
    "two-part": FrontEnd(
        inputs_per_site=2,
        default_sites=1,
        sensor=lambda config, rate_hz, sites: TwoPartSensor(config.two_part, rate_hz, sites),
        circuit=lambda config, rate_hz, sites, rng: TwoPartCircuit(
            config.two_part, rate_hz, sites, rng, noise=config.simulation.noise
        ),
    ),
}
