"""Notices within seconds that a sleeper stirs. Each measure is held against its own usual level."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAG_ROW, ROW, bind, convert
from appliance.dsp.filters import Filter, butterworth
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples


class _Sign(NamedTuple):
    band_hz: tuple[float, float]
    order: int
    memory_s: float
    times_usual: float
    """In amplitude."""


_SIGNS = (
    _Sign((18.0, 40.0), 6, 1.0, 1.8),  # Muscle and beta, above the spindles.
    _Sign((8.0, 10.5), 4, 2.0, 2.5),  # Alpha, below them.
    _Sign((0.5, 30.0), 2, 0.05, 7.0),  # A movement or a pop, far larger than any slow wave.
)
_USUAL_S = 60.0
_OFF = int(Grade.OFF)
_STATE = np.dtype([(name, "f8") for name in ("quick", "slow", "limit", "power", "usual", "count")])


class ArousalDetector:
    def __init__(self, rate_hz: float) -> None:
        self._watches = []
        for (low_hz, high_hz), order, memory_s, times_usual in _SIGNS:
            edges = butterworth(order, low_hz, rate_hz, high=True), butterworth(order, high_hz, rate_hz)
            state = np.zeros(1, _STATE)
            state[0] = (1 / (memory_s * rate_hz), 1 / (_USUAL_S * rate_hz), times_usual**2, 0, 0, 0)
            watch = bind(_watch, (state,), ROW, FLAG_ROW, FLAG_ROW)
            self._watches.append((Filter(1, np.vstack(edges)), watch))
        self.process(np.empty(0), np.empty(0, np.uint8))

    def process(self, eeg_uv: Samples, grade: Flags) -> Flags:
        """1 for each sample at which the sleeper stirs or the site is off."""
        rows_uv, grade = np.ascontiguousarray(eeg_uv, float)[None], convert(grade, FLAG_ROW)
        stirs = np.zeros(len(grade), np.uint8)
        for band, watch in self._watches:
            watch(band.process(rows_uv)[0], grade, stirs)
        return stirs


@kernel
def _watch(states: NDArray[np.void], band_uv: Samples, grade: Flags, stirs: Flags) -> None:
    state = states[0]
    for n in range(len(band_uv)):
        if grade[n] == _OFF:
            stirs[n] = 1
            continue
        state["count"] += 1
        state["power"] += max(state["quick"], 1 / state["count"]) * (band_uv[n] ** 2 - state["power"])
        limit = state["limit"] * state["usual"]
        if state["power"] > limit:
            stirs[n] = 1
        # Capped once there is a past, or one large movement would hide the next ones for minutes.
        is_new = state["count"] * state["slow"] < 0.1 or not limit
        power = state["power"] if is_new else min(state["power"], limit)
        state["usual"] += max(state["slow"], 1 / state["count"]) * (power - state["usual"])
