"""A file as a source."""

from collections.abc import Iterator
from pathlib import Path

from appliance.config.schema import Config
from appliance.sensors.catalog import FRONT_ENDS
from appliance.storage.readers import open_signal
from appliance.stream import Block


class Replay:
    """The file holds the output of the config's sensor."""

    live = False

    def __init__(self, path: Path, config: Config, default_count: int | None = None) -> None:
        front_end = FRONT_ENDS[config.run.sensor]
        if front_end.default_sites:
            default_count = front_end.default_sites * front_end.inputs_per_site
        self._file = open_signal(
            path,
            channels=config.input.channels,
            rate_hz=config.input.rate_hz,
            unit=config.input.unit,
            default_count=default_count,
            prefer_raw=config.run.sensor != "direct",
        )
        self.rate_hz = self._file.rate_hz
        self.channels = self._file.channels
        self.length = self._file.length

    def blocks(self) -> Iterator[Block]:
        return self._file.blocks()
