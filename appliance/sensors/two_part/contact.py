"""The adaptive half of the reconstruction: follow the contact, and add the voltage lost across it.

For a guessed contact, each channel gives its own scalp voltage. At the true contact they differ by white
noise alone, so their difference is the innovation of a Kalman filter. How fast a contact changes is unknown
too: one filter runs for each of several habits, and they are mixed by how well each has predicted
(interacting multiple models).

The output weights each channel by the inverse of its noise. The tracker's slopes come from the plain mean of
the currents, which is that same weighting: a channel's noise grows with its resistance, as its current falls.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAGS, SAMPLES, bind
from appliance.dsp.kernel import kernel
from appliance.sensors.base import Reading
from appliance.sensors.two_part.amplifier import THERMAL_UV2_PER_OHM_HZ, Amplifier
from appliance.sensors.two_part.currents import NO_CURRENTS
from appliance.stream import Flags, Grade, Samples

# What the filters estimate.
_LOSS = 0
"""R / (R + input resistance). The disagreement is nearly linear in this, however far off the guess."""
_TREND = 1
"""Growth of log R each second."""
_LOG_RC = 2
_BASELINE = 3
"""The slow part of the disagreement in µV, which says nothing of the contact."""
_STATES = 4

# Each habit's random walks, as the standard deviation after a second, and how long it keeps a trend.
_HABITS = np.array(
    [
        (0.0, 0.003, 0.0, 0.01, 0.1),  # Steady.
        (0.0, 0.03, 0.035, 0.02, 8.0),  # Drifting.
        (0.03, 0.15, 0.0, 0.1, 1.0),  # Restless.
        (0.5, 0.0, 0.0, 0.3, 0.1),  # Jumping.
    ],
    [("loss", "f8"), ("log_r", "f8"), ("trend", "f8"), ("log_rc", "f8"), ("trend_s", "f8")],
)
_MODES = len(_HABITS)
# From the row's habit to the column's.
_SWITCHES_PER_S = np.array(
    [
        [0.0, 0.0004, 0.0003, 0.0002],
        [0.005, 0.0, 0.02, 0.012],
        [0.05, 0.05, 0.0, 0.1],
        [0.15, 2.0, 2.0, 0.0],
    ]
)
_FIRST_CHANCES = (0.93, 0.04, 0.03, 0.0)
_FIRST_MEAN = (0.25, 0.0, math.log(0.01), 0.0)
_FIRST_SPREAD = (0.16, 0.05, 0.7, 0.0)
_LOSS_RANGE = (-0.05, 0.93)  # A little below zero, or noise would bias a good contact high.
_LOG_RC_RANGE = (math.log(0.0005), math.log(0.2))

_TICK_S = 0.012
_DEAF_S = 0.2  # Shorter stretches between faults are not to be learnt from.
_NOISE_S = 3.0
_LEVEL_S = 0.3
_LEAST_NOISE = 1e-3  # Of thermal noise, in power.
_SLOPE_ERROR = 0.15  # The slopes are taken at the guess, not at the truth.
_BASELINE_S = 1.0
_BASELINE_BY_NOISE_RAD_S = 0.3
_BASELINE_BY_JUMP = 0.6
_CONTACT_NOISE_SHARE = 0.7  # In the EEG's band. The contact's capacitance shunts the rest.
_NOISE_SLACK = 1.2  # A board may have this much more noise power than its resistors make.

# The filters listen above a corner, which is higher while the offset is being found or the signal drifts.
_LAST_CORNER_RAD_S = 1.2
_CORNER_TIMES_AGE = 14.0
_DRIFT_UV_PER_RAD_S = 30.0

# Grades.
_OFF_TIMES_POOR = 9.0  # In resistance.
_POOR_NOISE = 25.0  # Of thermal noise, in power.
_OFF_LEVEL = 2.4  # The output's power, over what the disagreement or thermal noise would put in it.
# The power at the larger input, over that at the smaller. No contact that both share puts it below 1.
_POOR_BALANCE = 0.5
_OFF_BALANCE = 0.2
_SETTLE_S = 0.5
_LARGEST_UV = 5000.0

_SITE = np.dtype(
    [
        # Fixed.
        ("step_s", "f8"),
        ("tick_s", "f8"),
        ("tick_samples", "i8"),
        ("input_mohm", "f8"),
        ("input_gap_mohm", "f8"),
        ("poor_mohm", "f8"),
        ("inputs_mohm", "f8", 2),
        ("feedbacks_mohm", "f8", 2),
        ("thermal_uv2", "f8"),
        ("habits", _HABITS.dtype, _MODES),
        ("switches", "f8", (_MODES, _MODES)),
        # The filters, before and after mixing, and what they say together.
        ("chances", "f8", (2, _MODES)),
        ("means", "f8", (2, _MODES, _STATES)),
        ("covariances", "f8", (2, _MODES, _STATES, _STATES)),
        ("loss", "f8"),
        ("resistance_mohm", "f8"),
        ("restored_mohm", "f8"),  # The resistance whose loss is added back.
        ("first_weight", "f8"),
        ("log_rc", "f8"),
        ("step_per_rc", "f8"),
        # Running powers, of a tick's mean.
        ("noise_uv2", "f8"),
        ("slope_uv2", "f8"),
        ("scalp_uv2", "f8"),
        ("disagreement_uv2", "f8"),
        ("larger_uv2", "f8"),  # At the electrodes of the larger input and of the smaller.
        ("smaller_uv2", "f8"),
        # Low-passes by the contact's RC, sums over the present tick, and the sums' slow parts.
        ("lags", "f8", (4, 2)),
        ("summed", "i8"),
        ("sums", "f8", 6),
        ("slows", "f8", (6, 2)),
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
        state["tick_s"] = tick_s
        state["input_mohm"] = both_ohm / 2e6
        state["input_gap_mohm"] = (pair[1].input_ohm - pair[0].input_ohm) / 1e6
        state["poor_mohm"] = math.sqrt(pair[0].input_ohm * pair[1].input_ohm) / 1e6
        state["thermal_uv2"] = THERMAL_UV2_PER_OHM_HZ * both_ohm / (2 * tick_s)
        state["inputs_mohm"] = [each.input_ohm / 1e6 for each in pair]
        state["feedbacks_mohm"] = [each.feedback_ohm / 1e6 for each in pair]
        state["habits"] = _HABITS
        state["switches"] = switches + np.diag(1 - switches.sum(axis=1))
        state["chances"] = _FIRST_CHANCES
        state["means"] = _FIRST_MEAN
        state["covariances"] = np.diag(np.square(_FIRST_SPREAD))
        self.run = bind(_follow, (state, self._waiting), NO_CURRENTS, SAMPLES, FLAGS, SAMPLES)

    def process(self, currents: NDArray[np.void]) -> Reading:
        _, count = currents.shape  # Which refuses other dimensions, as the bound kernel does not.
        shape = len(self._sites), count
        eeg_uv, grade, resistance_mohm = np.empty(shape), np.empty(shape, np.uint8), np.empty(shape)
        self.run(np.ascontiguousarray(currents, NO_CURRENTS.dtype), eeg_uv, grade, resistance_mohm)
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
    """Move one filter on by a tick."""
    mean, covariance, habit = site.means[1, mode], site.covariances[1, mode], site.habits[mode]
    tick_s, loss = site.tick_s, max(mean[_LOSS], 0.0)
    # The small addition lets a drift start from a perfect contact.
    loss_per_log_r = (loss + 0.02) * (1 - loss)
    push = loss_per_log_r * tick_s
    trend_kept, baseline_kept = 1 - tick_s / habit.trend_s, 1 - tick_s / _BASELINE_S
    mean[_LOSS] += push * mean[_TREND]
    mean[_TREND] *= trend_kept
    mean[_BASELINE] *= baseline_kept
    for i in range(_STATES):
        covariance[_LOSS, i] += push * covariance[_TREND, i]
        covariance[_TREND, i] *= trend_kept
        covariance[_BASELINE, i] *= baseline_kept
    for i in range(_STATES):
        covariance[i, _LOSS] += push * covariance[i, _TREND]
        covariance[i, _TREND] *= trend_kept
        covariance[i, _BASELINE] *= baseline_kept
    # Doubt has a ceiling, however long nothing is learnt.
    if covariance[_LOSS, _LOSS] < 0.125:
        walk = (habit.loss * (1 - 0.9 * loss)) ** 2 + (habit.log_r * loss_per_log_r) ** 2
        covariance[_LOSS, _LOSS] += walk * tick_s
    if covariance[_LOG_RC, _LOG_RC] < _FIRST_SPREAD[_LOG_RC] ** 2:
        covariance[_LOG_RC, _LOG_RC] += habit.log_rc**2 * tick_s
    covariance[_TREND, _TREND] += habit.trend**2 * tick_s
    # A jump leaves a tail in the high-passed disagreement.
    covariance[_BASELINE, _BASELINE] += (_BASELINE_BY_JUMP * habit.loss) ** 2 * tick_s * site.slope_uv2
    covariance[_BASELINE, _BASELINE] += (_BASELINE_BY_NOISE_RAD_S * tick_s) ** 2 * site.noise_uv2


@kernel
def _correct(
    site: Any, mode: int, disagreement_uv: float, by_loss: float, by_log_rc: float
) -> tuple[float, float]:
    """Update one filter. Give the squared innovation in units of its variance, and that variance."""
    mean, covariance, new = site.means[1, mode], site.covariances[1, mode], site.means[0, mode]
    expected_uv = by_loss * (mean[_LOSS] - site.loss) + by_log_rc * (mean[_LOG_RC] - site.log_rc)
    innovation_uv = disagreement_uv - expected_uv - mean[_BASELINE]
    cross = new  # Free until the new mean goes there.
    for i in range(_STATES):
        row = covariance[i]
        cross[i] = by_loss * row[_LOSS] + by_log_rc * row[_LOG_RC] + row[_BASELINE]
    variance = site.noise_uv2 + by_loss * cross[_LOSS] + by_log_rc * cross[_LOG_RC] + cross[_BASELINE]
    variance += _SLOPE_ERROR**2 * site.slope_uv2 * covariance[_LOSS, _LOSS]
    for i in range(_STATES):
        for j in range(_STATES):
            site.covariances[0, mode, i, j] = covariance[i, j] - cross[i] * cross[j] / variance
    for i in range(_STATES):
        new[i] = mean[i] + cross[i] * innovation_uv / variance
    new[_LOSS] = min(max(new[_LOSS], _LOSS_RANGE[0]), _LOSS_RANGE[1])
    new[_LOG_RC] = min(max(new[_LOG_RC], _LOG_RC_RANGE[0]), _LOG_RC_RANGE[1])
    return innovation_uv**2 / variance, variance


@kernel
def _noise_mohm(site: Any, half: int, contact_mohm: float) -> float:
    """The resistance whose thermal noise equals a channel's, as seen from the scalp."""
    series_mohm = site.inputs_mohm[half] + contact_mohm
    return float(series_mohm + series_mohm**2 / site.feedbacks_mohm[half])


@kernel
def _believable_mohm(site: Any) -> float:
    """Unequal halves can pass for a very poor contact, whose correction would multiply the signal.

    It would multiply the noise too, past what such a contact makes. So that excess is taken off the gain,
    as far down as a doubling.
    """
    mohm, input_mohm = site.resistance_mohm, site.input_mohm
    if mohm <= input_mohm:
        return float(mohm)
    # The contact's capacitance shunts its noise above a corner, which a tick's band passes this many times.
    corners = math.pi * math.exp(site.log_rc) / site.tick_s
    noisy_mohm = mohm * math.atan(corners) / corners
    noise_mohm = _noise_mohm(site, 0, noisy_mohm) + _noise_mohm(site, 1, noisy_mohm)
    excess = (site.noise_uv2 / (_NOISE_SLACK * site.thermal_uv2 * noise_mohm / (2 * input_mohm))) ** 2
    return float(max((input_mohm + mohm) / max(excess, 1.0) - input_mohm, input_mohm))


@kernel
def _combine(site: Any) -> None:
    loss = log_rc = 0.0
    for mode in range(_MODES):
        loss += site.chances[0, mode] * site.means[0, mode, _LOSS]
        log_rc += site.chances[0, mode] * site.means[0, mode, _LOG_RC]
    site.loss, site.log_rc = max(loss, 0.0), log_rc
    site.resistance_mohm = site.input_mohm * site.loss / (1 - site.loss)
    site.step_per_rc = site.step_s * math.exp(-log_rc)
    first = _noise_mohm(site, 0, _CONTACT_NOISE_SHARE * site.resistance_mohm)
    second = _noise_mohm(site, 1, _CONTACT_NOISE_SHARE * site.resistance_mohm)
    site.first_weight = second / (first + second)
    site.restored_mohm = _believable_mohm(site)


@kernel
def _has_no_signal(site: Any) -> bool:
    noise_share = site.first_weight * (1 - site.first_weight)
    return bool(site.scalp_uv2 < _OFF_LEVEL * noise_share * max(site.disagreement_uv2, site.thermal_uv2))


@kernel
def _learn(site: Any, disagreement_uv: float, by_loss: float, by_log_rc: float) -> None:
    """Take one tick's disagreement, and its slopes against the true contact."""
    _mix(site)
    total = surprise = 0.0
    for mode in range(_MODES):
        _predict(site, mode)
        misfit, variance = _correct(site, mode, disagreement_uv, by_loss, by_log_rc)
        # Student's t with 15 degrees of freedom, so that one wild sample does not decide.
        site.chances[0, mode] = site.chances[1, mode] / ((1 + misfit / 15) ** 8 * math.sqrt(variance))
        total += site.chances[0, mode]
        surprise += site.chances[0, mode] * min(misfit, 9.0)
    for mode in range(_MODES):
        site.chances[0, mode] /= total
    _combine(site)
    site.noise_uv2 *= 1 + (surprise / total - 1) * site.tick_s / _NOISE_S
    # A lifted electrode is quiet. Filters that had learnt that would leap at the noise of its return.
    least = 1.5 if _has_no_signal(site) else _LEAST_NOISE
    site.noise_uv2 = max(site.noise_uv2, least * site.thermal_uv2)


@kernel
def _tick(site: Any, age_s: float) -> None:
    """High-pass the sums, learn from them, and start new ones."""
    drift_rad_s = min(abs(site.slows[4, 0]) / _DRIFT_UV_PER_RAD_S, 10.0)
    share = max(_CORNER_TIMES_AGE / (age_s + 0.3), drift_rad_s, _LAST_CORNER_RAD_S) * site.tick_s
    for i in range(len(site.sums)):
        site.sums[i] /= site.tick_samples
        for pole in range(2):
            site.sums[i] -= site.slows[i, pole]
            site.slows[i, pole] += share * site.sums[i]
    gap_uv, gap_pa, lagged_uv, twice_uv, scalp_uv, larger_uv = site.sums
    site.sums[:] = 0.0
    site.summed = 0
    disagreement_uv = gap_uv + site.resistance_mohm * gap_pa
    by_loss = -lagged_uv / (1 - site.loss)
    share = site.tick_s / _LEVEL_S
    site.slope_uv2 += share * (by_loss**2 - site.slope_uv2)
    site.scalp_uv2 += share * (scalp_uv**2 - site.scalp_uv2)
    site.disagreement_uv2 += share * (disagreement_uv**2 - site.disagreement_uv2)
    smaller_uv = larger_uv + math.copysign(1.0, site.input_gap_mohm) * gap_uv
    site.larger_uv2 += share * (larger_uv**2 - site.larger_uv2)
    site.smaller_uv2 += share * (smaller_uv**2 - site.smaller_uv2)
    if age_s > _DEAF_S:
        _learn(site, disagreement_uv, by_loss, site.loss * (lagged_uv - twice_uv))


@kernel
def _observe(site: Any, first: Any, second: Any, scalp_uv: float) -> None:
    """Add one sample to the tick's sums."""
    k = site.step_per_rc
    site.sums[0] += first.electrode_uv - second.electrode_uv
    site.sums[1] += _lag(site, 0, first.current_pa - second.current_pa, first.bow_pa - second.bow_pa, k)
    # The gap between the currents is mostly noise, and slopes taken from it would bias the resistance low.
    # Their sum predicts it, with noise that is independent of the disagreement's.
    across_uv = site.input_gap_mohm * (first.current_pa + second.current_pa) / 2
    lagged_uv = _lag(site, 1, across_uv, 0.0, k / (1 - site.loss))
    site.sums[2] += lagged_uv
    site.sums[3] += _lag(site, 2, lagged_uv, 0.0, k)
    site.sums[4] += scalp_uv
    site.sums[5] += second.electrode_uv if site.input_gap_mohm > 0 else first.electrode_uv
    site.summed += 1
    if site.summed == site.tick_samples:
        _tick(site, first.age_s)


@kernel
def _restore(site: Any, waiting: Samples, first: Any, second: Any) -> float:
    """Queue one sample, and give the scalp's voltage for the oldest."""
    weight = site.first_weight
    waiting[site.position, 0] = weight * first.current_pa + (1 - weight) * second.current_pa
    waiting[site.position, 1] = weight * first.bow_pa + (1 - weight) * second.bow_pa
    waiting[site.position, 2] = weight * first.electrode_uv + (1 - weight) * second.electrode_uv
    site.position = site.position + 1 if site.position + 1 < len(waiting) else 0
    current_pa, bow_pa, electrode_uv = waiting[site.position]
    mohm = site.restored_mohm
    return float(electrode_uv + _lag(site, 3, mohm * current_pa, mohm * bow_pa, site.step_per_rc))


@kernel
def _restart(site: Any, waiting: Samples) -> None:
    """Forget the signal from before a fault. The contact may be the same, or a new one."""
    waiting[:] = 0.0
    site.lags[:] = 0.0
    site.sums[:] = 0.0
    site.slows[:] = 0.0
    site.summed = 0
    site.scalp_uv2 = site.disagreement_uv2 = site.larger_uv2 = site.smaller_uv2 = site.slope_uv2 = 0.0
    site.noise_uv2 = 1.5 * site.thermal_uv2
    for mode in range(_MODES):
        site.chances[0, mode] = (site.chances[0, mode] + _FIRST_CHANCES[mode]) / 2
        site.means[0, mode, _BASELINE] = 0.0
    # The steady filter bets on the same one, and the rest start afresh.
    site.covariances[0, 1:] = 0.0
    for mode in range(1, _MODES):
        for i in range(_STATES):
            site.means[0, mode, i] = _FIRST_MEAN[i]
            site.covariances[0, mode, i, i] = _FIRST_SPREAD[i] ** 2
    _combine(site)


@kernel
def _grade(site: Any, age_s: float, scalp_uv: float) -> int:
    # The larger input has little weight, so the output would not show that its half is lifted or dead.
    is_dead = site.larger_uv2 < _OFF_BALANCE * site.smaller_uv2
    is_lifted = site.resistance_mohm > _OFF_TIMES_POOR * site.poor_mohm
    if age_s < _SETTLE_S or _has_no_signal(site) or is_dead or is_lifted or abs(scalp_uv) > _LARGEST_UV:
        return Grade.OFF.value
    is_uneven = site.larger_uv2 < _POOR_BALANCE * site.smaller_uv2
    is_noisy = site.disagreement_uv2 > _POOR_NOISE * site.thermal_uv2
    if site.resistance_mohm > site.poor_mohm or is_uneven or is_noisy:
        return Grade.POOR.value
    return Grade.GOOD.value


@kernel
def _follow(
    sites: Any, waiting: Samples, currents: Any, eeg_uv: Samples, grade: Flags, resistance_mohm: Samples
) -> None:
    for index in range(len(sites)):
        site = sites[index]
        for n in range(currents.shape[1]):
            first, second = currents[2 * index, n], currents[2 * index + 1, n]
            scalp_uv = 0.0
            if first.age_s == site.step_s:
                _restart(site, waiting[index])
            if first.age_s > 0:
                scalp_uv = _restore(site, waiting[index], first, second)
                _observe(site, first, second, scalp_uv)
            eeg_uv[index, n] = min(max(scalp_uv, -_LARGEST_UV), _LARGEST_UV)
            grade[index, n] = _grade(site, first.age_s, scalp_uv)
            resistance_mohm[index, n] = site.resistance_mohm
