"""The card and the battery: what is left, and whether it will last."""

import dataclasses
import time
from pathlib import Path
from typing import NamedTuple

from appliance.config.modes import MODES
from appliance.config.schema import Config
from appliance.runtime import space
from appliance.runtime.background import Background
from appliance.runtime.destination import diverted, has_room
from appliance.runtime.problems import Kind, Problems, present
from appliance.runtime.supervisor.job import Job
from drivers.power import Power, PowerMonitor

READ_EVERY_S = 5.0
_EMPTY_READINGS = 3  # A gauge can dip for a moment under load.
_NIGHT_PERCENT = 80  # What to ask of a battery whose gauge has no estimate yet.


class _Disk(NamedTuple):
    place: Path
    free_bytes: int | None


class ResourceMonitor:
    """Reads in the background, and each apart, so that a stalled stick cannot hide an empty battery."""

    def __init__(
        self, config: Config, spare_place: Path | None = None, gauge: PowerMonitor | None = None
    ) -> None:
        self.spare_place = spare_place
        """Where recordings go while `run.out` is away or full."""
        self._config = config
        self._out = Path(config.run.out)
        self.places = [*dict.fromkeys(filter(None, (self._out, spare_place)))]
        self._gauge = gauge or PowerMonitor()
        self._power_reader = Background[Power]("battery", READ_EVERY_S)
        self._disk_reader = Background[_Disk]("card", READ_EVERY_S)
        self.power, self._disk = self._read_power(), self._read_disk()
        self._empty_readings = 0
        self._forecast: Problems = {}

    @property
    def place(self) -> Path:
        """Where the next recording will go."""
        return self._disk.place

    def take_empty_battery(self) -> bool:
        """Whether it has read empty several times in a row, since this was last true."""
        is_empty = self._empty_readings >= _EMPTY_READINGS
        self._empty_readings *= not is_empty
        return is_empty

    def tick(self) -> None:
        if isinstance(power := self._power_reader.take(), Power):
            self.power = power
            is_empty = self._is_battery_under(self._config.unit.off_battery_percent)
            self._empty_readings = self._empty_readings + 1 if is_empty else 0
        if isinstance(disk := self._disk_reader.take(), _Disk):
            self._disk = disk
        self._power_reader.start(self._read_power)
        self._disk_reader.start(self._read_disk)

    def faults(self) -> Problems:
        return {Kind.BATTERY: "The supply's voltage is too low."} if self.power.under_voltage else {}

    def forecast(self, job: Job | None) -> None:
        """Note what will not last through a job that begins. Each warning then goes with its cause."""
        self._forecast = self._shortfalls(job) if job else {}

    def warnings(self, job: Job | None) -> Problems:
        fresh = self._shortfalls(job) if job and self._forecast else {}
        self._forecast = {kind: fresh[kind] for kind in self._forecast if kind in fresh}
        found = present({Kind.FOLDER: diverted(self._out, self.place)})
        if self._is_battery_under(self._config.unit.low_battery_percent):
            found[Kind.BATTERY] = f"The battery is at {self.power.percent:.0f} %."
        return found | self._forecast

    def status(self) -> dict[str, object]:
        return {
            "battery": dataclasses.asdict(self.power),
            "card": {"free_bytes": self._disk.free_bytes, "seconds_left": self._card_seconds_left()},
        }

    def _shortfalls(self, job: Job) -> Problems:
        planned_s, power = job.left_s or MODES[job.mode].usual_length_s, self.power
        if self._config.run.fast or not planned_s:
            return {}
        found = {
            kind: f"The {name} will last about {left_s / 3600:.1f} of the {planned_s / 3600:.1f} hours."
            for kind, name, left_s in (
                (Kind.CARD_FORECAST, "card", self._card_seconds_left()),
                (Kind.BATTERY_FORECAST, "battery", power.seconds_left),
            )
            if left_s is not None and left_s < planned_s
        }
        needed_percent = _NIGHT_PERCENT * min(planned_s / space.NIGHT_S, 1)
        if power.seconds_left is None and self._is_battery_under(needed_percent):
            found[Kind.BATTERY_FORECAST] = f"The battery is at {power.percent:.0f} %, which may not last."
        return found

    def _is_battery_under(self, percent: float) -> bool:
        return self.power.percent is not None and self.power.percent <= percent and not self.power.charging

    def _card_seconds_left(self) -> float | None:
        free_bytes = self._disk.free_bytes
        return None if free_bytes is None else free_bytes / space.bytes_per_s(self._config)

    def _read_power(self) -> Power:
        return self._gauge.read(time.monotonic())

    def _read_disk(self) -> _Disk:
        place = next(
            (each for each in self.places if has_room(each, space.bytes_per_s(self._config))), self._out
        )
        try:
            return _Disk(place, space.free_bytes(place))
        except OSError:
            return _Disk(place, None)
