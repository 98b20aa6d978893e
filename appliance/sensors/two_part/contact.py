"""The adaptive half of the reconstruction: follow the contact, and add the voltage lost across it.

The output weights each channel by the inverse of its noise. The tracker's slopes come from the plain mean of
the currents, which is that same weighting: a channel's noise grows with its resistance, as its current falls.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAGS, SAMPLES, bind, check_sizes
from appliance.dsp.kernel import kernel
from appliance.sensors.base import Reading
from appliance.sensors.two_part.amplifier import THERMAL_UV2_PER_OHM_HZ, Amplifier
from appliance.sensors.two_part.currents import NO_CURRENTS
from appliance.sensors.two_part.tracker import TRACKER, learn, new_tracker, restart_tracker
from appliance.stream import Flags, Grade, Samples

_TICK_S = 0.012
_DEAF_S = 0.2  # Shorter stretches between faults are not to be learnt from.
_NOISE_S = 3.0
_LEVEL_S = 0.3
_LEAST_NOISE, _FIRST_NOISE = 1e-3, 1.5  # Of thermal noise, in power.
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

# A low-pass by the contact's RC.
_LAG = np.dtype([("last", "f8"), ("out", "f8")])
# A sum over the present tick, and the slow parts that two high-passes take off its mean.
_SUM = np.dtype([("total", "f8"), ("slow", "f8"), ("slow_rest", "f8")])
# A sample of both channels, weighted, which waits for the look-ahead.
_WAITING = np.dtype([("current_pa", "f8"), ("bow_pa", "f8"), ("electrode_uv", "f8")])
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
        # The estimate, and what follows from it.
        ("tracker", TRACKER),
        ("resistance_mohm", "f8"),
        ("restored_mohm", "f8"),  # The resistance whose loss is added back.
        ("first_weight", "f8"),
        ("step_per_rc", "f8"),
        # Running powers, of a tick's mean.
        ("scalp_uv2", "f8"),
        ("disagreement_uv2", "f8"),
        ("larger_uv2", "f8"),  # At the electrodes of the larger input and of the smaller.
        ("smaller_uv2", "f8"),
        *((name, _LAG) for name in ("gap_lag", "once_lag", "twice_lag", "loss_lag")),
        *((name, _SUM) for name in ("gap_uv", "gap_pa", "once_uv", "twice_uv", "scalp_uv", "larger_uv")),
        ("summed", "i8"),
        ("position", "i8"),
    ]
)


class Contact:
    """Turns the currents into scalp µV, with a contact estimate that has seen `lookahead` samples more."""

    def __init__(self, pair: tuple[Amplifier, Amplifier], rate_hz: float, sites: int, lookahead: int) -> None:
        tick_samples = max(1, round(_TICK_S * rate_hz))
        tick_s = tick_samples / rate_hz
        both_ohm = pair[0].input_ohm + pair[1].input_ohm
        self._waiting = np.zeros((sites, lookahead + 1), _WAITING)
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
        state["tracker"] = new_tracker(tick_s)
        self.run = bind(_follow, (state, self._waiting), NO_CURRENTS, SAMPLES, FLAGS, SAMPLES)

    def process(self, currents: NDArray[np.void]) -> Reading:
        _, count = currents.shape  # Which refuses other dimensions, as the bound kernel does not.
        check_sizes(currents, 2 * len(self._sites))
        shape = len(self._sites), count
        eeg_uv, grade, resistance_mohm = np.empty(shape), np.empty(shape, np.uint8), np.empty(shape)
        self.run(np.ascontiguousarray(currents, NO_CURRENTS.dtype), eeg_uv, grade, resistance_mohm)
        return Reading(eeg_uv, grade, resistance_mohm)


@kernel
def _lag(lag: Any, value: float, bow: float, k: float) -> float:
    """Low-pass with a time constant of 1/k samples, to fourth order: the trapezoid rule warps too much."""
    last, out = lag.last, lag.out
    out += (k * ((value + last) / 2 + bow - out) + k * k / 12 * (value - last)) / (1 + k / 2 + k * k / 12)
    lag.last, lag.out = value, out
    return float(out)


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
    corners = math.pi * math.exp(site.tracker.log_rc) / site.tick_s
    noisy_mohm = mohm * math.atan(corners) / corners
    noise_mohm = _noise_mohm(site, 0, noisy_mohm) + _noise_mohm(site, 1, noisy_mohm)
    expected_uv2 = _NOISE_SLACK * site.thermal_uv2 * noise_mohm / (2 * input_mohm)
    excess = (site.tracker.noise_uv2 / expected_uv2) ** 2
    return float(max((input_mohm + mohm) / max(excess, 1.0) - input_mohm, input_mohm))


@kernel
def _adopt_estimate(site: Any) -> None:
    loss = site.tracker.loss
    site.resistance_mohm = site.input_mohm * loss / (1 - loss)
    site.step_per_rc = site.step_s * math.exp(-site.tracker.log_rc)
    first = _noise_mohm(site, 0, _CONTACT_NOISE_SHARE * site.resistance_mohm)
    second = _noise_mohm(site, 1, _CONTACT_NOISE_SHARE * site.resistance_mohm)
    site.first_weight = second / (first + second)
    site.restored_mohm = _believable_mohm(site)


@kernel
def _has_no_signal(site: Any) -> bool:
    noise_share = site.first_weight * (1 - site.first_weight)
    return bool(site.scalp_uv2 < _OFF_LEVEL * noise_share * max(site.disagreement_uv2, site.thermal_uv2))


@kernel
def _take_mean(summed: Any, samples: int, share: float) -> float:
    """Give the tick's mean after two high-passes, and start a new sum."""
    mean = summed.total / samples - summed.slow
    summed.slow += share * mean
    mean -= summed.slow_rest
    summed.slow_rest += share * mean
    summed.total = 0.0
    return float(mean)


@kernel
def _tick(site: Any, age_s: float) -> None:
    """Update the running powers with the tick's means, and let the tracker learn from them."""
    tracker, samples = site.tracker, site.tick_samples
    drift_rad_s = min(abs(site.scalp_uv.slow) / _DRIFT_UV_PER_RAD_S, 10.0)
    share = max(_CORNER_TIMES_AGE / (age_s + 0.3), drift_rad_s, _LAST_CORNER_RAD_S) * site.tick_s
    gap_uv = _take_mean(site.gap_uv, samples, share)
    gap_pa = _take_mean(site.gap_pa, samples, share)
    once_uv = _take_mean(site.once_uv, samples, share)
    twice_uv = _take_mean(site.twice_uv, samples, share)
    scalp_uv = _take_mean(site.scalp_uv, samples, share)
    larger_uv = _take_mean(site.larger_uv, samples, share)
    site.summed = 0
    disagreement_uv = gap_uv + site.resistance_mohm * gap_pa
    by_loss = -once_uv / (1 - tracker.loss)
    share = site.tick_s / _LEVEL_S
    tracker.slope_uv2 += share * (by_loss**2 - tracker.slope_uv2)
    site.scalp_uv2 += share * (scalp_uv**2 - site.scalp_uv2)
    site.disagreement_uv2 += share * (disagreement_uv**2 - site.disagreement_uv2)
    smaller_uv = larger_uv + math.copysign(1.0, site.input_gap_mohm) * gap_uv
    site.larger_uv2 += share * (larger_uv**2 - site.larger_uv2)
    site.smaller_uv2 += share * (smaller_uv**2 - site.smaller_uv2)
    if age_s > _DEAF_S:
        surprise = learn(tracker, disagreement_uv, by_loss, tracker.loss * (once_uv - twice_uv))
        _adopt_estimate(site)
        tracker.noise_uv2 *= 1 + (surprise - 1) * site.tick_s / _NOISE_S
        # A lifted electrode is quiet. Filters that had learnt that would leap at the noise of its return.
        least = _FIRST_NOISE if _has_no_signal(site) else _LEAST_NOISE
        tracker.noise_uv2 = max(tracker.noise_uv2, least * site.thermal_uv2)


@kernel
def _observe(site: Any, first: Any, second: Any, scalp_uv: float) -> None:
    """Add one sample to the tick's sums."""
    k = site.step_per_rc
    site.gap_uv.total += first.electrode_uv - second.electrode_uv
    gap_pa, gap_bow_pa = first.current_pa - second.current_pa, first.bow_pa - second.bow_pa
    site.gap_pa.total += _lag(site.gap_lag, gap_pa, gap_bow_pa, k)
    # The gap between the currents is mostly noise, and slopes taken from it would bias the resistance low.
    # Their sum predicts it, with noise that is independent of the disagreement's.
    across_uv = site.input_gap_mohm * (first.current_pa + second.current_pa) / 2
    once_uv = _lag(site.once_lag, across_uv, 0.0, k / (1 - site.tracker.loss))
    site.once_uv.total += once_uv
    site.twice_uv.total += _lag(site.twice_lag, once_uv, 0.0, k)
    site.scalp_uv.total += scalp_uv
    site.larger_uv.total += second.electrode_uv if site.input_gap_mohm > 0 else first.electrode_uv
    site.summed += 1
    if site.summed == site.tick_samples:
        _tick(site, first.age_s)


@kernel
def _restore(site: Any, waiting: Any, first: Any, second: Any) -> float:
    """Queue one sample, and give the scalp's voltage for the oldest."""
    weight, newest = site.first_weight, waiting[site.position]
    newest.current_pa = weight * first.current_pa + (1 - weight) * second.current_pa
    newest.bow_pa = weight * first.bow_pa + (1 - weight) * second.bow_pa
    newest.electrode_uv = weight * first.electrode_uv + (1 - weight) * second.electrode_uv
    site.position = site.position + 1 if site.position + 1 < len(waiting) else 0
    oldest, mohm = waiting[site.position], site.restored_mohm
    lost_uv = _lag(site.loss_lag, mohm * oldest.current_pa, mohm * oldest.bow_pa, site.step_per_rc)
    return float(oldest.electrode_uv + lost_uv)


@kernel
def _restart(site: Any, waiting: Any) -> None:
    """Forget the signal from before a fault. The contact may be the same, or a new one."""
    for n in range(len(waiting)):
        waiting[n].current_pa = waiting[n].bow_pa = waiting[n].electrode_uv = 0.0
    for lag in (site.gap_lag, site.once_lag, site.twice_lag, site.loss_lag):
        lag.last = lag.out = 0.0
    for each in (site.gap_uv, site.gap_pa, site.once_uv, site.twice_uv, site.scalp_uv, site.larger_uv):
        each.total = each.slow = each.slow_rest = 0.0
    site.summed = 0
    site.scalp_uv2 = site.disagreement_uv2 = site.larger_uv2 = site.smaller_uv2 = 0.0
    restart_tracker(site.tracker, _FIRST_NOISE * site.thermal_uv2)
    _adopt_estimate(site)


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
    sites: Any, waiting: Any, currents: Any, eeg_uv: Samples, grade: Flags, resistance_mohm: Samples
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
