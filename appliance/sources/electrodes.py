"""Wires the simulated person, through the chosen sensor, to a chip model's inputs."""

from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from appliance.config.schema import Config
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import pieces, resampled
from appliance.sources.simulated import Simulated
from appliance.stream import Block, Samples


class Electrodes:
    """Volts at a converter's inputs, by conversion number. Each input gets the signal of a site in turn."""

    def __init__(self, config: Config, inputs: int, rate_hz: float, conversion_hz: float) -> None:
        """The circuit runs at `rate_hz`, and is interpolated from there."""
        sites = -(-inputs // FRONT_ENDS[config.run.sensor].inputs_per_site)
        simulation = replace(config.simulation, rate_hz=rate_hz, sites=1 if config.simulation.eeg else sites)
        source = Simulated(replace(config, simulation=simulation))
        self._blocks = resampled(_in_pieces(source.blocks(), rate_hz), rate_hz, conversion_hz)
        self._rows = np.arange(inputs) % len(source.channels)
        self._ready_uv = np.zeros((len(source.channels), 0))
        self._ready_from = 0
        self.lead_in = 0
        """Conversions that the driver throws away. The signal waits for them, so a file keeps its times."""
        self.ended = False
        """True once a file's EEG has been played to its end."""

    @property
    def length(self) -> int | None:
        """How many conversions a file's EEG lasts. It is known once the last of them has been asked for."""
        return self.lead_in + self._ready_from + self._ready_uv.shape[1] if self.ended else None

    def __call__(self, first: int, count: int) -> Samples:
        first -= self.lead_in
        while True:
            # The last sample is kept, since it is held once a file has ended.
            passed = max(0, min(first - self._ready_from, self._ready_uv.shape[1] - 1))
            self._ready_uv, self._ready_from = self._ready_uv[:, passed:], self._ready_from + passed
            if self._ready_from + self._ready_uv.shape[1] > max(first + count, 0) or self.ended:
                break
            if (block := next(self._blocks, None)) is None:
                self.ended = True
            else:
                self._ready_uv = np.hstack([self._ready_uv, np.nan_to_num(block.samples_uv)])
        wanted = np.clip(np.arange(first, first + count) - self._ready_from, 0, self._ready_uv.shape[1] - 1)
        return np.asarray(1e-6 * self._ready_uv[np.ix_(self._rows, wanted)])


def _in_pieces(blocks: Iterable[Block], rate_hz: float) -> Iterator[Block]:
    """Interpolating seconds at once would hold up the loop."""
    return (piece for block in blocks for piece in pieces(block, round(0.1 * rate_hz)))
