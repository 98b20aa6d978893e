"""The trigger pin: a rising edge from outside equipment is a marker."""

import math
from pathlib import Path

from appliance.config.converters import CONVERTERS
from appliance.config.schema import Config
from drivers.board import Board
from drivers.pi import PiBoard, computer_model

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
    """Only beside a real converter, or a headset on a Pi. Raises DeviceError if the pin cannot be had."""
    has_pins = config.run.source in CONVERTERS or (
        config.headset and "Raspberry Pi" in computer_model(Path("/"))
    )
    if not has_pins or config.run.simulate_hardware or config.pins.trigger == "none":
        return None
    return Trigger(PiBoard(), config.pins.trigger)
