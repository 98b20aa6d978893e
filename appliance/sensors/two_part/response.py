"""The two-part circuit's frequency response, and the parts that a recording can tell apart."""

from collections.abc import Sequence

import numpy as np

from appliance.config.two_part import TwoPart
from appliance.sensors.two_part.amplifier import Spectrum, amplifiers
from appliance.stream import Samples

USUAL_CONTACT = (10e6, 1e-9)
TEST_LOAD = (100e3, 100e-9)
CONTACT_RC_S = 0.01

# One load shows only the ratio of the two resistors, and only the sum of the two slow corners.
CALIBRATED = ("feedback1_gohm", "feedback1_pf", "input1_nf", "feedback2_gohm", "feedback2_pf", "input2_nf")


def contact_rc_s(contact: Sequence[float]) -> float:
    return contact[0] * contact[1] if len(contact) > 1 else CONTACT_RC_S


def response(parts: TwoPart, frequencies_hz: Samples, contact: Sequence[float]) -> Spectrum:
    """(channel, frequency) from the scalp to the converter, through a contact of ohms and farads."""
    s = np.asarray(2j * np.pi * frequencies_hz, np.complex128)
    contact_ohm = contact[0] / (1 + s * contact_rc_s(contact))
    return np.array(
        [each.transimpedance(s) / (each.input_impedance(s) + contact_ohm) for each in amplifiers(parts)]
    )
