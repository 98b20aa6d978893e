"""Wet electrodes on an INA333 instrumentation amplifier, with a broad twin-T notch."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.config.ina333 import Ina333
from appliance.dsp.filters import Analog, high_pass, low_pass, notch
from appliance.sensors.one_input.board import Board, Input
from appliance.sensors.one_input.from_parts import CircuitFromParts, SensorFromParts
from appliance.stream import Samples

USUAL_CONTACT: tuple[float, ...] = (Ina333().electrode_kohm * 1e3,)
CALIBRATED: tuple[str, ...] = ("second_gain", "notch_hz", "notch_q", "high_pass_hz", "low_pass_hz")

_FEEDBACK_KOHM = 100.0
_INPUT_OHM = 100e9
_BIAS_A = 200e-12


def _board(parts: Ina333) -> Board:
    first_gain = 1 + _FEEDBACK_KOHM / parts.rg_kohm
    filters = high_pass(parts.high_pass_hz) * low_pass(parts.low_pass_hz)
    filters *= notch(parts.notch_hz, parts.notch_q, parts.notch_depth_db)
    return Board(
        Input(shunt_ohm=_INPUT_OHM, shunt_farad=parts.input_pf * 1e-12, bias_a=_BIAS_A),
        capacitive=False,
        usual_contact=parts.electrode_kohm * 1e3,
        amplifier=Analog(first_gain * parts.second_gain) * filters,
        first_gain=first_gain,
        swing_v=parts.swing_v,
        noise_nv=parts.noise_nv,
        cmrr_db=parts.cmrr_db,
    )


def response(parts: Ina333, frequencies_hz: Samples, contact: Sequence[float]) -> NDArray[np.complex128]:
    """From the scalp to the converter, as (1, frequency), through a contact in ohms."""
    return _board(parts).response(frequencies_hz, contact)


class Ina333Sensor(SensorFromParts):
    make_board = staticmethod(_board)


class Ina333Circuit(CircuitFromParts):
    make_board = staticmethod(_board)
