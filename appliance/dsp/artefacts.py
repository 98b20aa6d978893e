"""Finds blinks, movement, pops and muscle in one channel as they begin, and says when to withhold reward."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAG_ROW, ROW, bind, convert
from appliance.dsp.filters import butterworth, digital_notch
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples

CLEAN, SLOW, MUSCLE = 0, 1, 2
"""SLOW stands for blinks, eye and head movement, electrode pops and glitches."""

_OFF = int(Grade.OFF)

_ALPHA_HZ = (8.0, 12.0)  # Spared whatever is trained: it can grow manyfold when the eyes close.
_SLOW_TOP_HZ = 10.0
_MUSCLE_HZ = (30.0, 90.0)
_TOP_SHARE = 0.45  # Of the rate.
_NOTCH_WIDTHS = 3.0  # In widths of the spared band.
_NOTCHED_FROM_HZ = 3.0  # A notch below this would hide blinks.
_SLOW_LEAKS_BELOW_HZ, _FAST_LEAKS_ABOVE_HZ = 15.0, 18.0

# Of the slow part and of the fast part, a quick measure catches onsets and a steady one holds the gate.
_RISE, _SWING, _BURST, _TENSION = range(4)
_MEMORY_S = (0.03, 0.35, 0.03, 0.3)
_TIMES_USUAL = (4.2, 4.1, 2.65, 1.55)
_FLOOR_UV = (20.0, 45.0, 14.0, 7.5)
_RHYTHM_SHARE = (0.22, 0.21, 0.03, 0.09)  # A large rhythm leaks through the filters, and has harmonics.
_RHYTHM_MEMORY_S = 0.6
# The larger an artefact, the longer an envelope rings. A doubtful one costs only a moment.
_HOLD_S_PER_NEPER = (0.2, 1.0, 0.2, 1.3)
_SHORTEST_HOLD_S, _LONGEST_HOLD_S = 0.08, 1.15
# In limits. Uncapped, a huge artefact would linger in the memories for seconds.
_STEADY_CAP, _RHYTHM_CAP = 3.0, 6.0

_LEARN_S = 1.0
_FOLLOW_S = 5.0
_SHUT_FOLLOW_S = 100.0
_LONGEST_ARTEFACT_S = 15.0  # What lasts longer is the new usual, or the gate might never open.
_REFITTED_S = 3.0  # After this long without contact, it may be another place or another person.
_POP_S = 0.1
_FADED = 0.5  # Of a burst's peak.

# A second-order section: SciPy's six coefficients, then its two delays.
_SECTION = np.dtype([(name, "f8") for name in ("b0", "b1", "b2", "a0", "a1", "a2", "z1", "z2")])
_MEASURE = np.dtype([(name, "f8") for name in ("memory", "size_uv", "usual_uv", "limit_uv", "hold_s")])
_STATE = np.dtype(
    [
        ("step_s", "f8"),
        ("last_uv", "f8"),
        ("joined_uv", "f8"),
        ("rhythm_uv2", "f8"),
        ("age_s", "f8"),
        ("off_s", "f8"),
        ("shut_s", "f8"),
        ("peak_uv", "f8"),
        ("busy_s", "f8"),
    ]
)


class ArtefactGate:
    def __init__(self, rate_hz: float, spared_hz: Sequence[tuple[float, float]]) -> None:
        """A burst of a rhythm in one of the `spared_hz` bands leaves the gate open."""
        self._slow = _slow_filter(rate_hz, spared_hz)
        self._fast = _fast_filter(rate_hz, spared_hz)
        self._measures = np.zeros(len(_MEMORY_S), _MEASURE)
        self._state = np.zeros(1, _STATE)
        self._state["step_s"] = self._state["off_s"] = 1 / rate_hz  # Off, so the first sample is no step.
        self.run = bind(
            _judge, (self._slow, self._fast, self._measures, self._state), ROW, FLAG_ROW, FLAG_ROW
        )
        """Takes one channel, its grade and an array to fill."""

    def process(self, eeg_uv: Samples, grade: Flags) -> Flags:
        """Take one channel. Give, for each sample, why the gate is shut, or CLEAN.

        What is graded OFF is left to the caller: it is neither judged nor learnt from.
        """
        eeg_uv = convert(eeg_uv, ROW)
        reasons = np.empty(len(eeg_uv), np.uint8)
        self.run(eeg_uv, convert(grade, FLAG_ROW, len(eeg_uv)), reasons)
        return reasons


def _slow_filter(rate_hz: float, spared_hz: Sequence[tuple[float, float]]) -> NDArray[np.void]:
    # Each notch delays the finding of a blink, so a band within alpha gets none of its own.
    notched_hz = {_ALPHA_HZ} | {
        (low_hz, high_hz)
        for low_hz, high_hz in spared_hz
        if _NOTCHED_FROM_HZ <= low_hz < _SLOW_LEAKS_BELOW_HZ
        and not _ALPHA_HZ[0] <= low_hz < high_hz <= _ALPHA_HZ[1]
    }
    lowpass = butterworth(2, _SLOW_TOP_HZ, rate_hz)
    return _cascade(lowpass, *(_notch(rate_hz, *band_hz) for band_hz in sorted(notched_hz)))


def _fast_filter(rate_hz: float, spared_hz: Sequence[tuple[float, float]]) -> NDArray[np.void]:
    return _cascade(
        butterworth(4, _MUSCLE_HZ[0], rate_hz, high=True),
        butterworth(2, min(_MUSCLE_HZ[1], _TOP_SHARE * rate_hz), rate_hz),
        *(_notch(rate_hz, *band_hz) for band_hz in spared_hz if band_hz[1] > _FAST_LEAKS_ABOVE_HZ),
    )


def _notch(rate_hz: float, low_hz: float, high_hz: float) -> Samples:
    centre_hz = min((low_hz + high_hz) / 2, _TOP_SHARE * rate_hz)
    width_hz = min(_NOTCH_WIDTHS * (high_hz - low_hz), rate_hz / 4)
    return digital_notch(centre_hz, width_hz, rate_hz)


def _cascade(*sections: Samples) -> NDArray[np.void]:
    return np.array([(*row, 0.0, 0.0) for row in np.vstack(sections)], _SECTION)


@kernel
def _judge(
    slow: NDArray[np.void],
    fast: NDArray[np.void],
    measures: NDArray[np.void],
    states: NDArray[np.void],
    eeg_uv: Samples,
    grade: Flags,
    reasons: Flags,
) -> None:
    state = states[0]
    step_s = state["step_s"]
    for n in range(len(eeg_uv)):
        off = grade[n] == _OFF
        # Only steps between good samples count, so the edges of a gap or a rail ring no filter.
        if not off and state["off_s"] == 0:
            state["joined_uv"] += eeg_uv[n] - state["last_uv"]
        state["last_uv"] = eeg_uv[n]
        state["off_s"] = state["off_s"] + step_s if off else 0.0
        if state["off_s"] > _REFITTED_S:
            state["age_s"] = 0.0

        _measure(_filter(slow, state["joined_uv"]), _filter(fast, state["joined_uv"]), measures, state)
        if not off:
            _compare_and_learn(measures, state)
        reasons[n] = _reason(measures, state)
        state["shut_s"] = state["shut_s"] + step_s if reasons[n] else 0.0


@kernel
def _filter(sections: NDArray[np.void], value: float) -> float:
    for i in range(len(sections)):
        section = sections[i]
        out = section["b0"] * value + section["z1"]
        section["z1"] = section["b1"] * value - section["a1"] * out + section["z2"]
        section["z2"] = section["b2"] * value - section["a2"] * out
        value = out
    return value


@kernel
def _measure(slow_uv: float, fast_uv: float, measures: NDArray[np.void], state: np.void) -> None:
    """The slow part's distance from its recent mean, and the fast part's recent rms."""
    step_s = state["step_s"]
    rhythm_uv = min(abs(state["joined_uv"] - slow_uv), _RHYTHM_CAP * measures[_RISE]["limit_uv"])
    state["rhythm_uv2"] += step_s / _RHYTHM_MEMORY_S * (rhythm_uv**2 - state["rhythm_uv2"])
    for m in range(len(_MEMORY_S)):
        measure, is_slow = measures[m], m <= _SWING
        change = (slow_uv if is_slow else fast_uv**2) - measure["memory"]
        measure["memory"] += step_s / (step_s + _MEMORY_S[m]) * change
        measure["size_uv"] = abs(slow_uv - measure["memory"]) if is_slow else math.sqrt(measure["memory"])
        measure["hold_s"] -= step_s
    if state["age_s"] > _LEARN_S:
        swing, tension = measures[_SWING], measures[_TENSION]
        reach_uv = _STEADY_CAP * swing["limit_uv"]
        swing["memory"] = min(max(swing["memory"], slow_uv - reach_uv), slow_uv + reach_uv)
        tension["memory"] = min(tension["memory"], (_STEADY_CAP * tension["limit_uv"]) ** 2)


@kernel
def _compare_and_learn(measures: NDArray[np.void], state: np.void) -> None:
    state["age_s"] += state["step_s"]
    follow_s = _SHUT_FOLLOW_S if 0 < state["shut_s"] < _LONGEST_ARTEFACT_S else _FOLLOW_S
    # While there is little past, the later half of it weighs most: the filters before us settle too.
    gain = min(1.0, state["step_s"] / (follow_s * min(1.0, state["age_s"] / (2 * _FOLLOW_S))))
    for m in range(len(_MEMORY_S)):
        measure = measures[m]
        size_uv = measure["size_uv"]
        limit_uv2 = max(_TIMES_USUAL[m] * measure["usual_uv"], _FLOOR_UV[m]) ** 2
        measure["limit_uv"] = limit_uv = math.sqrt(limit_uv2 + _RHYTHM_SHARE[m] ** 2 * state["rhythm_uv2"])
        if size_uv > limit_uv and state["age_s"] > _LEARN_S:
            hold_s = _SHORTEST_HOLD_S + _HOLD_S_PER_NEPER[m] * math.log(size_uv / limit_uv)
            measure["hold_s"] = max(measure["hold_s"], min(hold_s, _LONGEST_HOLD_S))
            size_uv = limit_uv
        measure["usual_uv"] += gain * (size_uv - measure["usual_uv"])


@kernel
def _reason(measures: NDArray[np.void], state: np.void) -> int:
    """A pop starts as muscle does, and is known by fading at once."""
    burst = measures[_BURST]
    if burst["hold_s"] <= 0 and measures[_TENSION]["hold_s"] <= 0:
        state["peak_uv"] = state["busy_s"] = 0.0
        return SLOW if measures[_RISE]["hold_s"] > 0 or measures[_SWING]["hold_s"] > 0 else CLEAN
    state["peak_uv"] = max(state["peak_uv"], burst["size_uv"])
    busy = burst["size_uv"] > _FADED * state["peak_uv"]
    state["busy_s"] += busy * state["step_s"]
    return MUSCLE if busy or state["busy_s"] > _POP_S else SLOW
