"""A chip model's inputs in shared memory, for a model that runs in another process."""

import mmap
import os
import weakref

import numpy as np
from numpy.typing import NDArray

from drivers.sim.board import Inputs


class SharedInputs:
    """A ring of volts that one process fills ahead. A child that inherits `file` reads its pickled copy.

    The child never waits. If it overtakes the filling, it reads the ring's old signal again.
    """

    def __init__(self, channels: int, length: int) -> None:
        self.file = os.memfd_create("inputs")
        weakref.finalize(self, os.close, self.file)
        os.ftruncate(self.file, 8 * channels * length)
        self.offset = 0
        """The number, in the signal, of the model's first conversion."""
        self._filled = 0
        self._map(channels)

    def fill(self, inputs: Inputs, needed_from: int, piece: int) -> None:
        """Fill as far ahead as the ring allows, in whole pieces."""
        self._filled = max(self._filled, needed_from)
        while self._filled + piece <= needed_from + self._volts.shape[1]:
            self._volts[:, self._places(self._filled, piece)] = inputs(self._filled, piece)
            self._filled += piece

    def __call__(self, first: int, count: int) -> NDArray[np.float64]:
        return self._volts[:, self._places(self.offset + first, count)]

    def __getstate__(self) -> tuple[int, int, int]:
        return self.file, self.offset, len(self._volts)

    def __setstate__(self, state: tuple[int, int, int]) -> None:
        self.file, self.offset, channels = state
        self._map(channels)

    def _map(self, channels: int) -> None:
        self._volts = np.frombuffer(mmap.mmap(self.file, 0), np.float64).reshape(channels, -1)

    def _places(self, first: int, count: int) -> NDArray[np.intp]:
        return np.arange(first, first + count) % self._volts.shape[1]
