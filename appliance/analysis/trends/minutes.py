"""Times of day as minutes from midnight, averaged round the clock's face."""

import math
from statistics import median

DAY_MIN = 24 * 60


def mean_minute(minutes: list[float]) -> float:
    """The mean of times of day, taken round the clock's face."""
    angles = [math.tau * minute / DAY_MIN for minute in minutes]
    return math.atan2(sum(map(math.sin, angles)), sum(map(math.cos, angles))) * DAY_MIN / math.tau


def nearest(minute: float, to: float) -> float:
    """The same time of day, on whichever day brings it nearest."""
    return to + math.remainder(minute - to, DAY_MIN)


def median_minute(minutes: list[float]) -> float:
    """23:50 and 00:10 give midnight, and not noon."""
    centre = mean_minute(minutes)
    return median(nearest(minute, centre) for minute in minutes)


def time_of_day(minute: float) -> str:
    hour, rest = divmod(math.floor(minute + 1e-6) % DAY_MIN, 60)
    return f"{hour:02}:{rest:02}"
