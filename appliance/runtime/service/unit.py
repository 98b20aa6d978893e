"""The unattended unit: a supervisor with its panel, its standing warnings and the way to power off."""

import logging
import math
import time
from pathlib import Path

from appliance.runtime.problems import Kind, present
from appliance.runtime.service.cue_player import CuePlayer
from appliance.runtime.service.panel import Panel
from appliance.runtime.service.settings import Settings
from appliance.runtime.supervisor.supervisor import Supervisor

log = logging.getLogger(__name__)

POWER_OFF_FILE = "power-off"
"""A path unit powers the machine off when this appears in the runtime folder. That is the only privilege."""
_POWER_OFF_S = 0.1


class Unit:
    """For the supervisor's thread."""

    def __init__(
        self, supervisor: Supervisor, settings: Settings, panel: Panel, cues: CuePlayer, runtime: Path
    ) -> None:
        self._supervisor, self._settings, self._panel, self._cues = supervisor, settings, panel, cues
        self._power_off_file = runtime / POWER_OFF_FILE
        self._is_powering_off = False
        self._used_s = time.monotonic()
        self._set_warnings()
        supervisor.update()  # So that the very first status is whole.
        panel.tick()

    def step(self, longest_s: float = math.inf) -> None:
        supervisor = self._supervisor
        self._set_warnings()
        supervisor.step(
            min(longest_s, self._panel.due_s, _POWER_OFF_S if self._is_powering_off else math.inf)
        )
        self._panel.tick()
        if self._is_powering_off:
            if supervisor.is_settled and self._cues.is_idle:
                self._is_powering_off = False
                try:
                    self._power_off_file.touch()
                except OSError as error:
                    log.error("Cannot ask for power-off at %s: %s.", self._power_off_file, error.strerror)
        elif reason := self._reason_to_power_off():
            log.warning("Powering off: %s.", reason)
            self._panel.say_goodbye()
            supervisor.stop()
            self._is_powering_off, self._used_s = True, time.monotonic()

    def _set_warnings(self) -> None:
        watch = self._settings.protocol
        lacking = watch.problem if watch and not watch.has_come() else None
        self._supervisor.warnings = present(
            {Kind.CONFIG: self._settings.problem, Kind.PROTOCOL: lacking, Kind.PINS: self._panel.problem}
        )

    def _reason_to_power_off(self) -> str | None:
        supervisor, now_s = self._supervisor, time.monotonic()
        is_in_use = supervisor.job or supervisor.preview.is_active or supervisor.alarm.is_on
        self._used_s = now_s if is_in_use else max(self._used_s, self._panel.pressed_s)
        if self._panel.take_power_off():
            return "the button was held"
        if supervisor.wants_power_off:
            supervisor.wants_power_off = False
            return "a command asked for it"
        if supervisor.resources.take_empty_battery():
            if supervisor.job:
                supervisor.problems.report(Kind.BATTERY, "The battery ran out, and that ended the run.")
            return "the battery is empty"
        idle_off_s = supervisor.config.unit.idle_off_s
        return (
            "nothing has happened for a while" if idle_off_s and now_s - self._used_s > idle_off_s else None
        )
