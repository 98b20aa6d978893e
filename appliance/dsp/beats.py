"""Finds heartbeats in an ECG as they come: peaks of its energy near 15 Hz, above a level that adapts."""

import math

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAG_ROW, convert
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples

_QRS_HZ = 15.0
_QRS_Q = 1.2
_SMOOTH_S = 0.03
_BASELINE_S = 0.15
_DECIDE_S = 0.2
"""A peak is a beat once nothing higher has followed for this long."""
_SHARE_OF_BEAT = 0.15
_TIMES_FLOOR = 12.0  # Noise alone seldom peaks this far above its median energy.
_OVERDUE_S = 1.5
_LEAST_UV2 = 4.0
_OFF = int(Grade.OFF)

_STATE = np.dtype(
    [
        (name, "f8")
        for name in ("rate_hz", "baseline", "low", "band", "energy", "floor", "level", "peak", "tallest")
    ]
    + [(name, "i8") for name in ("index", "peak_at", "tallest_at", "beat_at")]
)


class BeatFinder:
    def __init__(self, rate_hz: float) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["rate_hz"] = rate_hz
        self._decide_samples = int(_DECIDE_S * rate_hz)

    def process(self, ecg_uv: Samples, grade: Flags) -> list[list[int]]:
        """Take one channel, of either polarity. Gives each new beat's index, and when it was decided."""
        grade = convert(grade, FLAG_ROW, len(ecg_uv))
        found = np.empty((len(ecg_uv) // self._decide_samples + 1, 2), np.int64)
        count = _find(ecg_uv, np.ascontiguousarray(grade), found, self._state, self._decide_samples)
        return list(found[:count].tolist())


@kernel
def _find(
    ecg_uv: Samples, grade: Flags, found: NDArray[np.int64], states: NDArray[np.void], decide: int
) -> int:
    state = states[0]
    step_s = 1 / state["rate_hz"]
    tuning = math.tan(math.pi * _QRS_HZ * step_s)
    count = 0
    for n in range(len(ecg_uv)):
        index = state["index"]
        state["index"] += 1
        # A state-variable filter.
        high = (ecg_uv[n] - state["low"] - (tuning + 1 / _QRS_Q) * state["band"]) / (
            1 + tuning * (tuning + 1 / _QRS_Q)
        )
        band = tuning * high + state["band"]
        state["band"] = band + tuning * high
        state["low"] += 2 * tuning * band
        state["energy"] += step_s / _SMOOTH_S * (band * band - state["energy"])
        state["baseline"] += step_s / _BASELINE_S * (ecg_uv[n] - state["baseline"])
        energy, height = state["energy"], abs(ecg_uv[n] - state["baseline"])
        if grade[n] == _OFF:
            state["peak"] = state["tallest"] = 0.0
            continue

        # Equal steps up and down settle on the median; they are larger at first.
        pace = step_s * max(2.0, 30 * (1 - index * step_s))
        state["floor"] = max(state["floor"] * (1 + pace if energy > state["floor"] else 1 - pace), 0.1)
        if (index - state["beat_at"]) * step_s > _OVERDUE_S:
            state["level"] *= 1 - 3 * step_s
        if energy > state["peak"]:
            state["peak"], state["peak_at"] = energy, index
        if height > state["tallest"] and index - state["peak_at"] < decide // 4:
            state["tallest"], state["tallest_at"] = height, index
        if index - state["peak_at"] < decide:
            continue

        if state["peak"] > max(_SHARE_OF_BEAT * state["level"], _TIMES_FLOOR * state["floor"], _LEAST_UV2):
            found[count, 0] = state["beat_at"] = state["tallest_at"]
            found[count, 1] = index
            count += 1
            # One artefact must not raise the level past the beats that follow.
            usual = state["level"] if state["level"] > 0 else state["peak"]
            state["level"] = usual + 0.25 * (min(state["peak"], 4 * usual) - usual)
        state["peak"], state["peak_at"], state["tallest"] = energy, index, 0.0
    return count
