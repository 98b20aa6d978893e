"""One channel's parts in SI units, and what follows from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.config.two_part import TwoPart

Spectrum = NDArray[np.complex128]

THERMAL_UV2_PER_OHM_HZ = 4 * 1.380649e-23 * 300 * 1e12
"""4kT at 300 K."""


class Amplifier(NamedTuple):
    """An inverting band-pass amplifier and the high-pass after it."""

    input_ohm: float
    input_farad: float
    feedback_ohm: float
    feedback_s: float
    output_s: float

    def input_impedance(self, s: Spectrum) -> Spectrum:
        return self.input_ohm + 1 / (s * self.input_farad)

    def transimpedance(self, s: Spectrum) -> Spectrum:
        """Volts at the converter for each ampere through the contact."""
        return -self.feedback_ohm / (1 + s * self.feedback_s) / (1 + 1 / (s * self.output_s))


def amplifiers(parts: TwoPart) -> tuple[Amplifier, Amplifier]:
    return (
        Amplifier(
            parts.input1_mohm * 1e6,
            parts.input1_nf * 1e-9,
            parts.feedback1_gohm * 1e9,
            parts.feedback1_gohm * parts.feedback1_pf * 1e-3,
            parts.output1_mohm * parts.output1_nf * 1e-3,
        ),
        Amplifier(
            parts.input2_mohm * 1e6,
            parts.input2_nf * 1e-9,
            parts.feedback2_gohm * 1e9,
            parts.feedback2_gohm * parts.feedback2_pf * 1e-3,
            parts.output2_mohm * parts.output2_nf * 1e-3,
        ),
    )
