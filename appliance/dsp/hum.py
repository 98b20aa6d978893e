"""Measures each channel's mains hum, and grades its contact by it."""

import math

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import check_channels, check_sizes
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples

GRIDS_HZ = (50.0, 60.0)

GOOD_MATCH = 0.95
OFF_MATCH = 0.3
POOR_HUM_UV = 200.0
_EEG_IN_PROBE_UV = 3.0  # A difference this small may be the EEG's own.

_PROBE_HZ = 1.0
_PROBE_SETTLES_S = 1.2
_AVERAGE_S = 1.0
_JUDGE_EVERY_S = 0.1
_HIGHEST_SHARE = 0.48  # Nearer half the rate, an amplitude depends on the phase.

_STATE = np.dtype(
    [("rate_hz", "f8"), ("matched", "i8"), ("wait", "i8"), ("turn", "c16", 2), ("scale", "f8", 2)], align=True
)
_CHANNEL = np.dtype(
    [
        ("previous_uv", "f8"),
        ("age", "i8"),
        ("probe", "c16", (2, 2)),
        ("power", "f8", 2),
        ("hum_uv", "f8"),
        ("match", "f8"),
        ("grade", "i8"),
    ],
    align=True,
)


class HumMeter:
    """Electrodes on one body pick up the same hum, so with `matched` each should equal the others.

    Otherwise a reference has been subtracted, and any hum that is left shows unequal contacts.
    `gains` are from the body to the raw signal, at each of `GRIDS_HZ`.
    """

    def __init__(self, rate_hz: float, channels: int, gains: Samples, *, matched: bool) -> None:
        self.measures: tuple[str, ...] = ("mains (uV)", "mains match (%)")[: 1 + matched]
        shares = np.array(GRIDS_HZ) / rate_hz
        turn = np.exp(2j * np.pi * shares)
        scale = np.where(shares < _HIGHEST_SHARE, 2 / (gains * abs(1 - turn)), 0)
        self._state = np.array([(rate_hz, matched, 0, turn, scale)], _STATE)
        self._channels = np.zeros(channels, _CHANNEL)

    def judge(self, raw_uv: Samples, grade: Flags) -> Samples:
        """Give (channel × measure, sample), and lower `grade` in place. What is off already reads zero."""
        check_channels(raw_uv, len(self._channels))
        check_sizes(grade, *raw_uv.shape)
        measures = np.empty((len(self.measures) * len(raw_uv), raw_uv.shape[1]))
        _judge(raw_uv, grade, measures, self._state, self._channels)
        return measures


@kernel
def _judge(
    raw_uv: Samples, grade: Flags, measures: Samples, states: NDArray[np.void], channels: NDArray[np.void]
) -> None:
    state = states[0]
    for n in range(raw_uv.shape[1]):
        for c in range(len(channels)):
            _listen(raw_uv[c, n], grade[c, n] == Grade.OFF.value, state, channels[c])
        state["wait"] -= 1
        if state["wait"] <= 0:
            state["wait"] = int(_JUDGE_EVERY_S * state["rate_hz"])
            _compare(state, channels)
        for c in range(len(channels)):
            grade[c, n] = max(grade[c, n], channels[c]["grade"])
            measures[c * (1 + state["matched"]), n] = channels[c]["hum_uv"]
            if state["matched"]:
                measures[2 * c + 1, n] = 100 * channels[c]["match"]


@kernel
def _listen(raw_uv: float, off: bool, state: np.void, channel: np.void) -> None:
    """Two resonators in series for each grid, on the difference of samples, which has no offset."""
    step_uv = raw_uv - channel["previous_uv"] if channel["age"] else 0.0
    channel["previous_uv"] = raw_uv
    channel["age"] = 0 if off else channel["age"] + 1
    if off:
        channel["hum_uv"] = channel["match"] = 0.0
    gain = 2 * math.pi * _PROBE_HZ / state["rate_hz"]
    averaged = min(channel["age"] - _PROBE_SETTLES_S * state["rate_hz"], _AVERAGE_S * state["rate_hz"])
    probe, power = channel["probe"], channel["power"]
    for grid in range(2):
        keep = 0j if off else (1 - gain) * state["turn"][grid]
        probe[grid, 0] = keep * probe[grid, 0] + (0.0 if off else gain * state["scale"][grid] * step_uv)
        probe[grid, 1] = keep * probe[grid, 1] + gain * probe[grid, 0]
        power[grid] += (probe[grid, 1].real ** 2 + probe[grid, 1].imag ** 2 - power[grid]) / max(
            averaged, 1.0
        )


@kernel
def _compare(state: np.void, channels: NDArray[np.void]) -> None:
    settled = _PROBE_SETTLES_S * state["rate_hz"]
    excess = 0.0
    for c in range(len(channels)):
        excess += channels[c]["power"][1] - channels[c]["power"][0]
    for c in range(len(channels)):
        channels[c]["hum_uv"] = math.sqrt(channels[c]["power"][1 if excess > 0 else 0])
    usual_uv = _upper_median_uv(channels, settled) if state["matched"] else 0.0
    for c in range(len(channels)):
        channel = channels[c]
        hum_uv = channel["hum_uv"]
        low_uv, high_uv = min(hum_uv, usual_uv), max(hum_uv, usual_uv)
        channel["match"] = low_uv / high_uv if high_uv > 0 else 1.0
        channel["grade"] = Grade.GOOD.value
        if channel["age"] <= settled:
            channel["match"] = 0.0
        elif not state["matched"]:
            channel["grade"] = Grade.POOR.value if hum_uv > POOR_HUM_UV else Grade.GOOD.value
        elif hum_uv + _EEG_IN_PROBE_UV < OFF_MATCH * usual_uv:
            channel["grade"] = Grade.OFF.value
        elif low_uv + _EEG_IN_PROBE_UV < GOOD_MATCH * high_uv:
            channel["grade"] = Grade.POOR.value


@kernel
def _upper_median_uv(channels: NDArray[np.void], settled: float) -> float:
    """Of two channels it takes the louder, because a loose electrode couples less."""
    median_uv = 0.0
    for c in range(len(channels)):
        count = below = 0
        for other in range(len(channels)):
            if channels[other]["age"] > settled:
                count += 1
                below += channels[other]["hum_uv"] < channels[c]["hum_uv"]
        if channels[c]["age"] > settled and below <= count // 2:
            median_uv = max(median_uv, channels[c]["hum_uv"])
    return median_uv
