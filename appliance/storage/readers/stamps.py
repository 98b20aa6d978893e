"""Finds the rate and the gaps in a column of time stamps, a window at a time.

Stamps may be rounded, jittery, or shared by a burst of samples. All of that makes a stamp late for a
while, and then the stamps catch up. Only lost samples make every later stamp late.
"""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.errors import InputError
from appliance.stream import Samples

log = logging.getLogger(__name__)

_WINDOW = 32_768
_CONTEXT = 2048  # stamps on each side of a jump that show whether it lasts
_STRETCH = 512  # stamps among which one is taken to be on time
_MAX_DISORDER_S = 1.0
_MAX_RATE_CHANGE = 0.05
_SURE_S = 10.0  # Fewer uneven stamps than this cannot tell 250 Hz from 256 Hz.
_UNEVEN_DOUBT = 3.0  # Their fit rests on a few points, whose scatter understates its error.
_CRYSTAL_ERROR = 2e-4
_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048, 4000, 8000)


class _Fit(NamedTuple):
    period_s: float
    scatter_s: float
    samples: float
    is_steady: bool


class StampReader:
    """Give it every stamp with `add`, then call `finish`."""

    def __init__(self, path: Path) -> None:
        self.jumps_s: dict[int, float] = {}
        """The time that is missing ahead of each of these sample indices."""
        self._path = path
        self._indices = np.empty(0)
        self._times_s = np.empty(0)
        self._judged = 0
        self._fits: list[_Fit] = []

    def add(self, indices: Samples, times_s: Samples) -> None:
        known = ~np.isnan(times_s)
        self._indices = np.concatenate([self._indices, indices[known]])
        self._times_s = np.concatenate([self._times_s, times_s[known]])
        if len(self._times_s) >= _WINDOW:
            self._judge(len(self._times_s) - _CONTEXT)
            self._indices, self._times_s = self._indices[-4 * _CONTEXT :], self._times_s[-4 * _CONTEXT :]
            self._judged = 3 * _CONTEXT

    def finish(self, expected_hz: float | None = None) -> float | None:
        """The roundest rate that the stamps can stand for, or None if they are too few to tell."""
        if len(self._times_s) < 2 or (not self._fits and np.ptp(self._times_s) == 0):
            return None
        if expected_hz and not self._fits and self._bear_out(expected_hz):
            return expected_hz
        self._judge(len(self._times_s))
        periods_s, scatters_s, samples, are_steady = np.array(self._fits).T
        if np.ptp(periods_s) > _MAX_RATE_CHANGE * periods_s.min():
            raise self._uneven()
        rate_hz = 1 / float(np.average(periods_s, weights=samples))
        doubt_hz = rate_hz * max(float(scatters_s.sum() * rate_hz / samples.sum()), 1e-9)
        if not are_steady.all():
            doubt_hz *= _UNEVEN_DOUBT
        usual_hz = min(_USUAL_RATES_HZ, key=lambda usual: abs(usual - rate_hz))
        is_usual = abs(usual_hz - rate_hz) <= min(max(doubt_hz, _CRYSTAL_ERROR * rate_hz), 0.03 * rate_hz)
        found_hz = float(usual_hz) if is_usual else _rounded(rate_hz, min(doubt_hz, 0.01 * rate_hz))
        is_sure = is_usual and samples.sum() >= _SURE_S * rate_hz
        if not (are_steady.all() or is_sure or expected_hz):
            log.warning(
                "%s: the uneven time stamps suggest %.2f Hz. If you know the rate, give it with --rate HZ.",
                self._path,
                found_hz,
            )
        return found_hz

    def _bear_out(self, rate_hz: float) -> bool:
        """Whether a short run of uneven stamps strays from a rate by no more than its usual pauses."""
        steps_s = np.diff(self._times_s)
        if np.ptp(self._times_s) > _SURE_S or _steady_period(steps_s / np.diff(self._indices)):
            return False
        *_, second_s, pause_s = np.sort(np.append(steps_s, 0))
        if pause_s > _MAX_DISORDER_S or 0 < 2 * second_s < pause_s:
            return False  # One pause far beyond the rest may be a gap.
        return bool(np.ptp(self._times_s - self._indices / rate_hz) <= 3 * pause_s)

    def _judge(self, end: int) -> None:
        """Fit the window, and keep the jumps up to `end` that the last window left open."""
        indices, times_s = self._indices - self._indices[0], self._times_s - self._times_s[0]
        steps_s = np.diff(times_s)
        if steps_s.min() < -_MAX_DISORDER_S:
            before, after = self._times_s[steps_s.argmin() :][:2]
            raise InputError(
                f"{self._path}: the time goes back from {before:.3f} s to {after:.3f} s. "
                "Sort the rows by time, or split the file there."
            )
        steady = _steady_period(steps_s / np.diff(indices))
        period_s, tolerance_s = steady or _bursty_period(indices, times_s)
        if period_s < 1e-12:
            raise self._uneven()
        late_s = times_s - indices * period_s
        for at, jump_s in _remove_jumps(late_s, tolerance_s, is_steady=steady is not None):
            if self._judged <= at < end:
                self.jumps_s[int(self._indices[at])] = jump_s

        on_time = np.arange(len(late_s)) if steady else _earliest(late_s)
        offsets, late_s = indices[on_time] - indices[on_time].mean(), late_s[on_time]
        drift_s = float(np.sum(offsets * late_s) / np.sum(offsets**2))
        scatter_s = float(np.ptp(late_s - drift_s * offsets))
        if period_s + drift_s < 1e-12 or scatter_s > max(_MAX_RATE_CHANGE * indices[-1], 20) * period_s:
            raise self._uneven()
        self._fits.append(_Fit(period_s + drift_s, scatter_s, float(np.ptp(offsets)), steady is not None))

    def _uneven(self) -> InputError:
        return InputError(
            f"{self._path}: the time column does not rise at one steady rate. "
            "Correct it, or remove it and give --rate HZ."
        )


def _rounded(rate_hz: float, doubt_hz: float) -> float:
    return next((r for n in range(7) if abs((r := round(rate_hz, n)) - rate_hz) <= doubt_hz), rate_hz)


def _steady_period(steps_s: Samples) -> tuple[float, float] | None:
    """The period, and the least jump that counts, of stamps that never hurry to catch up."""
    usual_s = float(np.quantile(steps_s, 0.5, method="lower"))
    long = np.flatnonzero(steps_s > 1.51 * usual_s)
    if usual_s <= 0 or steps_s.min() < 0.49 * usual_s or len(long) > max(1, len(steps_s) / 4):
        return None
    if len(long) > 3 and np.ptp(np.diff(long)) <= 2 and steps_s.max() < 2.01 * usual_s:
        return None  # rounding, as of 960 Hz to whole milliseconds
    period_s = float(np.delete(steps_s, long).mean())
    # Jitter that shortens one step can lengthen another as much.
    return period_s, period_s * (0.5 if steps_s.min() > 0.7 * usual_s else 0.75)


def _bursty_period(indices: Samples, times_s: Samples) -> tuple[float, float]:
    """The same for any other stamps, judged by the least late one in each stretch."""
    lag = max(1, min(2 * _STRETCH, len(indices) // 4))
    period_s = float(np.median((times_s[lag:] - times_s[:-lag]) / (indices[lag:] - indices[:-lag])))
    for _ in range(3):
        on_time = _earliest(times_s - indices * period_s)
        spans_s, counts = np.diff(times_s[on_time]), np.diff(indices[on_time])
        slopes_s = spans_s / counts
        order = np.argsort(slopes_s)  # a median, in which near neighbours count for little
        period_s = float(slopes_s[order][np.searchsorted(np.cumsum(counts[order]), counts.sum() / 2)])
    noise_s = float(np.median(np.abs(spans_s - counts * period_s)))
    steps_s = np.diff(times_s)
    burst_s = float(np.median(steps_s[steps_s >= min(period_s, steps_s.max())]))
    return period_s, 1.5 * period_s + burst_s / 4 + 8 * noise_s


def _earliest(late_s: Samples) -> NDArray[np.intp]:
    """The place of the least late stamp in each stretch."""
    size = max(1, min(_STRETCH, len(late_s) // 6))
    count = len(late_s) // size
    within: NDArray[np.intp] = late_s[: count * size].reshape(count, size).argmin(axis=1)
    return within + np.arange(0, count * size, size)


def _remove_jumps(late_s: Samples, tolerance_s: float, is_steady: bool) -> list[tuple[int, float]]:
    """Take each lasting jump out of `late_s`, and return its place and size."""
    rises_s = np.diff(late_s)
    # The slope keeps stamps far ahead, where the period's error has added up, from hiding a jump.
    sloped_s = late_s + np.arange(len(late_s)) * tolerance_s / _CONTEXT
    lasting_s = np.minimum.accumulate(sloped_s[::-1])[::-1][1:] - sloped_s[:-1]
    places = np.flatnonzero((rises_s > tolerance_s) & (lasting_s > tolerance_s / 2)) + 1
    jumps = []
    for at in places.tolist():
        if not is_steady and rises_s[at : at + _STRETCH // 4].max(initial=0) > 2 * rises_s[at - 1]:
            continue  # a longer pause follows too soon to tell whether these stamps would have caught up
        jump_s = float(late_s[at : at + _CONTEXT].min() - late_s[max(0, at - _STRETCH) : at].min())
        may_yet_catch_up = not is_steady and len(late_s) - at < _STRETCH and jump_s < _MAX_DISORDER_S
        if jump_s > tolerance_s and not may_yet_catch_up:
            late_s[at:] -= jump_s
            jumps.append((at, jump_s))
    return jumps
