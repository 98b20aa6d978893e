"""Parses a table's rows: with NumPy where a run of lines is plain, and else line by line."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers.cells import (
    MAX_VALUE,
    clock_seconds,
    is_comment,
    is_date,
    is_missing,
    is_numeric,
)
from appliance.storage.readers.columns import Columns
from appliance.storage.readers.layout import Layout
from appliance.storage.readers.text import read_lines
from appliance.stream import Samples


class Rows(NamedTuple):
    """Values as (column, row), and (row, column, text) for each marker cell that is not empty or 0."""

    values: Samples
    marks: list[tuple[int, int, str]]


class RowReader:
    """Reads the columns at `places`, once through. Every row must fit the table's width."""

    def __init__(self, path: Path, layout: Layout, columns: Columns, places: Sequence[int]) -> None:
        self.cut_line: int | None = None
        """The last line, if it was left out for being incomplete."""
        self.blank_lines = 0
        """Among the values of a lone column, where each may be an empty cell."""
        self._path = path
        self._layout = layout
        self._dialect = layout.dialect
        self._flag = columns.flag
        self._places = places = [*places, columns.flag.place] if columns.flag else places
        self._markers = columns.markers
        self._signals = [offer.place for offer in columns.signals]
        self._masked = np.isin(places[:-1], [offer.place for offer in columns.signals if offer.is_eeg])
        self._is_timed = bool(columns.time or columns.counter)
        clock = columns.time.place if columns.time and columns.time.is_clock else None
        self._parsers = [clock_seconds if place == clock else self._dialect.number for place in places]
        if columns.flag:
            self._parsers[-1] = self._dialect.truth
        # NumPy needs decimal points, and turning commas into them would change the markers and the clock.
        self._suits_numpy = not self._dialect.decimal_comma or not (
            self._markers or clock in places or self._dialect.delimiter == ","
        )
        self._converters: dict[int | str, Callable[[str], float]] = {
            place: lambda cell: clock_seconds(cell.strip()) for place in places if place == clock
        }
        self._is_lone = len(layout.headings) == 1
        self._least_width = 1 + max([0, *places, *filter(self._is_filled, self._signals)])
        self._empty_rows = self._blank_run = 0

    def __iter__(self) -> Iterator[Rows]:
        for number, lines in read_lines(self._path):
            above = max(0, self._layout.first_line - number)
            if lines := lines[above:]:
                yield self._without_invalid(
                    self._parse_at_once(lines) or self._parse_each(number + above, lines)
                )

    def _without_invalid(self, rows: Rows) -> Rows:
        if not self._flag:
            return rows
        values, flags = rows.values[:-1], rows.values[-1]
        values[np.ix_(self._masked, self._flag.are_missing(flags))] = np.nan
        return Rows(values, rows.marks)

    def _is_filled(self, place: int) -> bool:
        return any(place < len(row) and row[place] for row in self._layout.sample)

    def _parse_at_once(self, lines: list[str]) -> Rows | None:
        """None unless each line is a row of the right width, with a number wherever one is wanted."""
        is_pending = self._empty_rows or self._blank_run or self.cut_line
        if is_pending or not self._suits_numpy or not lines[0].strip():
            return None
        width = len(self._dialect.split(lines[0]))
        if not self._least_width <= width <= len(self._layout.headings) or is_comment(lines[0]):
            return None
        text = "\n".join(lines)
        if any(sign in text and f"\n{sign}" in text for sign in "#%/"):  # One character is found far faster.
            return None
        if self._dialect.decimal_comma:
            lines = self._dialect.with_points(text).split("\n")
        # With a field for every column, NumPy checks each row's width.
        kinds = ["O" if p in self._markers else "f8" if p in self._places else "U1" for p in range(width)]
        try:
            table = np.loadtxt(
                lines,
                dtype=[(str(place), kind) for place, kind in enumerate(kinds)],
                delimiter=self._dialect.delimiter,
                comments=None,
                quotechar='"',
                converters=self._converters,
                ndmin=1,
            )
            values = np.array([table[str(place)] for place in self._places], np.float64)
        except ValueError:
            return None
        if np.any(np.abs(values) > MAX_VALUE) or (
            len(table) != len(lines) and (self._is_lone or '"' in text)
        ):
            return None
        marks = []
        for place in (place for place in self._markers if place < width):
            cells = table[str(place)]
            texts = {cell: self._marker(cell.strip()) for cell in set(cells)}
            marks += [(row, place, texts[cell]) for row, cell in enumerate(cells) if texts[cell]]
        return Rows(values, sorted(marks))

    def _parse_each(self, first_number: int, lines: list[str]) -> Rows:
        rows: list[list[float]] = []
        marks = []
        for number, line in enumerate(lines, first_number):
            if not line.strip(" \x1a"):
                self._blank_run += self._is_lone
                continue
            if is_comment(line):
                continue
            cells = self._dialect.split(line)
            if not any(cells):
                # Where only its place gives a row's time, a row of empty cells is a missing sample.
                self._empty_rows += bool(cells) and not self._is_timed
                continue
            if not self._fits(number, cells):
                continue
            rows += [[math.nan] * len(self._places)] * self._empty_rows
            self.blank_lines += self._blank_run
            self._empty_rows = self._blank_run = 0
            cells += [""] * (len(self._layout.headings) - len(cells))
            found = [(len(rows), p, text) for p in self._markers if (text := self._marker(cells[p]))]
            marks += found
            # Mind Monitor gives an event a row of its own, which is no sample.
            is_event = found and (self._is_timed or is_date(cells[0]))
            if not is_event or any(cells[place] for place in self._signals):
                rows.append(self._values(number, cells))
        return Rows(np.array(rows).reshape(-1, len(self._places)).T, marks)

    def _fits(self, number: int, cells: list[str]) -> bool:
        """A short line is forgiven only if nothing follows it."""
        width = len(self._layout.headings)
        if self.cut_line or any(cells[width:]):
            amount = "few" if self.cut_line else "many"
            raise InputError(
                f"{self._path}, line {self.cut_line or number} has too {amount} cells for a table of "
                f"{width} columns. Correct or remove that line."
            )
        if len(cells) < self._least_width:
            self.cut_line = number
        return not self.cut_line

    def _values(self, number: int, cells: list[str]) -> list[float]:
        values = []
        for place, parse in zip(self._places, self._parsers, strict=True):
            try:
                values.append(parse(cells[place]))
            except ValueError:
                example = "-12,5" if self._dialect.decimal_comma else "-12.5"
                wanted = (
                    "a time such as 12:00:00.004" if parse is clock_seconds else f"a number such as {example}"
                )
                raise InputError(
                    f"{self._path}, line {number}, column {place + 1}: cannot read {cells[place][:40]!r}. "
                    f"Write {wanted}, or leave the cell empty."
                ) from None
        return values

    def _marker(self, cell: str) -> str:
        """A marker's text: 2.0 is "2", and 0 is no marker."""
        if is_numeric(cell):
            with suppress(ValueError):
                if (code := self._dialect.number(cell)).is_integer():
                    return str(int(code)) if code else ""
        return "" if is_missing(cell) else cell
