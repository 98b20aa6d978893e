"""The few types that every room shares. Time is the sample index, and signals are in µV."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]
"""C-contiguous. Two-dimensional arrays are (channel, sample)."""

Flags = NDArray[np.uint8]

MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 100_000.0

# MNE leaves out spans whose annotation starts with BAD.
GAP = "BAD_gap"
PADDING = "BAD_padding"


@dataclass(frozen=True)
class Channel:
    """A signal's name, and the straight line between its whole counts and its values."""

    name: str
    physical_min: float
    physical_max: float
    digital_min: int = -(2**23)
    digital_max: int = 2**23 - 1
    unit: str = "uV"

    @property
    def step(self) -> float:
        """The value of one count."""
        return (self.physical_max - self.physical_min) / (self.digital_max - self.digital_min)


class Annotation(NamedTuple):
    """A marker, or with a length a span, placed by sample index."""

    start: int
    text: str
    length: int = 0


class Block(NamedTuple):
    """Consecutive samples. NaN is a missing sample, and so is any index that a source skips."""

    start: int
    samples_uv: Samples
    annotations: tuple[Annotation, ...] = ()
