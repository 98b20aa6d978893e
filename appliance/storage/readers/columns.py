"""What each column of a table is for: time, a sample counter, markers or a signal."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers.cells import clock_seconds, is_date, is_missing, is_numeric
from appliance.storage.readers.choice import Offer, Request, clean_name, looks_like_eeg, rates_agree
from appliance.storage.readers.layout import Layout
from appliance.storage.readers.units import microvolts, seconds, split_unit
from appliance.stream import MIN_RATE_HZ, Samples

log = logging.getLogger(__name__)

_TIME = re.compile(
    r"t|ts|.*(?<![a-z])(date|unix)?time ?(stamp)?s?(?![a-z]).*|elapsed|zeit|temps|tiempo", re.I
)
_COUNTER = re.compile(
    r"(sample|packet|package|frame|row)s?[ _]?(index|number|num|no|id|count|counter)?"
    r"|index|idx|counter|seq|n|no|#|unnamed: 0",
    re.I,
)
_MARKER = re.compile(
    r"(marker|event|trigger|stim|stimulus|annotation|label|element)s?[ _]?(channel|id|code|value|\d+)?", re.I
)
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|(?<![a-z] )s?rate|fs|sfreq)"
    r"(?:[ _]*[(\[]?hz[)\]]?)?[\s:=,;\"]+(\d+(?:[.,]\d+)?) *(k?)",
    re.I,
)
_STATED_UNIT = re.compile(r"\b(?:units?[ \t:=,;\"]+|(?:data|values|eeg) in )(\w+)", re.I)
_STATED_COUNT = re.compile(r"number of channels *= *(\d{1,4})", re.I)
_UNIX_TIME_S = (1e9, 4e9)  # the years 2001 to 2096
_TIME_UNITS = ("s", "ms", "µs", "ns")


class TimeColumn(NamedTuple):
    """`is_clock` is for dates and times of day, as against numbers."""

    place: int
    unit_s: float
    is_clock: bool = False


class CounterColumn(NamedTuple):
    """It rises by `step` with each sample, and wraps at `modulus` unless that is 0."""

    place: int
    step: float
    modulus: float


class Columns(NamedTuple):
    time: TimeColumn | None
    counter: CounterColumn | None
    markers: list[int]
    signals: list[Offer]


class _Column(NamedTuple):
    place: int
    name: str
    unit: str
    cells: list[str]
    values: Samples

    @property
    def is_text(self) -> bool:
        return 2 * sum(map(is_numeric, self.cells)) < len(self.cells)


def stated_rate_hz(layout: Layout) -> float | None:
    """The rate in a line above the table, such as `%Sample Rate = 250 Hz`."""
    match = _STATED_RATE.search(layout.preamble)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else None


def find_columns(layout: Layout, request: Request) -> Columns:
    columns = [_column(layout, place) for place in range(len(layout.headings))]
    columns = [column for column in columns if column.name or column.cells]
    alone = len(columns) == 1
    times = [] if alone else [column for column in columns if _is_time(column)]
    counters = [] if alone else [column for column in columns if _is_counter(column)]
    markers = [column for column in columns if _MARKER.fullmatch(column.name) and not microvolts(column.unit)]
    # BrainFlow writes no headings: a counter comes first, and a Unix time and the markers last.
    if counters and not columns[-1].name and len(columns) > 3 and _is_unix_time(columns[-2]):
        markers += [] if _is_time(columns[-1]) or columns[-1].is_text else [columns[-1]]

    taken = {column.place for column in (*times, *counters, *markers)}
    signals = [column for column in columns if column.place not in taken and not column.is_text]
    if not signals:
        raise InputError(f"{request.path} has no column of signal values. Give a table with one per channel.")
    expected_hz = stated_rate_hz(layout) or request.rate_hz
    readings = (_time_column(c, expected_hz, request) for c in sorted(times, key=lambda c: c.is_text))
    time = next(filter(None, readings), None)
    counter = next(filter(None, map(_counter_column, counters if time else counters + times)), None)
    return Columns(time, counter, [column.place for column in markers], _offers(signals, layout.preamble))


def _column(layout: Layout, place: int) -> _Column:
    name, unit = split_unit(clean_name(layout.headings[place]))
    if not unit and (microvolts(name) or seconds(name)) and len(name) > 1:
        unit = name
    cells = [row[place] for row in layout.sample if place < len(row) and not is_missing(row[place])]
    return _Column(place, name, unit, cells, _readable(cells, layout.dialect.number))


def _readable(cells: Sequence[str], parse: Callable[[str], float]) -> Samples:
    values = []
    for cell in cells:
        with suppress(ValueError):
            values.append(parse(cell))
    return np.array(values)


def _offers(signals: Sequence[_Column], preamble: str) -> list[Offer]:
    units = [unit for unit in _STATED_UNIT.findall(preamble) if microvolts(unit)]
    shared_unit = units[0] if units else "uV" if "OpenBCI Raw" in preamble else ""
    count = _STATED_COUNT.search(preamble)
    offers = []
    for number, column in enumerate(signals, 1):
        name, unit = column.name or f"ch{number}", column.unit or shared_unit
        is_extra = not column.name and count is not None and number > int(count[1])
        offers.append(Offer(column.place, name, name, unit, looks_like_eeg(name, unit) and not is_extra))
    return offers


def _is_time(column: _Column) -> bool:
    if microvolts(column.unit):
        return False
    if _TIME.fullmatch(column.name) or seconds(column.unit) or _is_unix_time(column):
        return True
    if column.is_text:
        return all(map(is_date, column.cells))
    # Under any other heading, a first column of fractions that rises evenly is the time.
    steps = np.diff(column.values)
    if column.place or len(steps) < 2 or not np.any(column.values % 1):
        return False
    usual = np.median(steps)
    return bool(usual > 0 and steps.min() >= 0 and np.mean(np.abs(steps - usual) <= 0.51 * usual) > 0.9)


def _is_unix_time(column: _Column) -> bool:
    return not column.name and _unix_unit_s(column.values) is not None


def _unix_unit_s(values: Samples) -> float | None:
    """The unit that makes rising values a time of this century."""
    if len(values) < 2 or values[-1] <= values[0]:
        return None
    earliest_s, latest_s = _UNIX_TIME_S
    units_s = (1.0, 1e-3, 1e-6, 1e-9)
    return next((u for u in units_s if earliest_s < values.min() * u and values.max() * u < latest_s), None)


def _is_counter(column: _Column) -> bool:
    if column.unit or _is_time(column):
        return False
    if _COUNTER.fullmatch(column.name):
        return True
    if column.place or len(column.values) < 3 or np.any(column.values % 1):
        return False
    steps = np.diff(column.values)  # some boards count packets of two samples
    return _counter_column(column) is not None or bool(np.mean(steps[:-1] + steps[1:] == 1) > 0.9)


def _counter_column(column: _Column) -> CounterColumn | None:
    steps = np.diff(column.values)
    if not len(steps) or np.any(steps % 1):
        return None
    step = float(np.median(steps))
    if step <= 0 or np.mean(steps == step) < 0.8:
        return None
    wraps = Counter(steps[steps < -np.ptp(column.values) / 2].tolist()).most_common(1)
    if not wraps:
        return CounterColumn(column.place, step, 0)
    return CounterColumn(column.place, step, max(step - wraps[0][0], float(np.ptp(column.values)) + step))


def _time_column(column: _Column, expected_hz: float | None, request: Request) -> TimeColumn | None:
    """How to read a column of times, or None if it cannot give the rate."""
    if column.is_text or not column.cells:
        readable = len(_readable(column.cells, clock_seconds))
        return TimeColumn(column.place, 1.0, is_clock=True) if 2 * readable > len(column.cells) else None
    if unit_s := seconds(column.unit) or _unix_unit_s(column.values):
        return TimeColumn(column.place, unit_s)
    if len(column.values) < 2:
        return TimeColumn(column.place, 1.0)
    lag = max(1, len(column.values) // 4)
    step = float(np.median(column.values[lag:] - column.values[:-lag])) / lag
    if step < 0.9 / MIN_RATE_HZ and not expected_hz:
        return TimeColumn(column.place, 1.0)
    for power, unit in enumerate(_TIME_UNITS):
        rate_hz = 1000**power / step if step > 0 else 0
        if expected_hz and rates_agree(rate_hz, expected_hz):
            return TimeColumn(column.place, 1000.0**-power)
        if power and step != 1 and 0.9 * MIN_RATE_HZ <= rate_hz <= 1100:
            log.warning("%s gives no unit for its time column: assuming %s.", request.path, unit)
            return TimeColumn(column.place, 1000.0**-power)
    # 0, 1, 2 may be seconds, milliseconds or a count of samples.
    return None if step == 1 else TimeColumn(column.place, 1.0)
