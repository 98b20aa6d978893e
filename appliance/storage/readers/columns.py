"""What each column of a table is for: time, a sample counter, markers or a signal."""

import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers.cells import clock_seconds, is_date, is_missing, is_numeric
from appliance.storage.readers.choice import Offer, Request, clean_name, looks_like_eeg, rates_agree
from appliance.storage.readers.counter import CounterColumn, as_counter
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
    r"(marker|event|trigger|stim|stimulus|annotation|label|element)s?[ _]?(channel|index|id|code|value|\d+)?",
    re.I,
)
_STATED_RATE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|(?<![a-z] )s?rate|fs|sfreq)"
    r"(?:[ _]*[(\[]?hz[)\]]?)?[\s:=,;\"]+(\d+(?:[.,]\d+)?) *(k?)",
    re.I,
)
_STATED_UNIT = re.compile(r"\b(?:units?[ \t:=,;\"]+|(?:data|values|eeg) in )(\w+)", re.I)
_STATED_COUNT = re.compile(r"number of channels *= *(\d{1,4})", re.I)
# From BrainFlow's descriptions of its boards: the EEG channels in a log of so many columns.
_BRAINFLOW_EEG_COUNTS = {8: 4, 13: 8, 14: 8, 15: 4, 24: 8, 32: 16}
_OPENBCI_EEG_COUNTS = (4, 8, 16)
_UNIX_TIME_S = (1e9, 4e9)  # the years 2001 to 2096
_TIME_UNITS = ("s", "ms", "µs", "ns")


class TimeColumn(NamedTuple):
    """`is_clock` is for dates and times of day, as against numbers."""

    place: int
    unit_s: float
    is_clock: bool = False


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
    is_brainflow = _is_brainflow(columns)
    if is_brainflow:
        counters, markers = columns[:1], columns[-1:]

    taken = {column.place for column in (*times, *counters, *markers)}
    signals = [column for column in columns if column.place not in taken and not column.is_text]
    if not signals:
        raise InputError(f"{request.path} has no column of signal values. Give a table with one per channel.")
    expected_hz = stated_rate_hz(layout) or request.rate_hz
    readings = (_time_column(c, expected_hz, request) for c in sorted(times, key=lambda c: c.is_text))
    time = next(filter(None, readings), None)
    counts = (as_counter(c.place, c.values) for c in (counters if time else counters + times))
    if is_brainflow:
        offers = _offers(signals, "uV", _BRAINFLOW_EEG_COUNTS.get(len(columns), len(signals)))
    else:
        offers = _offers(signals, _stated_unit(layout.preamble), _eeg_count(layout.preamble, len(signals)))
    return Columns(time, next(filter(None, counts), None), [column.place for column in markers], offers)


def _is_brainflow(columns: Sequence[_Column]) -> bool:
    """It writes no headings. A counter comes first, idle on some boards; a Unix time and the markers last."""
    if len(columns) < 4 or not _is_unix_time(columns[-2]):
        return False
    first, last = columns[0], columns[-1]
    return (_is_counter(first) or not first.values.any()) and not (
        last.name or last.is_text or _is_time(last)
    )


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


def _stated_unit(preamble: str) -> str:
    units: list[str] = [unit for unit in _STATED_UNIT.findall(preamble) if microvolts(unit)]
    return units[0] if units else "uV" if "OpenBCI Raw" in preamble else ""


def _eeg_count(preamble: str, signal_count: int) -> int:
    if stated := _STATED_COUNT.search(preamble):
        return int(stated[1])
    if "Other Columns = EEG data" in preamble:  # An early OpenBCI log, which ends in up to three others.
        return next((count for count in _OPENBCI_EEG_COUNTS if 0 <= signal_count - count <= 3), signal_count)
    return signal_count


def _offers(signals: Sequence[_Column], shared_unit: str, eeg_count: int) -> list[Offer]:
    """Where the columns have no headings, only the first `eeg_count` are EEG."""
    offers = []
    for number, column in enumerate(signals, 1):
        name, unit = column.name or f"ch{number}", column.unit or shared_unit
        is_extra = not column.name and number > eeg_count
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
    return as_counter(column.place, column.values) is not None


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
