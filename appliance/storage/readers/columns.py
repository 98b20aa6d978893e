"""What each column of a table is for: time, a sample counter, a validity flag, markers or a signal."""

import logging
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers.cells import clock_seconds, is_date, is_missing, is_numeric
from appliance.storage.readers.choice import Offer, Request, clean_name, looks_like_eeg, rates_agree
from appliance.storage.readers.counter import CounterColumn, as_counter, without_counters
from appliance.storage.readers.flags import Flag, as_flag
from appliance.storage.readers.layout import Layout
from appliance.storage.readers.programs import BRAINFLOW, BRAINFLOW_BOARDS, Program
from appliance.storage.readers.units import microvolts, seconds, split_unit
from appliance.stream import MIN_RATE_HZ, Samples

log = logging.getLogger(__name__)

_TIME = re.compile(r"(?i)t|ts|.*(?<![a-z])(date|unix)?time ?(stamp)?s?(?![a-z]).*|elapsed|zeit|temps|tiempo")
_COUNTER = re.compile(
    r"(?i)(sample|packet|package|frame|row)s?[ _]?(index|number|num|no|id|count|counter)?"
    r"|index|idx|counter|cnt|seq|n|no|#|unnamed: 0"
)
_MARKER = re.compile(
    r"(?i)(marker|event|trigger|stim(ulus)?|annotation|label|element)s?"
    r"[ _]?(channel|index|id|code|value|\d+)?"
)
_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|(?<![a-z] )s?rate|fs|sfreq)"
    r"(?:[ _]*[(\[]?hz[)\]]?)?[\s:=,;\"]+(?:eeg_)?(\d+(?:[.,]\d+)?) *(k?)"
)
_STATED_UNIT = re.compile(r"(?i)\b(?:units?[ \t:=,;\"]+|(?:data|values|eeg) in )(\w+)")
_STATED_COUNT = re.compile(r"(?i)number of channels *= *(\d{1,4})")
_UNIX_TIME_S = (1e9, 4e9)  # the years 2001 to 2096


class TimeColumn(NamedTuple):
    """`is_clock` is for dates and times of day, as against numbers. They start again after `wrap_s`."""

    place: int
    unit_s: float
    is_clock: bool = False
    wrap_s: int = 86_400


class Columns(NamedTuple):
    time: TimeColumn | None
    counter: CounterColumn | None
    markers: list[int]
    signals: list[Offer]
    flag: Flag | None = None
    program: Program = Program()


class _Column(NamedTuple):
    place: int
    name: str
    unit: str
    cells: list[str]
    values: Samples
    is_text: bool


def stated_rate_hz(layout: Layout) -> float | None:
    """The rate in a line above the table, such as `%Sample Rate = 250 Hz`."""
    match = _STATED_RATE.search(layout.preamble)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) if match else layout.rate_hz


def find_columns(layout: Layout, request: Request) -> Columns:
    columns = [c for place in range(len(layout.headings)) if (c := _column(layout, place)).name or c.cells]
    as_brainflow = (layout.has_row_numbers and _as_brainflow(columns[1:])) or _as_brainflow(columns)
    program, columns = as_brainflow or (layout.program, columns)
    times, counters = _times_and_counters(columns)
    markers = [c for c in columns if _MARKER.fullmatch(c.name) and not microvolts(c.unit)]
    taken = {c.place for c in (*times, *counters, *markers)}
    signals = [c for c in columns if c.place not in taken and not c.is_text]
    if not signals:
        raise InputError(f"{request.path} has no column of signal values. Give a table with one per channel.")
    if program.if_uneven and times and not _even_step(times[0], spread=0.01, share=1):
        raise InputError(f"{request.path} {program.if_uneven}")
    if program.markers:
        markers = [
            c for c in signals if re.sub(r"[\W_]", "", c.name.lower()) == program.markers.lower()
        ] or markers

    expected_hz = request.rate_hz or stated_rate_hz(layout)
    readings = (_time_column(c, expected_hz, request) for c in sorted(times, key=lambda c: c.is_text))
    time = next(filter(None, readings), None)
    counters += [c for c in signals if c.name.lower().endswith("counter")]
    if times and not time:  # Without its times, a log of one row a second would pass for a raw signal.
        program = program._replace(rates_hz=())
        counters += times
    counter = next(filter(None, (as_counter(c.place, c.values) for c in counters)), None)
    offers = _offers(signals, layout.preamble, program, request)
    return Columns(time, counter, [c.place for c in markers], offers, _flag(columns, layout), program)


def _as_brainflow(columns: Sequence[_Column]) -> tuple[Program, list[_Column]] | None:
    """BrainFlow's board, and its columns under the headings that it does not write.

    It has a counter, which is idle on some boards, and ends with a Unix time and the markers.
    """
    if len(columns) < 4 or columns[-2].name or not _unix_unit_s(columns[-2].values):
        return None
    if columns[-1].name or columns[-1].is_text or _is_time(columns[-1]):
        return None
    for board in (BRAINFLOW_BOARDS.get(len(columns), BRAINFLOW), BRAINFLOW):
        counts = columns[board.counter or 0].values
        if as_counter(0, counts) or not counts.any():
            names = {board.counter: "counter", board.validity: "valid", len(columns) - 1: "marker"}
            return board, [c._replace(name=names.get(at, c.name)) for at, c in enumerate(columns)]
    return None


def _times_and_counters(columns: Sequence[_Column]) -> tuple[list[_Column], list[_Column]]:
    if len(columns) < 2:
        return [], []
    times = list(filter(_is_time, columns))
    if not times and not _COUNTER.fullmatch(columns[0].name) and _even_step(columns[0]) > 1:
        times = [columns[0]]  # as from an Arduino's millis()
    timed = {column.place for column in times}
    return times, [column for column in columns if column.place not in timed and _is_counter(column)]


def _flag(columns: Sequence[_Column], layout: Layout) -> Flag | None:
    """The first validity flag. One that passes no sample is not in use."""
    for column in columns:
        flag = as_flag(column.place, column.name)
        if flag and not flag.are_missing(_readable(column.cells, layout.dialect.truth)).all():
            return flag
    return None


def _column(layout: Layout, place: int) -> _Column:
    name, unit = split_unit(clean_name(layout.headings[place]))
    if not unit and (microvolts(name) or seconds(name)) and len(name) > 1:
        unit = name
    cells = [row[place] for row in layout.sample if place < len(row) and not is_missing(row[place])]
    is_text = 2 * sum(map(is_numeric, cells)) < len(cells)
    return _Column(place, name, unit, cells, _readable(cells, layout.dialect.number), is_text)


def _readable(cells: Sequence[str], parse: Callable[[str], float]) -> Samples:
    values = []
    for cell in cells:
        try:
            values.append(parse(cell))
        except ValueError:
            continue
    return np.array(values)


def _offers(signals: Sequence[_Column], preamble: str, program: Program, request: Request) -> list[Offer]:
    """A program's unit is only its habit, so the user's comes first."""
    habit = program.unit and (request.unit or program.unit)
    shared_unit = next(filter(microvolts, _STATED_UNIT.findall(preamble)), habit)
    fitting = [count for count in program.eeg_counts if count <= len(signals)]
    eeg_count = max(map(int, _STATED_COUNT.findall(preamble)[:1] or fitting), default=len(signals))
    offers = []
    for number, column in enumerate(signals, 1):
        name, unit = column.name or f"ch{number}", column.unit or shared_unit
        is_extra = not column.name and number > eeg_count
        offers.append(Offer(column.place, name, name, unit, looks_like_eeg(name, unit) and not is_extra))
    return without_counters(offers, {column.place: column.values for column in signals if not column.unit})


def _is_time(column: _Column) -> bool:
    if microvolts(column.unit):
        return False
    if _TIME.fullmatch(column.name) or seconds(column.unit):
        return True
    if column.is_text:
        return all(map(is_date, column.cells))
    if not column.name and _unix_unit_s(column.values):
        return True
    return not column.place and bool(np.any(column.values % 1)) and _even_step(column) > 0


def _even_step(column: _Column, spread: float = 0.51, share: float = 0.9) -> float:
    """The step of a column that rises evenly, or else 0."""
    steps = np.diff(column.values)
    if len(steps) < 2 or steps.min() < 0 or microvolts(column.unit):
        return 0
    usual = float(np.median(steps))
    return usual if np.mean(np.abs(steps - usual) <= spread * usual) >= share else 0


def _unix_unit_s(values: Samples) -> float | None:
    """The unit that makes rising values a time of this century."""
    if len(values) < 2 or values[-1] <= values[0]:
        return None
    earliest_s, latest_s = _UNIX_TIME_S
    units_s = (1.0, 1e-3, 1e-6, 1e-9)
    return next((u for u in units_s if earliest_s < values.min() * u and values.max() * u < latest_s), None)


def _is_counter(column: _Column) -> bool:
    is_first = not column.place and len(column.values) > 2 and not np.any(column.values % 1)
    return not column.unit and bool(
        _COUNTER.fullmatch(column.name) or (is_first and as_counter(0, column.values))
    )


def _time_column(column: _Column, expected_hz: float | None, request: Request) -> TimeColumn | None:
    """How to read a column of times, or None if it cannot give the rate."""
    if column.is_text or not column.cells:
        if 2 * len(_readable(column.cells, clock_seconds)) <= len(column.cells):
            return None
        clock = TimeColumn(column.place, 1.0, is_clock=True)
        return clock._replace(wrap_s=3600) if re.fullmatch(r"\d+:[\d.,]+", column.cells[0]) else clock
    if (unit_s := seconds(column.unit) or _unix_unit_s(column.values)) or len(column.values) < 2:
        return TimeColumn(column.place, unit_s or 1.0)
    lag = max(1, len(column.values) // 4)
    step = float(np.median(column.values[lag:] - column.values[:-lag])) / lag
    if step < 0.9 / MIN_RATE_HZ:
        return TimeColumn(column.place, 1.0)
    for power, unit in enumerate(("ms", "µs", "ns"), 1):
        rate_hz = 1000**power / step
        if expected_hz and rates_agree(rate_hz, expected_hz):
            return TimeColumn(column.place, 1000.0**-power)
        if step != 1 and 0.9 * MIN_RATE_HZ <= rate_hz <= 1100:
            log.warning("%s gives no unit for its time column: assuming %s.", request.path, unit)
            return TimeColumn(column.place, 1000.0**-power)
    # 0, 1, 2 may be seconds, milliseconds or a count of samples.
    return None if step == 1 else TimeColumn(column.place, 1.0)
