"""bands.csv: a table that grows by whole lines."""

import contextlib
import csv
import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from appliance.storage.card import Card

NAME = "bands.csv"

_CONTROL = re.compile(r"[\x00-\x1f]")


class BandsCsv:
    def __init__(self, card: Card, columns: Sequence[str]) -> None:
        self._card = card
        self._fd = card.open(NAME)
        self._size = 0
        self._append([[as_text(column) for column in columns]])

    def add_rows(self, rows: Iterable[Sequence[float | str]]) -> None:
        # Time needs more digits than a measurement: a week in milliseconds has nine.
        self._append([_cell(row[0], 12), *(_cell(value, 6) for value in row[1:])] for row in rows)

    def sync(self) -> None:
        self._card.sync(self._fd)

    def _append(self, rows: Iterable[Sequence[str]]) -> None:
        lines = io.StringIO()
        csv.writer(lines, lineterminator="\n").writerows(rows)
        data = lines.getvalue().encode(errors="backslashreplace")
        try:
            self._card.write(self._fd, data, self._size)
        except OSError:
            os.ftruncate(self._fd, self._size)
            raise
        self._size += len(data)


def read_contact(folder: Path) -> list[bool]:
    """For each second, whether a site may have had contact. It is as long as the table can be read."""
    seconds: list[bool] = []
    with (
        contextlib.suppress(OSError, csv.Error),
        (folder / NAME).open(encoding="utf-8", errors="replace", newline="") as file,
    ):
        rows = csv.reader(file)
        places = [place for place, title in enumerate(next(rows, [])) if title.endswith(" contact")]
        for row in rows:
            if not places or len(row) <= places[-1]:
                break
            seconds.append(any(row[place] != "off" for place in places))
    return seconds


def _cell(value: float | str, digits: int) -> str:
    if isinstance(value, str):
        return as_text(value)
    return f"{value:.{digits}g}" if math.isfinite(value) else ""


def as_text(text: str) -> str:
    """One line, which a spreadsheet will not run as a formula."""
    line = _CONTROL.sub(" ", text)
    return "'" + line if line.lstrip().startswith(("=", "+", "-", "@")) else line
