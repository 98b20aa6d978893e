"""From a source's samples to clean scalp µV. Live, replayed and offline data all come this way."""

from collections.abc import Sequence

import numpy as np

from appliance.config.schema import Config
from appliance.dsp.guard import Guard
from appliance.dsp.mains import MainsCanceller
from appliance.dsp.offset import OffsetRemover
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.stream import Block, Channel, Frame, Samples


class Chain:
    def __init__(self, config: Config, rate_hz: float, channels: Sequence[Channel]) -> None:
        front_end = FRONT_ENDS[config.run.sensor]
        names, per_site = [channel.name for channel in channels], front_end.inputs_per_site
        if len(names) % per_site:
            raise InputError(
                f"The {config.run.sensor} sensor needs {per_site} channels for each site, but got "
                f"{', '.join(names)}. Name them with --channel."
            )
        self.sites = [_site_name(names[i : i + per_site]) for i in range(0, len(names), per_site)]
        self.sensor = sensor = front_end.sensor(config, rate_hz, len(self.sites))
        self._guard = Guard(rate_hz, channels, sensor.saturation_uv)

        self._before: list[MainsCanceller] = []
        self._after: list[MainsCanceller | OffsetRemover] = []
        self._mains: MainsCanceller | None = None
        if config.clean.mains != "off":
            self._mains = MainsCanceller(
                rate_hz,
                len(names if sensor.mains_first else self.sites),
                None if config.clean.mains == "auto" else config.clean.mains,
            )
            (self._before if sensor.mains_first else self._after).append(self._mains)
        if sensor.leaves_offset:
            self._after.append(OffsetRemover(rate_hz, len(self.sites), config.clean.highpass_hz))

    @property
    def mains_hz(self) -> float | None:
        return self._mains.mains_hz if self._mains else None

    def process(self, block: Block) -> Frame:
        """Take blocks with no index skipped."""
        raw_uv, damage = self._guard.process(block.samples_uv)
        signal_uv = raw_uv
        for canceller in self._before:
            signal_uv = canceller.process(signal_uv)
        signal_uv, grade, contact = self.sensor.process(signal_uv, damage)
        for stage in self._after:
            signal_uv = stage.process(signal_uv)
        return Frame(block.start, raw_uv, damage, signal_uv, grade, contact)

    def flush(self, last: Frame) -> Frame:
        """Push out the samples that the sensor's delay still holds after the last frame."""
        held_uv: Samples = np.repeat(last.raw_uv[:, -1:], self.sensor.delay_samples, axis=1)
        return self.process(Block(last.end, held_uv))


def _site_name(inputs: Sequence[str]) -> str:
    """`Oz a` and `Oz b` make `Oz`; `v1` and `v2` make `v1+v2`."""
    stems = {name.rpartition(" ")[0] for name in inputs}
    is_pair = [name.rpartition(" ")[2] for name in inputs] == ["a", "b"]
    return stems.pop() if is_pair and len(stems) == 1 and "" not in stems else "+".join(inputs)
