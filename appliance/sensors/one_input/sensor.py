"""A board backwards: undo its filters at the usual contact, mask its faults, and grade it by its hum."""

import math

import numpy as np

from appliance.dsp.filters import Analog, Filter, design, low_pass, resonance
from appliance.dsp.hum import GRIDS_HZ, HumMeter
from appliance.dsp.restorer import LEAK_HZ, Restorer
from appliance.sensors.base import Reading
from appliance.sensors.one_input.board import Board
from appliance.stream import Flags, Samples

_LONGEST_DELAY_S = 0.04
_FIR_DELAY = 5
_LINEAR_SHARE = 0.98
_RINGING_S = 0.6
# An exact inverse would raise the converter's noise without limit, above the low-pass and in the notch.
_ROLL_OFF_HZ = 300.0
_NARROWED_Q = 7.0
_ALIGNED_HZ = 10.0


class OneInputSensor:
    inputs_per_site = 1
    mains_first = False  # The hum is the contact's measure.
    leaves_offset = False

    def __init__(self, board: Board, rate_hz: float, sites: int) -> None:
        analog = board.analog(board.usual_contact)
        corners_hz, rest = _without_high_passes(analog)
        equaliser = _tame_inverse(rest)
        lag = -float(np.angle((rest * equaliser).at(_ALIGNED_HZ))) / (2 * math.pi * _ALIGNED_HZ) * rate_hz
        self.delay_samples = min(_FIR_DELAY + math.ceil(max(lag, 0)), int(_LONGEST_DELAY_S * rate_hz))
        self.saturation_uv = _LINEAR_SHARE * board.swing_v * 1e6
        self._equaliser = Filter(sites, *design(equaliser, rate_hz, self.delay_samples - lag))
        settling_s = board.input.settling_s if math.isfinite(board.input.settling_s) else _RINGING_S
        self._restorer = Restorer(rate_hz, sites, corners_hz, self.saturation_uv, settling_s)
        self.high_passes_hz: tuple[float, ...] = (LEAK_HZ,) * (len(corners_hz) + 1)
        self._hum = HumMeter(rate_hz, sites, np.abs(analog.at(GRIDS_HZ)), matched=board.cmrr_db is None)
        self.contact_measures = self._hum.measures

    def process(self, raw_uv: Samples, damaged: Flags) -> Reading:
        eeg_uv = self._equaliser.process(raw_uv)
        grade = self._restorer.restore(eeg_uv, raw_uv, damaged)
        return Reading(eeg_uv, grade, self._hum.judge(raw_uv, grade))


def _without_high_passes(analog: Analog) -> tuple[list[float], Analog]:
    """The corners of the high-passes, and what remains."""
    zeros = tuple(zero for zero in analog.zeros if zero != 0)
    count = len(analog.zeros) - len(zeros)
    poles = sorted(analog.poles, key=lambda pole: (pole.imag != 0, abs(pole)))
    corners_hz = [abs(pole) / (2 * math.pi) for pole in poles[:count]]
    return corners_hz, Analog(analog.gain, zeros, tuple(poles[count:]))


def _tame_inverse(analog: Analog) -> Analog:
    """The inverse, except that a notch only gets narrow, and a low-pass only moves up."""
    poles = [zero for zero in analog.zeros if zero.imag == 0]
    for zero in analog.zeros:
        if zero.imag > 0:
            poles += resonance(abs(zero) / (2 * math.pi), _NARROWED_Q)
    fastest = sorted(analog.poles, key=abs)[len(poles) :]
    inverse = Analog(1 / analog.gain, analog.poles, tuple(poles))
    for pole in fastest:
        inverse *= low_pass(max(_ROLL_OFF_HZ, abs(pole) / (2 * math.pi)))
    return inverse
