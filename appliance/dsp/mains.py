"""Finds mains hum, follows its frequency, and subtracts it with its harmonics."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAGS, SAMPLES, bind, check_channels, convert
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Grade, Samples

NOTCH_WIDTH_HZ = 1.0
HARMONICS = 5
LOWEST_NOTCH_HZ = 46.0  # A harmonic that aliases below this would take EEG with it.
TRACKING_RANGE = 0.03  # An ADC's own oscillator can be 2.5 % off.

# The two grids, and a frequency between them that tells hum from broad noise such as muscle.
_PROBES_HZ = (50.0, 60.0, 55.0)
_PROBE_WIDTH_HZ = 1.5
_FOUND_POWER_RATIO = 6.0
_LISTEN_S = 0.3
_OFFSET_CORNER_HZ = 4.0
_ERROR_LIMIT = 6.0  # In mean errors: a glitch must not ring in the notch.
_OFF = int(Grade.OFF)

_STATE = np.dtype(
    [
        ("rate_hz", "f8"),
        ("searching", "?"),
        ("age", "i8"),
        ("grid", "i8"),  # Index into the probes, or -1 before hum is found.
        ("grid_age", "i8"),
        ("step_rad", "f8"),
        ("turn", "c16"),
        ("phasor", "c16"),
        ("notched", "u1", (2, HARMONICS)),
        ("probe_turn", "c16", 3),
        ("probe_power", "f8", 3),
    ],
    align=True,
)
_CHANNEL = np.dtype(
    [
        ("previous_uv", "f8"),
        ("mean_step_uv", "f8"),
        ("probe", "c16", 3),
        ("age", "i8"),  # Since the grid was chosen, or since the channel was off.
        ("offset_uv", "f8"),
        ("mean_error_uv", "f8"),
        ("hum", "c16", HARMONICS),
    ],
    align=True,
)


class MainsCanceller:
    """An adaptive notch. Until it finds hum it leaves the signal untouched."""

    def __init__(self, rate_hz: float, channels: int, mains_hz: float | None = None) -> None:
        self._state = np.zeros(1, _STATE)
        self._channels = np.zeros(channels, _CHANNEL)
        state = self._state[0]
        state["rate_hz"] = rate_hz
        state["searching"] = mains_hz is None
        state["grid"] = -1 if mains_hz is None else _PROBES_HZ.index(mains_hz)
        state["phasor"] = 1
        state["notched"] = [_harmonics_to_notch(grid_hz, rate_hz) for grid_hz in _PROBES_HZ[:2]]
        state["probe_turn"] = np.exp(2j * np.pi * np.array(_PROBES_HZ) / rate_hz)
        self.run = bind(_cancel, (self._state, self._channels), SAMPLES, FLAGS, SAMPLES)
        """Takes samples, their grade and an array to fill."""

    @property
    def mains_hz(self) -> float | None:
        """50 or 60, once known."""
        grid = int(self._state[0]["grid"])
        return None if grid < 0 else _PROBES_HZ[grid]

    def process(self, samples_uv: Samples, grade: Flags | None = None) -> Samples:
        """What is graded OFF passes untouched and is not learnt from, so a rail disturbs no other channel."""
        samples_uv = convert(samples_uv, SAMPLES)
        check_channels(samples_uv, len(self._channels))
        if grade is None:
            grade = np.zeros(samples_uv.shape, np.uint8)
        cleaned_uv = np.empty(samples_uv.shape)
        self.run(samples_uv, convert(grade, FLAGS, *samples_uv.shape), cleaned_uv)
        return cleaned_uv


def _harmonics_to_notch(grid_hz: float, rate_hz: float) -> NDArray[np.bool_]:
    harmonics_hz = grid_hz * np.arange(1, HARMONICS + 1)
    aliases_hz = np.abs(harmonics_hz - rate_hz * np.round(harmonics_hz / rate_hz))
    notched = aliases_hz >= LOWEST_NOTCH_HZ
    notched[0] = True
    for number in range(1, HARMONICS):  # Two notches in one place would fight.
        notched[number] &= not np.any(notched[:number] & (abs(aliases_hz[:number] - aliases_hz[number]) < 1))
    return notched


@kernel
def _cancel(
    states: NDArray[np.void],
    channels: NDArray[np.void],
    samples_uv: Samples,
    grade: Flags,
    cleaned_uv: Samples,
) -> None:
    state = states[0]
    for n in range(samples_uv.shape[1]):
        state["age"] += 1
        if state["searching"]:
            _search(samples_uv, n, state, channels)
        if state["grid"] < 0:
            for c in range(len(channels)):
                cleaned_uv[c, n] = samples_uv[c, n]
        else:
            _subtract(samples_uv, grade, cleaned_uv, n, state, channels)


@kernel
def _search(samples_uv: Samples, n: int, state: np.void, channels: NDArray[np.void]) -> None:
    """Measure the power at each probe, and choose a grid when it stands out."""
    keep = 1 - 2 * math.pi * _PROBE_WIDTH_HZ / state["rate_hz"]
    gain = max(1 / state["age"], 1 / state["rate_hz"])
    power = state["probe_power"]
    for p in range(3):
        power[p] *= 1 - gain
    for c in range(len(channels)):
        channel = channels[c]
        step_uv = samples_uv[c, n] - channel["previous_uv"] if state["age"] > 1 else 0.0
        channel["previous_uv"] = samples_uv[c, n]
        limit_uv = _ERROR_LIMIT * channel["mean_step_uv"] + 1
        step_uv = min(max(step_uv, -limit_uv), limit_uv)
        channel["mean_step_uv"] += (1 - keep) * (abs(step_uv) - channel["mean_step_uv"])
        for p in range(3):
            probe = channel["probe"][p] * state["probe_turn"][p] * keep + step_uv
            channel["probe"][p] = probe
            power[p] += gain * (probe.real**2 + probe.imag**2)
    if state["age"] > _LISTEN_S * state["rate_hz"]:
        for grid in range(2):
            if (
                grid != state["grid"]
                and power[grid] > _FOUND_POWER_RATIO * max(power[1 - grid], power[2]) + 1
            ):
                state["grid"] = grid
                state["grid_age"] = 0


@kernel
def _subtract(
    samples_uv: Samples, grade: Flags, cleaned_uv: Samples, n: int, state: np.void, channels: NDArray[np.void]
) -> None:
    """Fit each harmonic's amplitude by least mean squares; the fundamental's drift steers the oscillator."""
    nominal_rad = 2 * math.pi * _PROBES_HZ[state["grid"]] / state["rate_hz"]
    if state["grid_age"] == 0:
        state["step_rad"] = nominal_rad
        state["turn"] = state["probe_turn"][state["grid"]]
        for c in range(len(channels)):
            channels[c]["hum"][:] = 0
            channels[c]["age"] = 0
    state["grid_age"] += 1
    step_s = 1 / state["rate_hz"]
    offset_gain = 2 * math.pi * _OFFSET_CORNER_HZ * step_s
    notched = state["notched"][state["grid"]]
    phasor = state["phasor"]
    drift, power, least_gain = 0.0, 0.0, math.inf

    for c in range(len(channels)):
        channel = channels[c]
        if grade[c, n] == _OFF:
            channel["age"] = 0
            cleaned_uv[c, n] = samples_uv[c, n]
            continue
        if channel["age"] == 0:
            channel["offset_uv"] = samples_uv[c, n]
        channel["age"] += 1
        # A notch that starts wide locks on quickly.
        locked_s = channel["age"] * step_s
        width_hz = NOTCH_WIDTH_HZ * max(1.0, 8 - 7 * locked_s)
        gain = 2 * math.pi * width_hz * step_s
        hum = channel["hum"]
        rest_uv, total_gain, harmonic = samples_uv[c, n], 0.0, phasor
        for h in range(HARMONICS):
            if notched[h]:
                rest_uv -= (hum[h] * harmonic).real
                total_gain += gain
            harmonic *= phasor
        # Taking the error halfway through the update keeps the pass band's gain at one.
        error_uv = (rest_uv - channel["offset_uv"]) / (1 + (total_gain + offset_gain) / 2)
        channel["offset_uv"] += offset_gain * error_uv
        if width_hz == NOTCH_WIDTH_HZ:
            limit_uv = _ERROR_LIMIT * channel["mean_error_uv"] + 1
            error_uv = min(max(error_uv, -limit_uv), limit_uv)
        channel["mean_error_uv"] += gain * (abs(error_uv) - channel["mean_error_uv"])
        cleaned_uv[c, n] = rest_uv - total_gain / 2 * error_uv

        if locked_s > 0.1:  # The first fit's phase is no drift.
            drift -= gain * error_uv * (hum[0] * phasor).imag
            power += hum[0].real ** 2 + hum[0].imag ** 2 + 0.1 * channel["mean_error_uv"] ** 2
            least_gain = min(least_gain, gain)
        harmonic = phasor
        for h in range(HARMONICS):
            if notched[h]:
                hum[h] += gain * error_uv * harmonic.conjugate()
            harmonic *= phasor

    if power > 0:
        step_rad = state["step_rad"] + least_gain / 4 * drift / power
        state["step_rad"] = min(
            max(step_rad, nominal_rad * (1 - TRACKING_RANGE)), nominal_rad * (1 + TRACKING_RANGE)
        )
        state["turn"] = cmath.rect(1.0, state["step_rad"])
    phasor *= state["turn"]
    state["phasor"] = phasor * (3 - phasor.real**2 - phasor.imag**2) / 2  # Holds its length at one.
