"""The non-contact sensor: a guarded plate on a neutralised buffer, which reads through clothing."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.config.non_contact import NonContact
from appliance.dsp.filters import Analog, low_pass
from appliance.sensors.one_input.board import Board, Input
from appliance.sensors.one_input.from_parts import CircuitFromParts, SensorFromParts
from appliance.stream import Samples

_VACUUM_FARAD_PER_M = 8.8541878e-12


def coupling_farad(parts: NonContact, distance_mm: float) -> float:
    """Insulation and air in series, but never less than a lone disc has."""
    area_m2 = parts.plate_cm2 * 1e-4
    gap_m = (distance_mm + parts.insulation_mm / parts.insulation_permittivity) * 1e-3
    return _VACUUM_FARAD_PER_M * max(area_m2 / gap_m, 8 * math.sqrt(area_m2 / math.pi))


USUAL_CONTACT: tuple[float, ...] = (coupling_farad(NonContact(), NonContact().distance_mm),)
CALIBRATED: tuple[str, ...] = ("gain", "high_pass_hz")


def _board(parts: NonContact) -> Board:
    load = Input(
        shunt_ohm=parts.bias_gohm * 1e9,
        shunt_farad=parts.bias_pf * 1e-12,
        series_ohm=parts.series_gohm * 1e9,
        stray_farad=parts.input_pf * 1e-12 * (1 - parts.neutralised),
        bias_a=parts.bias_current_fa * 1e-15,
        lowest_hz=parts.high_pass_hz,
        settling_s=parts.settling_s,
    )
    return Board(
        load,
        capacitive=True,
        usual_contact=coupling_farad(parts, parts.distance_mm),
        amplifier=Analog(parts.gain) * low_pass(parts.low_pass_hz),
        first_gain=1.0,
        swing_v=parts.swing_v,
        noise_nv=parts.noise_nv,
        noise_corner_hz=parts.noise_corner_hz,
        cmrr_db=parts.cmrr_db if parts.reference else None,
    )


def response(parts: NonContact, frequencies_hz: Samples, contact: Sequence[float]) -> NDArray[np.complex128]:
    """From the scalp to the converter, as (1, frequency), through a contact in farads."""
    return _board(parts).response(frequencies_hz, contact)


class NonContactSensor(SensorFromParts):
    make_board = staticmethod(_board)


class NonContactCircuit(CircuitFromParts):
    make_board = staticmethod(_board)
