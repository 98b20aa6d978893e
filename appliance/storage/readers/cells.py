"""How a table writes its cells: separators, numbers, dates and missing values."""

import csv
import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

MAX_VALUE = 1e19  # leaves room for a time stamp in nanoseconds

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}
# A spreadsheet's error, such as #DIV/0!, is a cell and no comment.
_COMMENT = re.compile(r"\s*(%|//|```|#(?!N/A|[A-Z/0]+[!?]))")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s\d]+[)\]])?)')
_DAY = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d+ days?"
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d+ days? |\d\d?:\d\d")
_TIME_OF_DAY = re.compile(rf"(?i)(?:(?:{_DAY}),? +)?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?")
_MINUTES = re.compile(r"(\d\d?):(\d\d[.,]\d+)")  # All that Excel saves of a time with milliseconds.
_ISO_DATE = re.compile(r"\d{4}-?[\dW]\d-?\d")
_NUMBER_START = re.compile(rf"(?!{_DATE.pattern})[^\w#]{{0,2}}\d")


class Dialect(NamedTuple):
    """`delimiter` is None where runs of spaces part the cells."""

    delimiter: str | None
    decimal_comma: bool = False

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
        if '"' in line:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        return [cell.strip() for cell in cells]

    def with_points(self, text: str) -> str:
        """A point among decimal commas may group thousands, so it is made unreadable."""
        return text.replace(".", "?").replace(",", ".") if self.decimal_comma else text

    def number(self, cell: str) -> float:
        """The value of a cell, or NaN for a missing one. Raises ValueError."""
        if is_missing(cell):
            return math.nan
        value = float(self.with_points(cell).replace("−", "-").replace("_", "?"))
        if abs(value) > MAX_VALUE:
            raise ValueError(cell)
        return value

    def truth(self, cell: str) -> float:
        """The value of a flag, which may also be True or False."""
        return float(cell.lower() == "true") if cell.lower() in ("true", "false") else self.number(cell)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_date(cell: str) -> bool:
    """Whether a cell starts with a date or a time of day."""
    return _DATE.match(cell) is not None


def is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, well written or not."""
    return _NUMBER_START.match(cell) is not None


def clock_seconds(cell: str) -> float:
    """The time in `2024-03-01 12:00:00.004`, `12:00:00.004` or `00:00.4`, or NaN. Raises ValueError.

    Any other date may put the day or the month first, so only its time of day is read.
    """
    if is_missing(cell):
        return math.nan
    if _ISO_DATE.match(cell) and ":" in cell and cell[-1] not in "mM":
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if match := _TIME_OF_DAY.fullmatch(cell):
        hours = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
        return hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
    if match := _MINUTES.fullmatch(cell):
        return int(match[1]) * 60 + float(match[2].replace(",", "."))
    raise ValueError(cell)
