"""All the work done on a block, in order. No I/O, no clock, and nothing that waits."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from appliance.config.schema import Config
from appliance.runtime.band_log import BandLog, Row
from appliance.runtime.mode_catalog import make_mode
from appliance.sensors.chain import Chain
from appliance.stream import Annotation, Block, Channel, Cue, Frame, Samples


class Step(Struct, gc=False):
    """Everything that came of one block. A struct is quick to make, and this one starts no collection."""

    frame: Frame
    traces: Samples
    reward: Samples
    rows: list[Row]
    annotations: tuple[Annotation, ...]
    cues: tuple[tuple[Cue, int], ...]


class Loop:
    def __init__(
        self, config: Config, rate_hz: float, channels: Sequence[Channel], lot: str | None = None
    ) -> None:
        self.rate_hz = rate_hz
        self.channels = channels
        self.chain = Chain(config, rate_hz, channels)
        self.mode = make_mode(
            config, rate_hz, self.chain.sensor.delay_samples, channels, lot, self.chain.response
        )
        self.band_log = BandLog(rate_hz, self.chain.sites, self.chain.sensor.contact_measures)
        self.process(Block(0, np.empty((len(channels), 0))))  # Loads the kernels before any sample waits.

    def process(self, block: Block) -> Step:
        frame = self.chain.process(block)
        response = self.mode.process(frame)
        markers = block.annotations and self.outside_markers(block)
        annotations = markers + frame.glitches + response.annotations
        rows = self.band_log.process(frame)
        return Step(frame, response.traces, response.reward, rows, annotations, response.cues)

    def outside_markers(self, block: Block) -> tuple[Annotation, ...]:
        """The block's annotations, less those that the mode will make again."""
        return tuple(marker for marker in block.annotations if not self.mode.marks_itself(marker))
