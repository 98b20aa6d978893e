"""Finds the rate and the gaps in a column of time stamps, a window at a time.

Even stamps tell when samples were taken. Uneven ones tell when they arrived: bursts, stalls and backlogs
make a stamp late for a while, and then the stamps catch up. Only lost samples make every later stamp late.
"""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.errors import InputError
from appliance.stream import MAX_RATE_HZ, MIN_RATE_HZ, Samples

log = logging.getLogger(__name__)

_WINDOW = 32_768
_CONTEXT = 4096  # stamps after a jump that show whether it lasts
_STRETCH = 512  # stamps among which one is taken to be on time
BURST_ROWS = 128  # no fewer than OpenBCI's dongle delivers at once
_MAX_DISORDER_S = 1.0
_MAX_RATE_CHANGE = 0.05
_KNOWN_RATE_PULL = 0.25  # Uneven stamps must be further than this from a known rate to overrule it.
_SURE_S = 10.0  # Fewer uneven stamps than this cannot tell 250 Hz from 256 Hz.
_CRYSTAL_ERROR = 2e-4
_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048, 4000, 8000)
_NOT_STEADY = "the time column does not rise at one steady rate"
_UNSURE = "%s: the uneven time stamps suggest %.2f Hz. If you know the rate, give it with --rate HZ."


class StampReader:
    """Give it every stamp with `add`, then call `finish`. `known_hz` are the rates that may be expected."""

    def __init__(self, path: Path, known_hz: Sequence[float] = ()) -> None:
        self.jumps_s: dict[int, float] = {}
        """The time that is missing ahead of each of these sample indices."""
        self.are_even = True
        self._path, self._known_hz = path, known_hz
        self._indices = self._times_s = np.empty(0)
        self._judged = 0
        self._fault = ""
        self._fits: list[tuple[float, float, float]] = []  # Each window's period, scatter and samples.

    def add(self, indices: Samples, times_s: Samples) -> None:
        known = ~np.isnan(times_s)
        self._indices = np.concatenate([self._indices, indices[known]])
        self._times_s = np.concatenate([self._times_s, times_s[known]])
        if len(self._times_s) >= _WINDOW:
            self._judge(len(self._times_s) - _CONTEXT)
            self._indices, self._times_s = self._indices[-2 * _CONTEXT :], self._times_s[-2 * _CONTEXT :]
            self._judged = _CONTEXT

    def finish(self, expected_hz: float | None = None) -> float | None:
        """A known rate that the stamps allow, or else the roundest. None if they cannot tell."""
        self._known_hz = (expected_hz,) if expected_hz else self._known_hz
        if self._fits or (len(self._times_s) > 1 and np.ptp(self._times_s) > 0):
            self._judge(len(self._times_s))
        periods_s, scatters_s, samples = np.array(self._fits).reshape(-1, 3).T
        if self._fits and np.ptp(periods_s) > _MAX_RATE_CHANGE * periods_s.min():
            self._fault = self._fault or _NOT_STEADY
        if self._fault and not self._known_hz:
            raise InputError(f"{self._path}: {self._fault}. Correct it, or give the rate with --rate HZ.")
        if self._fault:
            log.warning("%s: %s. The rows are taken in order, and may hide gaps.", self._path, self._fault)
        if not self._fits:
            return None
        rate_hz = 1 / float(np.average(periods_s, weights=samples))
        # The fit of uneven stamps rests on a few points, whose scatter understates its error.
        doubt = max(float(scatters_s.sum() * rate_hz / samples.sum()), 1e-9) * (1 if self.are_even else 3)
        is_short = samples.sum() < _SURE_S * rate_hz
        known = sorted((abs(rate_hz / hz - 1), float(hz)) for hz in self._known_hz)
        if known and not self.are_even and known[0][0] < _KNOWN_RATE_PULL:
            errors = [error for error, _ in known if error < max(doubt, 0.01) or (is_short and error < 0.1)]
            if not errors:
                log.warning("%s: taking %g Hz; its stamps suggest %.1f Hz.", self._path, known[0][1], rate_hz)
            elif len(errors) > 1:
                log.warning(_UNSURE, self._path, known[0][1])
            return known[0][1]
        error, found_hz = min((abs(hz / rate_hz - 1), float(hz)) for hz in _USUAL_RATES_HZ)
        if is_unusual := error > min(max(doubt, _CRYSTAL_ERROR), 0.03):
            near_hz = (round(rate_hz, digits) for digits in range(7))
            found_hz = next((hz for hz in near_hz if abs(hz / rate_hz - 1) <= min(doubt, 0.01)), rate_hz)
        is_unsure = not self.are_even and (is_unusual or is_short)
        if is_unsure and not expected_hz and MIN_RATE_HZ <= found_hz <= MAX_RATE_HZ:
            log.warning(_UNSURE, self._path, found_hz)
        return found_hz

    def _judge(self, end: int) -> None:
        """Fit the window, and keep the jumps up to `end` that the last window left open."""
        indices, times_s = self._indices - self._indices[0], self._times_s - self._times_s[0]
        steps_s = np.diff(times_s)
        if steps_s.min() < -_MAX_DISORDER_S:
            before, after = self._times_s[steps_s.argmin() :][:2]
            self._fault = f"the time goes back from {before:.3f} s to {after:.3f} s"
            times_s[1:] -= np.cumsum(np.where(steps_s < -_MAX_DISORDER_S, steps_s, 0))
        even = _even_period(np.diff(times_s) / np.diff(indices), self._known_hz)
        self.are_even &= even is not None
        period_s, tolerance_s = even or _arrival_period(indices, times_s, self._known_hz)
        if period_s < 1e-12:
            self._fault = _NOT_STEADY
            return
        late_s = times_s - indices * period_s
        jumps_s = dict(_remove_jumps(late_s, tolerance_s, is_even=even is not None))

        on_time = np.arange(len(late_s)) if even else _earliest(late_s)
        indices, late_s = indices[on_time] - indices[on_time].mean(), late_s[on_time]
        # What is still out of line, such as a backlog or a step of the clock, must not tilt the fit.
        if (is_stray := np.abs(np.diff(late_s)) > tolerance_s).any():
            late_s[1:] -= np.cumsum(np.diff(late_s) * is_stray)
        drift_s = float(np.sum(indices * late_s) / np.sum(indices**2))
        scatter_s, samples = float(np.ptp(late_s - drift_s * indices)), float(np.ptp(indices))
        unfitted = len(times_s) - np.diff(on_time)[~is_stray].sum()
        is_wild = unfitted > max(0.45 * len(times_s), 4 * _STRETCH) or -drift_s >= period_s
        if is_wild or scatter_s > max(_MAX_RATE_CHANGE * len(times_s), 20) * period_s:
            self._fault, drift_s, jumps_s = _NOT_STEADY, 0, {}
        self.jumps_s |= {int(self._indices[at]): s for at, s in jumps_s.items() if self._judged <= at < end}
        self._fits.append((period_s + drift_s, scatter_s, samples))


def _even_period(steps_s: Samples, known_hz: Sequence[float]) -> tuple[float, float] | None:
    """The period, and the least jump that counts, of stamps that never hurry to catch up."""
    usual_s = float(np.quantile(steps_s, 0.5, method="lower"))
    long = np.flatnonzero(steps_s > 1.51 * usual_s)
    if usual_s <= 0 or steps_s.min() < 0.49 * usual_s or len(long) > max(1, len(steps_s) / 4):
        return None
    if len(long) > 3 and np.ptp(np.diff(long)) <= 2 and steps_s.max() < 2.01 * usual_s:
        return None  # rounding, as of 960 Hz to whole milliseconds
    period_s = float(np.delete(steps_s, long).mean())
    run_s = period_s * len(steps_s) / (len(long) + 1)
    is_brief = len(long) > 1 and run_s < 0.15 and run_s / 4 < np.median(steps_s[long]) < 3
    is_fast = len(long) > 0 and period_s * max(known_hz, default=np.inf) < 0.95
    if (is_brief or is_fast) and not any(abs(period_s * hz - 1) < 0.01 for hz in known_hz):
        return None  # The steps within a burst are even too, but they are the computer's.
    # Jitter that shortens one step can lengthen another as much.
    return period_s, period_s * (0.5 if steps_s.min() > 0.7 * usual_s else 0.75)


def _arrival_period(indices: Samples, times_s: Samples, known_hz: Sequence[float]) -> tuple[float, float]:
    """The same for any other stamps, judged by the least late one in each stretch."""
    lag = max(1, min(2 * _STRETCH, len(indices) // 3))
    period_s = float(np.median((times_s[lag:] - times_s[:-lag]) / (indices[lag:] - indices[:-lag])))
    for _ in range(3):
        on_time = _earliest(times_s - indices * period_s)
        spans_s, counts = np.diff(times_s[on_time]), np.diff(indices[on_time])
        slopes_s = spans_s / counts
        # Stretches that bear out a known rate outweigh those with a stall or a loss.
        weights = counts * (1 + 9 * sum(np.abs(slopes_s * hz - 1) < 0.01 for hz in known_hz))
        period_s = float(np.quantile(slopes_s, 0.5, weights=weights, method="inverted_cdf"))
    noise_s = float(np.quantile(np.abs(spans_s - counts * period_s), 0.5, method="lower"))
    steps_s = np.diff(times_s)
    burst_s = float(np.quantile(steps_s[steps_s >= min(period_s, steps_s.max())], 0.5, method="lower"))
    return period_s, 1.5 * period_s + burst_s / 4 + 8 * noise_s


def _earliest(late_s: Samples) -> NDArray[np.intp]:
    """The place of the least late stamp in each stretch, of those that end a burst."""
    ends = np.flatnonzero(np.diff(late_s) > 0)
    ends = ends if len(ends) > 1 else np.arange(len(late_s))
    size = max(1, min(_STRETCH, len(late_s) // 8, (ends[-1] - ends[0]) // 2))
    stretches = np.split(ends, np.flatnonzero(np.diff(ends // size)) + 1)
    return np.array([places[late_s[places].argmin()] for places in stretches])


def _remove_jumps(late_s: Samples, tolerance_s: float, is_even: bool) -> Iterator[tuple[int, float]]:
    """Take each lasting jump out of `late_s`, and give its place and size."""
    rises_s = np.diff(late_s)
    if rises_s.max() <= tolerance_s:
        return
    # The slope keeps stamps far ahead, where the period's error has added up, from hiding a jump.
    sloped_s = late_s + np.arange(len(late_s)) * tolerance_s / _CONTEXT
    lasting_s = np.minimum.accumulate(sloped_s[::-1])[::-1][1:] - sloped_s[:-1]
    for at in (np.flatnonzero((rises_s > tolerance_s) & (lasting_s > tolerance_s / 2)) + 1).tolist():
        ahead_s = late_s[at : at + _CONTEXT]
        jump_s = float(ahead_s.min() - late_s[max(0, at - _STRETCH) : at].min())
        if not is_even and _may_catch_up(ahead_s, rises_s, at, jump_s, tolerance_s):
            continue
        if jump_s > tolerance_s:
            late_s[at:] -= jump_s
            rises_s[at - 1] -= jump_s
            yield at, jump_s


def _may_catch_up(ahead_s: Samples, rises_s: Samples, at: int, jump_s: float, tolerance_s: float) -> bool:
    """Whether uneven stamps may be late for another reason than a loss just here."""
    rise_s, least_s = rises_s[at - 1], ahead_s.min()
    if rises_s[at : at + BURST_ROWS].max(initial=0) > 2 * rise_s:
        return True  # A longer pause follows too soon to tell.
    if at <= BURST_ROWS and jump_s < 2 * tolerance_s:
        return True  # The first burst may be incomplete.
    level = np.flatnonzero(ahead_s < least_s + tolerance_s)
    if level[0] >= len(ahead_s) - BURST_ROWS:  # They may still be catching up where they end.
        return bool(jump_s < _MAX_DISORDER_S or ahead_s[0] - least_s > _MAX_DISORDER_S)
    # A backlog begins with a usual pause, and goes on growing.
    usual_s = rises_s[max(0, at - BURST_ROWS - 1) : at - 1].max(initial=0)
    return bool(np.ptp(level) < BURST_ROWS / 2 and rise_s < usual_s + tolerance_s)
