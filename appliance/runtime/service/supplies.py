"""The card and the battery: what is left, and whether it will last."""

import contextlib
import dataclasses
import math
import time
from pathlib import Path

from appliance.config.schema import Config
from appliance.runtime.space import NIGHT_S, bytes_per_s, free_bytes
from drivers.power import Power, PowerMonitor

_READ_EVERY_S = 5.0
_NIGHT_PERCENT = 80  # What to ask of a battery whose gauge has no estimate yet.


class Supplies:
    def __init__(self, config: Config, monitor: PowerMonitor | None = None) -> None:
        self._config = config
        self._monitor = monitor or PowerMonitor()
        self._read_s = -math.inf
        self.power = Power()
        self.free_bytes: int | None = None

    def refresh(self) -> bool:
        """True if it was time for a new reading."""
        now_s = time.monotonic()
        if now_s - self._read_s < _READ_EVERY_S:
            return False
        self._read_s = now_s
        self.power = self._monitor.read(now_s)
        with contextlib.suppress(OSError):
            self.free_bytes = free_bytes(Path(self._config.run.out))
        return True

    def battery_under(self, percent: float) -> bool:
        return self.power.percent is not None and self.power.percent <= percent and not self.power.charging

    @property
    def card_seconds_left(self) -> float | None:
        return None if self.free_bytes is None else self.free_bytes / bytes_per_s(self._config)

    def problems(self) -> dict[str, str]:
        if self.battery_under(self._config.unit.low_battery_percent):
            return {"battery": f"The battery is at {self.power.percent:.0f} %."}
        return {"battery": "The supply's voltage is too low."} if self.power.under_voltage else {}

    def shortfalls(self, config: Config) -> dict[str, str]:
        """What will not last through the run that this config plans."""
        planned_s = config.run.duration_s or (NIGHT_S if config.run.mode == "sleep" else 0)
        if config.run.fast or not planned_s:
            return {}
        self.refresh()
        found = {}
        for kind, left_s in (("card", self.card_seconds_left), ("battery", self.power.seconds_left)):
            if left_s is not None and left_s < planned_s:
                found[kind] = (
                    f"The {kind} will last about {left_s / 3600:.1f} of the {planned_s / 3600:.1f} hours."
                )
        if self.power.seconds_left is None and self.battery_under(
            _NIGHT_PERCENT * min(planned_s / NIGHT_S, 1)
        ):
            found["battery"] = f"The battery is at {self.power.percent:.0f} %, which may not last."
        return found

    def status(self) -> dict[str, object]:
        return {
            "battery": dataclasses.asdict(self.power),
            "card": {"free_bytes": self.free_bytes, "seconds_left": self.card_seconds_left},
        }
