"""The electric potential sensor: an insulated electrode on an auto-zero amplifier, with no reference."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.config.eps import Eps
from appliance.dsp.filters import Analog, high_pass, low_pass, notch
from appliance.sensors.one_input.board import Board, Input
from appliance.sensors.one_input.from_parts import CircuitFromParts, SensorFromParts
from appliance.stream import Samples

USUAL_CONTACT: tuple[float, ...] = (Eps().coupling_pf * 1e-12,)
CALIBRATED: tuple[str, ...] = ("gain", "high_pass_hz", "low_pass_hz")

_FIRST_GAIN = 4.9
_BOX_NOTCH_DEPTH_DB = 40.0


def _board(parts: Eps) -> Board:
    amplifier = Analog(parts.gain) * high_pass(parts.high_pass_hz) * low_pass(parts.low_pass_hz)
    if parts.box:
        amplifier *= (
            Analog(parts.box_gain) * high_pass(parts.box_high_pass_hz) * low_pass(parts.box_low_pass_hz)
        )
        amplifier *= notch(parts.box_notch_hz, parts.box_notch_q, _BOX_NOTCH_DEPTH_DB)
    return Board(
        Input(shunt_ohm=parts.input_gohm * 1e9, shunt_farad=parts.input_pf * 1e-12),
        capacitive=True,
        usual_contact=parts.coupling_pf * 1e-12,
        amplifier=amplifier,
        first_gain=min(_FIRST_GAIN, parts.gain),
        swing_v=parts.swing_v,
        noise_nv=parts.noise_nv,
    )


def response(parts: Eps, frequencies_hz: Samples, contact: Sequence[float]) -> NDArray[np.complex128]:
    """From the scalp to the converter, as (1, frequency), through a contact in farads."""
    return _board(parts).response(frequencies_hz, contact)


class EpsSensor(SensorFromParts):
    make_board = staticmethod(_board)


class EpsCircuit(CircuitFromParts):
    make_board = staticmethod(_board)
