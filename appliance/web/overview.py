"""A recording's band powers, thinned to as many points as a plot can show. It must not import numpy."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

MAX_POINTS = 400
_MAX_BANDS = 16
_POWER = " (uV^2)"


class _Sums(NamedTuple):
    """The sums over the rows that make one point."""

    rows: int
    time_s: float
    log_powers: list[float]


def overview_of(rows: Iterator[list[str]]) -> dict[str, object] | None:
    """The first site's powers in bands.csv, as geometric means, which one artefact cannot swamp."""
    titles = list(itertools.takewhile(lambda title: title.endswith(_POWER), next(rows, [])[1:][:_MAX_BANDS]))
    if not titles:
        return None
    points: list[_Sums] = []
    rows_per_point = 1
    for sums in filter(None, (_parse(row, len(titles)) for row in rows)):
        if points and points[-1].rows < rows_per_point:
            sums = _added(points.pop(), sums)
        elif len(points) == MAX_POINTS:
            points, rows_per_point = list(map(_added, points[::2], points[1::2])), 2 * rows_per_point
        points.append(sums)
    sites, _, bands = zip(*(title.removesuffix(_POWER).rpartition(" ") for title in titles), strict=True)
    return {
        "site": sites[0],
        "times_s": [round(point.time_s / point.rows, 1) for point in points],
        "bands": {
            band: [float(f"{math.exp(point.log_powers[at] / point.rows):.4g}") for point in points]
            for at, band in enumerate(bands)
        },
    }


def _parse(row: list[str], band_count: int) -> _Sums | None:
    """Gives None for a row with a value that is missing or absurd."""
    try:
        time_s, log_powers = float(row[0]), [math.log(float(row[1 + at])) for at in range(band_count)]
    except (ValueError, IndexError):
        return None
    is_sane = abs(time_s) < 1e15 and all(abs(each) < 100 for each in log_powers)
    return _Sums(1, time_s, log_powers) if is_sane else None


def _added(first: _Sums, second: _Sums) -> _Sums:
    log_powers = [one + other for one, other in zip(first.log_powers, second.log_powers, strict=True)]
    return _Sums(first.rows + second.rows, first.time_s + second.time_s, log_powers)
