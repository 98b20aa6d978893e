"""Each night as a strip of its stages, on a shared axis. They are SVG, so any number fits any screen."""

import math
from itertools import groupby
from typing import NamedTuple

from appliance.analysis.sleep.pictures import COLOURS, tick_step_min
from appliance.analysis.trends.minutes import mean_minute, nearest, time_of_day
from appliance.analysis.trends.people import Night
from appliance.staging.epochs import EPOCH_S

_AFTER_WAKING_S = 3600  # A unit that was left running all day would squeeze every night.
_MOST_TICKS = 5.5
_COLOURS = {stage.letter: colour for stage, colour in COLOURS.items()}


class Run(NamedTuple):
    letter: str
    start_min: float
    length_min: float


class Strips(NamedTuple):
    length_min: float
    ticks: list[tuple[float, str]]
    """Each tick's minute on the axis, and its label."""
    rows: list[tuple[Night, dict[str, str]]]
    """The newest night first, each with an SVG path for each colour."""


def strips_of(nights: list[Night]) -> Strips:
    """Either all of the nights have a clock, or none has."""
    has_clock = nights[0].clock.start is not None
    centre = (
        mean_minute([night.minute_of_day(sum(_shown_s(night)) / 2) for night in nights]) if has_clock else 0
    )
    rows = [(night, _runs(night, centre)) for night in reversed(nights)]
    first = min(runs[0].start_min for _, runs in rows)
    end = max(runs[-1].start_min + runs[-1].length_min for _, runs in rows)
    step = tick_step_min(end - first, _MOST_TICKS)
    ticks = [
        (minute - first, time_of_day(minute) if has_clock else f"{minute / 60:g} h")
        for minute in range(math.ceil(first / step) * step, math.floor(end) + 1, step)
    ]
    return Strips(end - first, ticks, [(night, _paths(runs, first)) for night, runs in rows])


def _shown_s(night: Night) -> tuple[int, int]:
    summary = night.summary
    end_s = len(summary.stages) * EPOCH_S
    return summary.lights_off_s, min(end_s, (summary.woke_s or end_s) + _AFTER_WAKING_S)


def _runs(night: Night, centre: float) -> list[Run]:
    """A run lies at its time of day, so a change of summer time shows as a gap or an overlap."""
    first_s, end_s = _shown_s(night)
    clock, runs, at_s = night.clock, [], first_s
    half_min = (end_s - first_s) / 120
    first_min = nearest(night.minute_of_day(first_s) + half_min, centre) - half_min if clock.start else 0
    stages, has_change = night.summary.stages, clock.shift_s(end_s)
    for (letter, _), epochs in groupby(
        range(first_s, end_s, EPOCH_S), lambda s: (stages[s // EPOCH_S], has_change and clock.shift_s(s))
    ):
        length_s = EPOCH_S * len(list(epochs))
        passed_s = (at_s - first_s) * clock.pace + clock.shift_s(at_s) - clock.shift_s(first_s)
        runs.append(Run(letter, round(first_min + passed_s / 60, 3), length_s * clock.pace / 60))
        at_s += length_s
    return runs


def _paths(runs: list[Run], first_min: float) -> dict[str, str]:
    paths: dict[str, str] = {}
    for letter, start_min, length_min in runs:
        colour = _COLOURS[letter]
        paths[colour] = f"{paths.get(colour, '')}M{start_min - first_min:.1f} 0h{length_min:.1f}"
    return paths
