"""A front end as data. Its simulation, its equaliser and its response all come from this."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from appliance.dsp.filters import Analog
from appliance.stream import Samples


class Input(NamedTuple):
    """What loads the electrode: `stray_farad`, across `series_ohm + (shunt_ohm ‖ shunt_farad)`."""

    shunt_ohm: float
    shunt_farad: float
    series_ohm: float = 0.0
    stray_farad: float = 0.0
    bias_a: float = 0.0
    lowest_hz: float = 0.0
    """An active bias drains the input as needed to keep its corner this high."""
    settling_s: float = math.inf
    """The time in which that bias brings a large step down to 5 %."""


class Board(NamedTuple):
    input: Input
    capacitive: bool
    """Contacts are in farads if so, and otherwise in ohms."""
    usual_contact: float
    amplifier: Analog
    """Everything after the input."""
    first_gain: float
    """Ahead of any high-pass, so that an offset can saturate it."""
    swing_v: float
    noise_nv: float
    noise_corner_hz: float = 0.0
    cmrr_db: float | None = None
    """Of the amplifier that subtracts a reference electrode at the usual contact. None without one."""

    def admittance(self, contact: Samples) -> tuple[Samples, Samples]:
        """A contact's siemens and farads."""
        if self.capacitive:
            return np.zeros(contact.shape), np.clip(contact, 1e-18, 1.0)
        return 1 / np.clip(contact, 1e-3, 1e15), np.zeros(contact.shape)

    def analog(self, contact: float) -> Analog:
        """From the scalp to the converter."""
        load = self.input
        siemens, farad = np.ravel(self.admittance(np.array([contact])))
        all_farad = farad + load.stray_farad + load.shunt_farad
        drain_siemens = max(
            0, 2 * math.pi * load.lowest_hz * all_farad - 1 / (load.series_ohm + load.shunt_ohm)
        )
        s = Polynomial([0, 1])
        shunt = 1 / load.shunt_ohm + s * load.shunt_farad
        branch = 1 + load.series_ohm * shunt  # The branch's admittance is shunt / branch.
        above = (siemens + s * farad) * branch
        below = above + (drain_siemens + s * load.stray_farad) * branch + shunt
        zeros = (0.0,) * self.capacitive + tuple(branch.roots().tolist())
        return Analog(above.coef[-1] / below.coef[-1], zeros, tuple(below.roots())) * self.amplifier

    def response(self, frequencies_hz: Samples, contact: Sequence[float]) -> NDArray[np.complex128]:
        return np.array([self.analog(value).at(frequencies_hz) for value in contact])
