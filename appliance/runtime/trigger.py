"""The trigger pin: a rising edge from outside equipment is a marker."""

import math

from appliance.config.converters import CONVERTERS
from appliance.config.schema import Config
from drivers.board import Board
from drivers.pi import PiBoard

TRIGGER = "trigger"
_BOUNCE_S = 0.01


class Trigger:
    """Each edge has its own time, so reading them only once a block costs no accuracy."""

    def __init__(self, board: Board, pin: int) -> None:
        self._pin = board.input(pin, pull="down", edge="rising")
        self._last_s = -math.inf

    def times_s(self) -> list[float]:
        """On the monotonic clock, since the last call."""
        found = []
        for edge_s in self._pin.edges(0):
            if edge_s - self._last_s >= _BOUNCE_S:
                found.append(edge_s)
            self._last_s = edge_s
        return found

    def close(self) -> None:
        self._pin.close()


def open_trigger(config: Config) -> Trigger | None:
    """Only beside a real converter. Raises DeviceError if the pin cannot be had."""
    if config.run.source not in CONVERTERS or config.run.simulate_hardware or config.pins.trigger == "none":
        return None
    return Trigger(PiBoard(), config.pins.trigger)
