"""Finds blinks, movement, pops and muscle in one channel as they begin, and says when to withhold reward."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import signal

from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples

CLEAN, SLOW, MUSCLE = 0, 1, 2
"""SLOW stands for blinks, eye and head movement, electrode pops and glitches."""

_OFF = int(Grade.OFF)
_ALPHA_HZ = (8.0, 12.0)  # Spared whatever is trained: it grows tenfold when the eyes close.
_MUSCLE_HZ = (30.0, 90.0)
_TOP_SHARE = 0.45  # Of the rate.
_NOTCH_WIDTHS = 2.5
_SLOW_TOP_HZ = 8.0
_RISE_HZ, _SWING_HZ = 2.0, 0.3
_BURST_S, _TENSION_S, _RHYTHM_S = 0.015, 0.15, 0.15

# Four measures, each with a limit: a multiple of its usual size, raised by the rhythm's, and a floor.
_RISE, _SWING, _BURST, _TENSION = range(4)
_TIMES_USUAL = (4.5, 5.5, 2.8, 1.8)
_RHYTHM_SHARE = (0.2, 0.2, 0.1, 0.1)
_FLOOR_UV = (15.0, 30.0, 7.0, 5.0)
_HOLD_S = (1.0, 1.0, 0.4, 0.4)
_SHORTEST_HOLD_S, _LONGEST_HOLD_S = 0.05, 1.15

_LEARN_S = 1.0
_FOLLOW_S = 5.0
_LONGEST_ARTEFACT_S = 15.0
_REFITTED_S = 3.0
_POP_S = 0.1

_STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            "last_uv bridged_uv rise_base_uv swing_base_uv rhythm_base_uv rhythm_uv2 burst_uv2 tension_uv2 "
            "age_s off_s shut_s slow_hold_s fast_hold_s peak_uv2 busy_s"
        ).split()
    ]
)


class ArtefactGate:
    def __init__(self, rate_hz: float, spared_hz: Sequence[tuple[float, float]]) -> None:
        """A burst of a rhythm in one of the `spared_hz` bands leaves the gate open."""
        self._step_s = 1 / rate_hz
        self._slow = _with_memory(_slow_filter(rate_hz, spared_hz))
        self._fast = _with_memory(_fast_filter(rate_hz, spared_hz))
        self._sizes_uv = np.zeros((2, 4))  # Each measure now, and as usual.
        self._state = np.zeros(1, _STATE)
        self._state["off_s"] = self._step_s  # So that the first sample is no step.
        self._p = np.array(
            [
                _TIMES_USUAL,
                _RHYTHM_SHARE,
                _FLOOR_UV,
                _HOLD_S,
                (_RISE_HZ, _SWING_HZ, _BURST_S, _TENSION_S),
                (_SHORTEST_HOLD_S, _RHYTHM_S, _FOLLOW_S, 0),
            ]
        )

    def process(self, eeg_uv: Samples, grade: Flags) -> Flags:
        """Take one channel. Give, for each sample, why the gate is shut, or CLEAN."""
        reasons = np.empty(len(eeg_uv), np.uint8)
        _judge(
            eeg_uv, grade, reasons, self._slow, self._fast, self._sizes_uv, self._state, self._step_s, self._p
        )
        return reasons


def _notches(rate_hz: float, bands_hz: Sequence[tuple[float, float]]) -> list[Samples]:
    sections = []
    for low_hz, high_hz in bands_hz:
        centre_hz = math.sqrt(low_hz * high_hz)
        width_hz = min(_NOTCH_WIDTHS * (high_hz - low_hz), rate_hz / 4)
        sections.append(np.concatenate(signal.iirnotch(centre_hz, centre_hz / width_hz, rate_hz)))
    return sections


def _slow_filter(rate_hz: float, spared_hz: Sequence[tuple[float, float]]) -> Samples:
    bands_hz = [band for band in {_ALPHA_HZ, *map(tuple, spared_hz)} if 3 <= band[0] < 15]
    return np.vstack(
        [signal.butter(2, _SLOW_TOP_HZ, fs=rate_hz, output="sos"), *_notches(rate_hz, sorted(bands_hz))]
    )


def _fast_filter(rate_hz: float, spared_hz: Sequence[tuple[float, float]]) -> Samples:
    low_hz, high_hz = _MUSCLE_HZ
    return np.vstack(
        [
            signal.butter(4, low_hz, "highpass", fs=rate_hz, output="sos"),
            signal.butter(2, min(high_hz, _TOP_SHARE * rate_hz), fs=rate_hz, output="sos"),
            *_notches(rate_hz, [band for band in spared_hz if band[1] > 18]),
        ]
    )


def _with_memory(sections: Samples) -> Samples:
    return np.hstack([sections, np.zeros((len(sections), 2))])


@kernel
def _filter(sections: Samples, value: float) -> float:
    for i in range(len(sections)):
        out = sections[i, 0] * value + sections[i, 6]
        sections[i, 6] = sections[i, 1] * value - sections[i, 4] * out + sections[i, 7]
        sections[i, 7] = sections[i, 2] * value - sections[i, 5] * out
        value = out
    return value


@kernel
def _judge(
    eeg_uv: Samples,
    grade: Flags,
    reasons: Flags,
    slow: Samples,
    fast: Samples,
    sizes_uv: Samples,
    states: np.ndarray,
    step_s: float,
    p: Samples,
) -> None:
    s = states[0]
    for n in range(len(eeg_uv)):
        off = grade[n] == _OFF
        if not off and s["off_s"] == 0:
            s["bridged_uv"] += eeg_uv[n] - s["last_uv"]
        s["last_uv"] = eeg_uv[n]
        s["off_s"] = s["off_s"] + step_s if off else 0.0
        slow_uv, fast_uv = _filter(slow, s["bridged_uv"]), _filter(fast, s["bridged_uv"])
        s["rise_base_uv"] += 2 * math.pi * p[4, 0] * step_s * (slow_uv - s["rise_base_uv"])
        s["swing_base_uv"] += 2 * math.pi * p[4, 1] * step_s * (slow_uv - s["swing_base_uv"])
        s["burst_uv2"] += step_s / (step_s + p[4, 2]) * (fast_uv**2 - s["burst_uv2"])
        s["tension_uv2"] += step_s / p[4, 3] * (fast_uv**2 - s["tension_uv2"])
        s["rhythm_uv2"] += step_s / p[5, 1] * ((s["bridged_uv"] - slow_uv) ** 2 - s["rhythm_uv2"])
        sizes_uv[0, _RISE] = abs(slow_uv - s["rise_base_uv"])
        sizes_uv[0, _SWING] = abs(slow_uv - s["swing_base_uv"])
        sizes_uv[0, _BURST] = math.sqrt(s["burst_uv2"])
        sizes_uv[0, _TENSION] = math.sqrt(s["tension_uv2"])
        s["slow_hold_s"] -= step_s
        s["fast_hold_s"] -= step_s
        if s["off_s"] > _REFITTED_S:
            s["age_s"] = 0.0
        if not off:
            s["age_s"] += step_s
            gain = min(1.0, step_s * max(2 / s["age_s"], 1 / p[5, 2]))
            if 0 < s["shut_s"] < _LONGEST_ARTEFACT_S:
                gain /= 20
            for m in range(4):
                size_uv, usual_uv = sizes_uv[0, m], sizes_uv[1, m]
                if s["age_s"] > _LEARN_S:
                    limit_uv = math.sqrt(
                        max((p[0, m] * usual_uv) ** 2, p[2, m] ** 2) + p[1, m] ** 2 * s["rhythm_uv2"]
                    )
                    if size_uv > limit_uv:
                        hold_s = min(p[5, 0] + p[3, m] * math.log(size_uv / limit_uv), _LONGEST_HOLD_S)
                        if m < _BURST:
                            s["slow_hold_s"] = max(s["slow_hold_s"], hold_s)
                        else:
                            s["fast_hold_s"] = max(s["fast_hold_s"], hold_s)
                        size_uv = limit_uv
                sizes_uv[1, m] += gain * (size_uv - usual_uv)
        reasons[n] = MUSCLE if s["fast_hold_s"] > 0 else SLOW if s["slow_hold_s"] > 0 else CLEAN
        s["shut_s"] = s["shut_s"] + step_s if reasons[n] else 0.0
