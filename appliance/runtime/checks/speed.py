"""How much of each block's time the loop takes on this computer."""

import time
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from appliance.config.schema import MAX_CHANNELS, Config, Input, Simulation
from appliance.runtime.loop import Loop
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import LIVE_BLOCK_S, limited, paced
from appliance.sources.simulated import Simulated
from appliance.stream import Block

_WARM_UP_S = 8.0
_TIMED_S = 3.0


class Speed(NamedTuple):
    channels: int
    rate_hz: float
    median_us: float
    p99_us: float
    core_share: float
    headroom: float


def measure_speed(config: Config) -> list[Speed]:
    """For one site, and for as many as a run can take."""
    most = MAX_CHANNELS // FRONT_ENDS[config.run.sensor].inputs_per_site
    config = replace(config, input=Input(), feedback=replace(config.feedback, baseline=_WARM_UP_S / 2))
    rate_hz = config.simulation.rate_hz
    return [
        _time(replace(config, simulation=Simulation(sites=sites, rate_hz=rate_hz))) for sites in (1, most)
    ]


def _time(config: Config) -> Speed:
    """Paced, because a loop that has just slept finds cold caches, and is several times slower."""
    source = Simulated(config)
    loop, timed_from = Loop(config, source.rate_hz, source.channels), round(_WARM_UP_S * source.rate_hz)
    raw_uv = np.hstack(
        [
            block.samples_uv
            for block in limited(source.blocks(), timed_from + round(_TIMED_S * source.rate_hz))
        ]
    )
    loop.process(Block(0, raw_uv[:, :timed_from].copy()))
    times_s = []
    for block in paced([Block(0, raw_uv[:, timed_from:])], source.rate_hz):
        began_s = time.perf_counter()
        loop.process(block._replace(start=block.start + timed_from))
        times_s.append(time.perf_counter() - began_s)
    median_s, p99_s = np.quantile(times_s, (0.5, 0.99)).tolist()
    share = sum(times_s) / (len(times_s) * LIVE_BLOCK_S)
    return Speed(
        len(source.channels), source.rate_hz, 1e6 * median_s, 1e6 * p99_s, share, LIVE_BLOCK_S / p99_s
    )
