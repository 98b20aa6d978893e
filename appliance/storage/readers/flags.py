"""Validity flags. A device repeats or interpolates the samples that it flags, so they count as missing."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.stream import Samples

_NAME = re.compile(
    r"(?i)(eeg\.)?((is_?)?valid(ity|ation)?([ _]?(flag|indicator))?|(?P<inverse>interpolated))"
)


class Flag(NamedTuple):
    """The column or signal at `place` is 0 where samples are missing, or the reverse if `is_inverse`."""

    place: int
    is_inverse: bool = False

    def are_missing(self, values: Samples) -> NDArray[np.bool_]:
        return np.asarray(values > 0 if self.is_inverse else values == 0)


def as_flag(place: int, label: str) -> Flag | None:
    """The flag that this label names, if it names one."""
    match = _NAME.fullmatch(label)
    return Flag(place, bool(match["inverse"])) if match else None
