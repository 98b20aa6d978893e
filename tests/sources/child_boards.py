"""Boards that the ADS1299's reader opens in its own process. It imports this file, so keep it light."""

import gc
import json
import sys
import time
from pathlib import Path

import numpy as np

from drivers.ads1299 import RDATA
from drivers.ads1299_reader import Reader
from drivers.pi import PiBoard
from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import SimulatedBoard


def numbered(first, count):
    """Each conversion is its own number, in µV."""
    return np.tile(np.arange(first, first + count) * 1e-6, (8, 1))


def garbage_from_reading(setup, conversions):
    """How many objects in cycles are left by reading the real board."""
    reader = Reader(PiBoard(), setup, 4)
    reader.start()
    gc.collect()
    gc.disable()
    while reader.read().end < conversions:
        pass
    return gc.collect()


class Board(SimulatedBoard):
    """After `frames` it does `then`. When its bus is closed it writes what it knows to `report`."""

    def __init__(self, report, paced=True, frames=None, then=None):
        super().__init__(paced=paced)
        self._model = Ads1299Model(self, numbered)
        self._report, self._frames_left, self._then = Path(report), frames, then

    def spi(self, *arguments, **options):
        bus = super().spi(*arguments, **options)
        transfer, close = bus.transfer, bus.close

        def counted(data, hold_us=0):
            if data[0] == RDATA and self._frames_left is not None:
                if self._frames_left == 0:
                    getattr(self, self._then)()
                self._frames_left -= 1
            return transfer(data, hold_us)

        bus.transfer, bus.close = counted, lambda: (close(), self.write_report())
        return bus

    def stick(self):
        self.stick_bus(0, 0xFF)

    def crash(self):
        raise ZeroDivisionError("a bug")

    def go_on_slowly(self):
        self.write_report()
        catch_up = self.catch_up
        self.catch_up = lambda: (time.sleep(0.001), catch_up())[1]

    def write_report(self):
        facts = {
            "is_powered": self._model._registers.reference_on,
            "violations": self.violations,
            "collects": gc.isenabled(),
            "has_numba": "numba" in sys.modules,
        }
        partial = self._report.with_suffix(".partial")
        partial.write_text(json.dumps(facts))
        partial.rename(self._report)
