"""The adaptive half of the reconstruction: follow the contact, and add the voltage lost across it.

For a guessed contact, each channel gives its own scalp voltage. At the true contact they differ by white
noise alone, so their difference is the innovation of a Kalman filter. How fast a contact changes is unknown
too: one filter runs for each of several habits, and they are mixed by how well each has predicted
(interacting multiple models).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.kernel import kernel
from appliance.sensors.base import Grade, Reading
from appliance.sensors.two_part.amplifier import THERMAL_UV2_PER_OHM_HZ, Amplifier
from appliance.stream import Flags, Samples

# What the filters estimate.
_LOSS = 0
"""R / (R + input resistance). The disagreement is nearly linear in this, however far off the guess."""
_TREND = 1
"""Growth of log R each second."""
_LOG_RC = 2
_BASELINE = 3
"""The slow part of the disagreement in µV: offsets and drift, which say nothing of the contact."""
_STATES = 4

# Standard deviations gained in a second by loss, log R, trend and log RC; then how long a trend lasts.
_HABITS = np.array(
    [
        [0.0, 0.003, 0.0, 0.01, 0.1],  # Steady.
        [0.0, 0.03, 0.05, 0.02, 20.0],  # Drifting.
        [0.03, 0.3, 0.0, 0.1, 1.0],  # Restless.
        [1.0, 0.0, 0.0, 0.3, 0.1],  # Jumping.
    ]
)
_SWITCHES_PER_S = np.array(
    [
        [0.0, 0.005, 0.001, 0.003],
        [0.02, 0.0, 0.005, 0.003],
        [0.2, 0.2, 0.0, 0.1],
        [2.0, 0.5, 2.0, 0.0],
    ]
)
_FIRST_CHANCES = (0.6, 0.3, 0.1, 0.0)
_FIRST_MEAN = (0.25, 0.0, math.log(0.01), 0.0)
_FIRST_SPREAD = (0.25, 0.05, 0.7, 0.0)
_MODES = len(_HABITS)
_JUMPING = _MODES - 1

_TICK_S = 0.012
_BASELINE_RAD_S = 2.0
_NOISE_S = 1.5
_LEVEL_S = 0.5
_LOG_RC_RANGE = (math.log(0.0005), math.log(0.2))
_MOST_LOSS = 0.93

# Grades. Past half the signal lost in the contact, noise and the error of the estimate grow fast.
_POOR_LOSS = 0.5
_OFF_LOSS = 0.9
_POOR_NOISE = 25.0
"""The power of the disagreement, as a multiple of thermal noise."""
_SETTLE_S = 0.5
_LARGEST_UV = 5000.0

_SITE = np.dtype(
    [
        # Fixed.
        ("step_s", "f8"),
        ("tick_samples", "i8"),
        ("input_mohm", "f8"),
        ("thermal_uv2", "f8"),
        ("habits", "f8", _HABITS.shape),
        ("switches", "f8", (_MODES, _MODES)),
        ("input_gap_mohm", "f8"),
        ("baseline", "f8"),
        # The filters, before and after mixing, and what they say together.
        ("chances", "f8", (2, _MODES)),
        ("means", "f8", (2, _MODES, _STATES)),
        ("covariances", "f8", (2, _MODES, _STATES, _STATES)),
        ("loss", "f8"),
        ("log_rc", "f8"),
        ("step_per_rc", "f8"),
        ("noise_uv2", "f8"),
        ("level_uv2", "f8"),
        # Low-passes by the contact's RC: last input and last output.
        ("lags", "f8", (4, 2)),
        # Sums over the present tick.
        ("summed", "i8"),
        ("disagreement_uv", "f8"),
        ("by_loss", "f8"),
        ("by_log_rc", "f8"),
        ("scalp_uv", "f8"),
        ("position", "i8"),
    ]
)


class Contact:
    """Turns the currents into scalp µV, with a contact estimate that has seen `lookahead` samples more."""

    def __init__(self, pair: tuple[Amplifier, Amplifier], rate_hz: float, sites: int, lookahead: int) -> None:
        tick_samples = max(1, round(_TICK_S * rate_hz))
        tick_s = tick_samples / rate_hz
        both_ohm = pair[0].input_ohm + pair[1].input_ohm
        switches = _SWITCHES_PER_S * tick_s
        self._waiting = np.zeros((sites, lookahead + 1, 3))
        self._sites = state = np.zeros(sites, _SITE)
        state["step_s"] = 1 / rate_hz
        state["tick_samples"] = tick_samples
        state["input_mohm"] = both_ohm / 2e6
        state["input_gap_mohm"] = (pair[1].input_ohm - pair[0].input_ohm) / 1e6
        state["thermal_uv2"] = THERMAL_UV2_PER_OHM_HZ * both_ohm / (2 * tick_s)
        state["habits"] = np.column_stack([_HABITS[:, :4] ** 2 * tick_s, np.exp(-tick_s / _HABITS[:, 4])])
        state["switches"] = switches + np.diag(1 - switches.sum(axis=1))
        state["baseline"] = (_BASELINE_RAD_S * tick_s) ** 2
        state["chances"] = _FIRST_CHANCES
        state["means"] = _FIRST_MEAN
        state["covariances"] = np.diag(np.square(_FIRST_SPREAD))
        state["loss"], state["log_rc"] = _FIRST_MEAN[_LOSS], _FIRST_MEAN[_LOG_RC]
        state["step_per_rc"] = 1 / (rate_hz * math.exp(_FIRST_MEAN[_LOG_RC]))
        state["noise_uv2"] = 1.5 * state["thermal_uv2"]

    def process(self, currents: Samples) -> Reading:
        shape = len(self._sites), currents.shape[1]
        eeg_uv, grade, resistance_mohm = np.empty(shape), np.empty(shape, np.uint8), np.empty(shape)
        _follow(self._sites, self._waiting, currents, eeg_uv, grade, resistance_mohm)
        return Reading(eeg_uv, grade, resistance_mohm)


@kernel
def _lag(site: Any, which: int, value: float, bow: float, k: float) -> float:
    """Low-pass with a time constant of 1/k samples, to fourth order: the trapezoid rule warps too much."""
    last, out = site.lags[which, 0], site.lags[which, 1]
    out += (k * ((value + last) / 2 + bow - out) + k * k / 12 * (value - last)) / (1 + k / 2 + k * k / 12)
    site.lags[which, 0], site.lags[which, 1] = value, out
    return float(out)


@kernel
def _mix(site: Any) -> None:
    """Start each filter from all of them, by the chance that the contact has just changed its habit."""
    chances, means, covariances = site.chances, site.means, site.covariances
    for to in range(_MODES):
        total = 0.0
        for old in range(_MODES):
            total += chances[0, old] * site.switches[old, to]
        chances[1, to] = total
        for i in range(_STATES):
            mean = 0.0
            for old in range(_MODES):
                mean += chances[0, old] * site.switches[old, to] * means[0, old, i]
            means[1, to, i] = mean / total
        for i in range(_STATES):
            for j in range(i + 1):
                covariance = 0.0
                for old in range(_MODES):
                    apart = (means[0, old, i] - means[1, to, i]) * (means[0, old, j] - means[1, to, j])
                    covariance += (
                        chances[0, old] * site.switches[old, to] * (covariances[0, old, i, j] + apart)
                    )
                covariances[1, to, i, j] = covariances[1, to, j, i] = covariance / total


@kernel
def _predict(site: Any, mode: int) -> None:
    mean, covariance, habit = site.means[1, mode], site.covariances[1, mode], site.habits[mode]
    loss = max(mean[_LOSS], 0.0)
    loss_per_log_r = (loss + 0.02) * (1 - loss)
    push = loss_per_log_r * site.step_s * site.tick_samples
    mean[_LOSS] += push * mean[_TREND]
    mean[_TREND] *= habit[4]
    for i in range(_STATES):
        covariance[_LOSS, i] += push * covariance[_TREND, i]
        covariance[_TREND, i] *= habit[4]
    for i in range(_STATES):
        covariance[i, _LOSS] += push * covariance[i, _TREND]
        covariance[i, _TREND] *= habit[4]
    # Doubt stops growing where it started, however long nothing is learnt.
    if covariance[_LOSS, _LOSS] < 2 * _FIRST_SPREAD[_LOSS] ** 2:
        covariance[_LOSS, _LOSS] += habit[0] + habit[1] * loss_per_log_r**2
    if covariance[_LOG_RC, _LOG_RC] < _FIRST_SPREAD[_LOG_RC] ** 2:
        covariance[_LOG_RC, _LOG_RC] += habit[3]
    covariance[_TREND, _TREND] += habit[2]
    covariance[_BASELINE, _BASELINE] += site.baseline * site.noise_uv2


@kernel
def _correct(site: Any, mode: int) -> tuple[float, float]:
    """Give the squared innovation in units of its variance, and that variance."""
    mean, covariance = site.means[1, mode], site.covariances[1, mode]
    by_loss, by_log_rc = site.by_loss, site.by_log_rc
    expected_uv = by_loss * (mean[_LOSS] - site.loss) + by_log_rc * (mean[_LOG_RC] - site.log_rc)
    innovation_uv = site.disagreement_uv - expected_uv - mean[_BASELINE]
    cross = site.means[0, mode]  # Free until the new mean goes there.
    for i in range(_STATES):
        cross[i] = (
            by_loss * covariance[i, _LOSS] + by_log_rc * covariance[i, _LOG_RC] + covariance[i, _BASELINE]
        )
    variance = site.noise_uv2 + by_loss * cross[_LOSS] + by_log_rc * cross[_LOG_RC] + cross[_BASELINE]
    for i in range(_STATES):
        for j in range(_STATES):
            site.covariances[0, mode, i, j] = covariance[i, j] - cross[i] * cross[j] / variance
    new = site.means[0, mode]
    for i in range(_STATES):
        new[i] = mean[i] + cross[i] * innovation_uv / variance
    new[_LOSS] = min(max(new[_LOSS], -0.05), _MOST_LOSS)
    new[_LOG_RC] = min(max(new[_LOG_RC], _LOG_RC_RANGE[0]), _LOG_RC_RANGE[1])
    return innovation_uv**2 / variance, variance


@kernel
def _tick(site: Any) -> None:
    """Learn from the sums of one tick."""
    tick_s = site.step_s * site.tick_samples
    _mix(site)
    total = surprise = 0.0
    for mode in range(_MODES):
        _predict(site, mode)
        misfit, variance = _correct(site, mode)
        # Student's t with 15 degrees of freedom, so that one wild sample does not decide.
        site.chances[0, mode] = site.chances[1, mode] / ((1 + misfit / 15) ** 8 * math.sqrt(variance))
        total += site.chances[0, mode]
        surprise += site.chances[0, mode] * min(misfit, 9.0)
    loss = log_rc = 0.0
    for mode in range(_MODES):
        site.chances[0, mode] /= total
        loss += site.chances[0, mode] * site.means[0, mode, _LOSS]
        log_rc += site.chances[0, mode] * site.means[0, mode, _LOG_RC]
    site.loss, site.log_rc = max(loss, 0.0), log_rc
    site.step_per_rc = site.step_s * math.exp(-log_rc)
    site.noise_uv2 *= 1 + (surprise / total - 1) * tick_s / _NOISE_S
    site.noise_uv2 = max(site.noise_uv2, 1e-4 * site.thermal_uv2)
    site.level_uv2 += (site.scalp_uv**2 - site.level_uv2) * tick_s / _LEVEL_S
    site.summed = 0
    site.disagreement_uv = site.by_loss = site.by_log_rc = site.scalp_uv = 0.0


@kernel
def _observe(site: Any, first: Samples, second: Samples, resistance_mohm: float) -> None:
    """Add one sample's disagreement to the tick, and how it would change with the contact."""
    k, kept = site.step_per_rc, 1 - site.loss
    gap_pa = _lag(site, 0, first[0] - second[0], first[1] - second[1], k)
    # The gap between the currents is mostly noise, and a slope taken from it would bias the resistance low.
    # Their sum predicts it, with noise that is independent of the disagreement's.
    across_uv = site.input_gap_mohm * (first[0] + second[0]) / 2
    lagged_uv = _lag(site, 1, across_uv, 0.0, k / kept)
    twice_uv = _lag(site, 2, lagged_uv, 0.0, k)
    share = 1 / site.tick_samples
    site.disagreement_uv += share * (first[2] - second[2] + resistance_mohm * gap_pa)
    site.by_loss -= share * lagged_uv / kept
    site.by_log_rc += share * site.loss * (lagged_uv - twice_uv)
    site.scalp_uv += share * (first[2] + second[2]) / 2
    site.summed += 1
    if site.summed == site.tick_samples:
        _tick(site)


@kernel
def _interrupt(site: Any, waiting: Samples) -> None:
    """After a fault the baseline is new, and the contact may be."""
    waiting[:] = 0.0
    site.lags[:] = 0.0
    for mode in range(_MODES):
        site.covariances[0, mode, _BASELINE, _BASELINE] += site.noise_uv2


@kernel
def _grade(site: Any, age_s: float, scalp_uv: float) -> int:
    if age_s < _SETTLE_S or site.loss > _OFF_LOSS or abs(scalp_uv) > _LARGEST_UV:
        return Grade.OFF.value
    if site.loss > _POOR_LOSS or site.noise_uv2 > _POOR_NOISE * site.thermal_uv2:
        return Grade.POOR.value
    return Grade.GOOD.value


@kernel
def _follow(
    sites: NDArray[np.void],
    waiting: Samples,
    currents: Samples,
    eeg_uv: Samples,
    grade: Flags,
    resistance_mohm: Samples,
) -> None:
    for index in range(len(sites)):
        site: Any = sites[index]
        for n in range(currents.shape[1]):
            first, second = currents[2 * index, n], currents[2 * index + 1, n]
            age_s = first[3]
            mohm = site.input_mohm * site.loss / (1 - site.loss)
            scalp_uv = 0.0
            if age_s > 0:
                if age_s == site.step_s:
                    _interrupt(site, waiting[index])
                for field in range(3):
                    waiting[index, site.position, field] = (first[field] + second[field]) / 2
                site.position = site.position + 1 if site.position + 1 < waiting.shape[1] else 0
                current, bow, electrode_uv = waiting[index, site.position]
                scalp_uv = electrode_uv + _lag(site, 3, mohm * current, mohm * bow, site.step_per_rc)
                _observe(site, first, second, mohm)
            eeg_uv[index, n] = min(max(scalp_uv, -_LARGEST_UV), _LARGEST_UV)
            grade[index, n] = _grade(site, age_s, scalp_uv)
            resistance_mohm[index, n] = mohm
