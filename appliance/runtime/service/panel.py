"""The unit with no screen: two buttons in, and an LED and short sounds out."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from appliance.errors import InputError, RunError
from appliance.runtime.control.server import Start
from appliance.runtime.service.unit import Unit
from appliance.stream import Cue, Grade
from drivers.board import Board, DeviceError
from drivers.panel import Button, Led

log = logging.getLogger(__name__)

Part = TypeVar("Part", Button, Led)

# Seconds on, off, on and so forth. The first that applies is shown.
PATTERNS: dict[str, tuple[float, ...]] = {
    "fault": (0.1, 0.1),
    "card": (1.0, 0.3, 1.0, 1.5),
    "battery": (1.0, 3.0),
    "config": (1.0, 0.3, 0.1, 0.3, 0.1, 1.5),
    "contact": (0.4, 0.4),
    "recording": (1.0,),
    "dark": (),
}
LIT_AT_NIGHT_S = 15.0
"""A night's run shows its contact and warnings for this long, and is then dark and silent."""
_CONTACT_STEADY_S = 1.5
_CUES: dict[str, Cue] = {
    "fault": "fault",
    "card": "card",
    "battery": "battery",
    "config": "fault",
    "contact": "contact lost",
}


class Panel:
    """A part that cannot be opened is warned of and left out: the unit still works by its socket."""

    def __init__(self, unit: Unit, board: Board, play: Callable[[Cue, int], None]) -> None:
        self._unit = unit
        self._board = board
        self._play = play
        self._parts = contextlib.ExitStack()
        pins = unit.config.pins
        self._start = self._open(Button, pins.start_button)
        self._marker = self._open(Button, pins.marker_button)
        self._led = self._open(Led, pins.led)
        self._told: set[str] = set()
        self._was_busy = False
        self._contact_bad = False
        self._contact_agreed_s = 0.0
        self._markers = 0

    def _open(self, kind: Callable[[Board, int], Part], pin: int | str) -> Part | None:
        if isinstance(pin, str):
            return None
        try:
            return self._parts.enter_context(contextlib.closing(kind(self._board, pin)))
        except DeviceError as error:
            log.warning("Going on without the part on GPIO%d: %s", pin, error)
            return None

    def tick(self) -> None:
        try:
            self._obey()
            pattern = self._pattern(self._tell())
            if self._led:
                self._led.show(pattern)
        except (InputError, RunError, DeviceError) as error:
            log.error("%s", error)

    def close(self) -> None:
        self._parts.close()

    def _obey(self) -> None:
        unit = self._unit
        match self._start and self._start.poll():
            case "long":
                unit.power_off("the button was held")
            case "short":
                unit.stop() if unit.busy else unit.start(Start())
        match self._marker and self._marker.poll():
            case "long":
                unit.next_mode()
                self._play("count", self._mode_number())
            case "short" if unit.busy:
                self._markers += 1
                unit.mark(f"button {self._markers}")
                if not self._is_night():
                    self._play("marker", 1)
            case "short":
                self._play("count", self._mode_number())

    def _mode_number(self) -> int:
        modes = self._unit.config.unit.modes
        return modes.index(self._unit.mode) + 1 if self._unit.mode in modes else len(modes) + 1

    def _is_night(self) -> bool:
        session = self._unit.session
        if self._unit.mode != "sleep" or not self._unit.busy:
            return False
        return self._unit.interrupted or (session is not None and session.elapsed_s > LIT_AT_NIGHT_S)

    def _tell(self) -> set[str]:
        """Sound each change, and give the conditions that hold."""
        unit = self._unit
        names = {"run": "fault", "source": "fault"}
        conditions = {names.get(kind, kind.split()[0]) for kind in unit.problems()} & PATTERNS.keys()
        if self._contact_is_bad():
            conditions.add("contact")
        cues: list[Cue] = [] if unit.busy == self._was_busy else ["start" if unit.busy else "stop"]
        cues += [cue for name, cue in _CUES.items() if name in conditions - self._told]
        if unit.busy and "contact" in self._told - conditions:
            cues.append("contact")
        self._told, self._was_busy = conditions, unit.busy
        for cue in () if self._is_night() else cues:
            self._play(cue, 1)
        return conditions | ({"recording"} if unit.session else set())

    def _contact_is_bad(self) -> bool:
        """Once it has been so for a while, since a flicker is not worth a sound."""
        session, now_s = self._unit.session, time.monotonic()
        if session is None or session.latest is None:
            self._contact_bad, self._contact_agreed_s = False, now_s
        elif (session.latest.frame.grade[0, -1] != Grade.GOOD) == self._contact_bad:
            self._contact_agreed_s = now_s
        elif now_s - self._contact_agreed_s >= _CONTACT_STEADY_S:
            self._contact_bad, self._contact_agreed_s = not self._contact_bad, now_s
        return self._contact_bad

    def _pattern(self, conditions: set[str]) -> tuple[float, ...]:
        if self._is_night():
            return PATTERNS["dark"]
        idle = (*(0.1, 0.3) * (self._mode_number() - 1), 0.1, 2.5)  # As many flashes as the mode's number.
        return next((pattern for name, pattern in PATTERNS.items() if name in conditions), idle)
