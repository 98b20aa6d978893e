"""Estimates a two-part electrode's contact from the disagreement between its channels.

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

# The rows of each filter's mean and covariance.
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

_SLOPE_ERROR = 0.15  # The slopes are taken at the guess, not at the truth.
_BASELINE_S = 1.0
_BASELINE_BY_NOISE_RAD_S = 0.3
_BASELINE_BY_JUMP = 0.6

_FILTER = np.dtype([("chance", "f8"), ("mean", "f8", _STATES), ("covariance", "f8", (_STATES, _STATES))])
TRACKER = np.dtype(
    [
        ("tick_s", "f8"),
        ("habits", _HABITS.dtype, _MODES),
        ("switches", "f8", (_MODES, _MODES)),
        ("filters", _FILTER, _MODES),
        ("mixed", _FILTER, _MODES),  # Where each filter starts the present tick.
        # What the filters say together.
        ("loss", "f8"),
        ("log_rc", "f8"),
        # Running powers of a tick's mean, which the caller keeps up to date.
        ("noise_uv2", "f8"),
        ("slope_uv2", "f8"),
    ]
)


def new_tracker(tick_s: float) -> NDArray[np.void]:
    """One `TRACKER` record, which is to learn once in each `tick_s`."""
    tracker, switches = np.zeros(1, TRACKER), _SWITCHES_PER_S * tick_s
    tracker["tick_s"] = tick_s
    tracker["habits"] = _HABITS
    tracker["switches"] = switches + np.diag(1 - switches.sum(axis=1))
    filters = tracker["filters"]
    filters["chance"] = _FIRST_CHANCES
    filters["mean"] = _FIRST_MEAN
    filters["covariance"] = np.diag(np.square(_FIRST_SPREAD))
    return tracker


@kernel
def learn(tracker: Any, disagreement_uv: float, by_loss: float, by_log_rc: float) -> float:
    """Take one tick's disagreement, and its slopes against the true contact.

    Give the innovation's power over what the filters expected, which averages 1 when `noise_uv2` is right.
    """
    _mix(tracker)
    filters = tracker.filters
    total = surprise = 0.0
    for mode in range(_MODES):
        _predict(tracker, mode)
        misfit, variance = _correct(tracker, mode, disagreement_uv, by_loss, by_log_rc)
        # Student's t with 15 degrees of freedom, so that one wild sample does not decide.
        filters[mode].chance = tracker.mixed[mode].chance / ((1 + misfit / 15) ** 8 * math.sqrt(variance))
        total += filters[mode].chance
        surprise += filters[mode].chance * min(misfit, 9.0)
    for mode in range(_MODES):
        filters[mode].chance /= total
    _combine(tracker)
    return surprise / total


@kernel
def restart_tracker(tracker: Any, noise_uv2: float) -> None:
    """After a fault, the steady filter bets on the same contact, and the rest start afresh."""
    tracker.noise_uv2, tracker.slope_uv2 = noise_uv2, 0.0
    for mode in range(_MODES):
        each = tracker.filters[mode]
        each.chance = (each.chance + _FIRST_CHANCES[mode]) / 2
        each.mean[_BASELINE] = 0.0
        if mode > 0:
            each.covariance[:] = 0.0
            for i in range(_STATES):
                each.mean[i] = _FIRST_MEAN[i]
                each.covariance[i, i] = _FIRST_SPREAD[i] ** 2
    _combine(tracker)


@kernel
def _mix(tracker: Any) -> None:
    """Start each filter from all of them, by the chance that the contact has just changed its habit."""
    filters, switches = tracker.filters, tracker.switches
    for to in range(_MODES):
        mixed, total = tracker.mixed[to], 0.0
        for old in range(_MODES):
            total += filters[old].chance * switches[old, to]
        mixed.chance = total
        for i in range(_STATES):
            mean = 0.0
            for old in range(_MODES):
                mean += filters[old].chance * switches[old, to] * filters[old].mean[i]
            mixed.mean[i] = mean / total
        for i in range(_STATES):
            for j in range(i + 1):
                covariance = 0.0
                for old in range(_MODES):
                    source = filters[old]
                    apart = (source.mean[i] - mixed.mean[i]) * (source.mean[j] - mixed.mean[j])
                    covariance += source.chance * switches[old, to] * (source.covariance[i, j] + apart)
                mixed.covariance[i, j] = mixed.covariance[j, i] = covariance / total


@kernel
def _predict(tracker: Any, mode: int) -> None:
    """Move one filter on by a tick."""
    mean, covariance, habit = tracker.mixed[mode].mean, tracker.mixed[mode].covariance, tracker.habits[mode]
    tick_s, loss = tracker.tick_s, max(mean[_LOSS], 0.0)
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
    covariance[_BASELINE, _BASELINE] += (_BASELINE_BY_JUMP * habit.loss) ** 2 * tick_s * tracker.slope_uv2
    covariance[_BASELINE, _BASELINE] += (_BASELINE_BY_NOISE_RAD_S * tick_s) ** 2 * tracker.noise_uv2


@kernel
def _correct(
    tracker: Any, mode: int, disagreement_uv: float, by_loss: float, by_log_rc: float
) -> tuple[float, float]:
    """Update one filter. Give the squared innovation in units of its variance, and that variance."""
    mean, covariance = tracker.mixed[mode].mean, tracker.mixed[mode].covariance
    new, new_covariance = tracker.filters[mode].mean, tracker.filters[mode].covariance
    expected_uv = by_loss * (mean[_LOSS] - tracker.loss) + by_log_rc * (mean[_LOG_RC] - tracker.log_rc)
    innovation_uv = disagreement_uv - expected_uv - mean[_BASELINE]
    cross = new  # Free until the new mean goes there.
    for i in range(_STATES):
        row = covariance[i]
        cross[i] = by_loss * row[_LOSS] + by_log_rc * row[_LOG_RC] + row[_BASELINE]
    variance = tracker.noise_uv2 + by_loss * cross[_LOSS] + by_log_rc * cross[_LOG_RC] + cross[_BASELINE]
    variance += _SLOPE_ERROR**2 * tracker.slope_uv2 * covariance[_LOSS, _LOSS]
    for i in range(_STATES):
        for j in range(_STATES):
            new_covariance[i, j] = covariance[i, j] - cross[i] * cross[j] / variance
    for i in range(_STATES):
        new[i] = mean[i] + cross[i] * innovation_uv / variance
    new[_LOSS] = min(max(new[_LOSS], _LOSS_RANGE[0]), _LOSS_RANGE[1])
    new[_LOG_RC] = min(max(new[_LOG_RC], _LOG_RC_RANGE[0]), _LOG_RC_RANGE[1])
    return innovation_uv**2 / variance, variance


@kernel
def _combine(tracker: Any) -> None:
    loss = log_rc = 0.0
    for mode in range(_MODES):
        each = tracker.filters[mode]
        loss += each.chance * each.mean[_LOSS]
        log_rc += each.chance * each.mean[_LOG_RC]
    tracker.loss, tracker.log_rc = max(loss, 0.0), log_rc
