"""All the work done on a block, in order. No I/O, no clock, and nothing that waits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from appliance.config.schema import Config
from appliance.modes.base import Mode
from appliance.modes.feedback import Feedback
from appliance.modes.heart import Heart
from appliance.modes.record import LIGHTS_OFF, Record
from appliance.runtime.band_log import BandLog, Row
from appliance.sensors.chain import Chain
from appliance.stream import Annotation, Block, Channel, Frame, Samples

_USUAL_RATE_HZ = 250.0


class Step(NamedTuple):
    """Everything that came of one block."""

    frame: Frame
    traces: Samples
    reward: Samples
    rows: list[Row]
    annotations: tuple[Annotation, ...]


class Loop:
    def __init__(self, config: Config, rate_hz: float, channels: Sequence[Channel]) -> None:
        self.rate_hz = rate_hz
        self.channels = channels
        self.chain = Chain(config, rate_hz, channels)
        self.mode = _make_mode(config, rate_hz, self.chain.sensor.delay_samples)
        self.band_log = BandLog(rate_hz, self.chain.sites, self.chain.sensor.contact_measures)
        self.process(Block(0, np.empty((len(channels), 0))))  # Loads the kernels before any sample waits.

    def process(self, block: Block) -> Step:
        frame = self.chain.process(block)
        traces, reward, annotations = self.mode.process(frame)
        return Step(frame, traces, reward, self.band_log.process(frame), block.annotations + annotations)


def _make_mode(config: Config, rate_hz: float, delay_samples: int) -> Mode:
    if config.run.signal == "ecg":
        return Heart(rate_hz, delay_samples)
    if config.run.mode == "feedback":
        return Feedback(config.feedback, rate_hz)
    return Record(LIGHTS_OFF if config.run.mode == "sleep" else None)


def check_settings(config: Config) -> None:
    """Raise what a loop would raise about the mode's settings, with no source at hand."""
    _make_mode(config, _USUAL_RATE_HZ, 0)
