"""Finds a table's shape in its first lines: the dialect, the headings, and where the data start."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import NamedTuple

from appliance.errors import InputError
from appliance.storage.readers.base import MAX_SIGNALS
from appliance.storage.readers.cells import Dialect, is_comment, is_missing, is_numeric
from appliance.storage.readers.programs import Program, recognise
from appliance.storage.readers.text import read_lines
from appliance.storage.readers.units import is_unstated, microvolts, seconds, split_unit

log = logging.getLogger(__name__)

_HEAD_LINES = 2000
_HEAD_CHARS = 2**20
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?"
_FAILED_NUMBER = re.compile(r"[-+]?inf(inity)?|#\S+[!?]", re.I)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")

Row = list[str]


class Layout(NamedTuple):
    """`preamble` is the text above the headings, and `sample` the first rows of data."""

    dialect: Dialect
    preamble: str
    headings: Row
    first_line: int
    sample: list[Row]
    program: Program = Program()
    rate_hz: float | None = None
    has_row_numbers: bool = False  # pandas leaves the corner above them empty.


def find_layout(path: Path) -> Layout:
    head = _read_head(path)
    program, rate_hz, named, last = recognise(head)
    if program.refusal:
        raise InputError(f"{path} {program.refusal}")
    content = {at: line for at, line in enumerate(head) if line.strip(' \t,;"') and not is_comment(line)}
    dialect = Dialect(_find_delimiter(path, list(content.values())))
    rows = {at: dialect.split(line) for at, line in content.items()}
    if named:
        rows = {last: list(named)} | {at: row for at, row in rows.items() if at > last}
    elif _starts_in_mid_line(rows):
        log.warning("%s starts in the middle of a row; line 1 is left out.", path)
        del rows[0]
    if max(map(len, rows.values()), default=0) > MAX_SIGNALS:
        raise InputError(
            f"{path} has more than {MAX_SIGNALS} columns. "
            "Save the table with a row for each sample and a column for each channel."
        )
    first = _first_data_line(path, rows)
    width = Counter(len(_trimmed(row)) for at, row in rows.items() if at >= first).most_common(1)[0][0]
    headings, top, start = _find_headings(path, rows, first, width, dialect)
    if not headings:
        headings = _commented_headings(head[:start], width, dialect)
    sample = [row for at, row in rows.items() if at >= start]
    width = len(headings) or max(width, Counter(map(len, sample)).most_common(1)[0][0])
    dialect = dialect._replace(decimal_comma=_has_decimal_commas(path, sample))
    if width == 1:
        _tell_of_lines_above(path, head[:start])
    preamble, is_numbered = "\n".join(head[:top]), not rows.get(top, [""])[0]
    return Layout(
        dialect, preamble, headings or [""] * width, start + 1, sample, program, rate_hz, is_numbered
    )


def _starts_in_mid_line(rows: dict[int, Row]) -> bool:
    """A capture from a serial port may lack its first cells, or the first digits of a rising first column."""
    first, *rest = (rows.get(at, [""]) for at in range(12))
    if len(rest[0]) < 2 or not all(is_numeric(cell) for row in (first, *rest) for cell in row):
        return False
    if all(len(first) < len(row) for row in rest):
        return True
    counts = [int(row[0]) for row in (first, *rest) if re.fullmatch(r"\d{1,18}", row[0])]
    is_rising = len(counts) == 12 and all(before < after for before, after in pairwise(counts))
    return (
        is_rising
        and len(first[0]) < len(rest[0][0])
        and counts[1] > counts[0] + 10 * (counts[-1] - counts[1])
    )


def _tell_of_lines_above(path: Path, lines: Sequence[str]) -> None:
    """In a lone column, nothing tells a title or a heading from a sample that is empty or damaged."""
    above = [line.strip() for line in lines if not is_comment(line)]
    if above and not (len(above) == 1 and split_unit(above[0])[1]):
        shown = repr(above[-1][:40]) if above[-1].strip('"') else "an empty line"
        log.warning("%s: taking line %d as the first sample, below %s.", path, len(lines) + 1, shown)


def _read_head(path: Path) -> list[str]:
    head: list[str] = []
    for _, lines in read_lines(path):
        head += lines
        if len(head) >= _HEAD_LINES or sum(map(len, head)) >= _HEAD_CHARS:
            break
    return head[:_HEAD_LINES]


def _find_delimiter(path: Path, lines: Sequence[str]) -> str | None:
    numbered = [line for line in lines if re.search(r"\d", line)]
    body = [_QUOTED.sub("0", line) for line in numbered[len(numbered) // 2 :]]
    for delimiter in ";\t|,":
        if 2 * sum(delimiter in line for line in body) > len(body):
            break
    else:
        return None
    if delimiter != "," or not all(re.fullmatch(_COMMA_NUMBER, c) for line in body for c in line.split()):
        return delimiter
    if any(len(line.split()) > 1 for line in body):
        return None
    return "," if _is_two_columns(path, lines) else None


def _is_two_columns(path: Path, lines: Sequence[str]) -> bool:
    """Lines such as 12,5 are two whole numbers, or one with a decimal comma."""
    pairs = [line.strip().partition(",") for line in lines if re.fullmatch(_COMMA_NUMBER, line.strip())]
    if any(re.search(r"\D.*,|,\s*[^\d\s]", line.lstrip("-+− ")) for line in lines):
        return True  # by its headings, or by a sign after the comma
    if any(not comma or re.match(r"0\d", right) for _, comma, right in pairs):
        return False
    lefts = [float(left.replace("−", "-")) for left, _, _ in pairs]
    if 10 * sum(after > before for before, after in pairwise(lefts)) >= 9 * (len(lefts) - 1):
        return True  # a counter, or a time
    raise InputError(
        f"{path}: {''.join(pairs[0])!r} may be two columns or a number with a decimal comma. "
        "Add a first line such as 'a,b' for two columns, or write decimal points."
    )


def _first_data_line(path: Path, rows: dict[int, Row]) -> int:
    """The first line that has no words where the later ones have numbers."""
    body = list(rows.values())[len(rows) // 2 :]
    numeric = [
        place
        for place, cells in enumerate(zip_longest(*body, fillvalue=""))
        if 2 * sum(map(is_numeric, cells)) > sum(not is_missing(cell) for cell in cells)
    ]
    for at, row in rows.items():
        cells = [row[place] for place in numeric if place < len(row)]
        if not any(cells) and row[0][:1].isalpha():
            continue  # a title, which a spreadsheet has padded with empty cells
        if cells and 2 * len(cells) > len(numeric) and all(is_numeric(c) or is_missing(c) for c in cells):
            return at
    raise InputError(
        f"{path} holds no rows of numbers. Give EDF, BDF, or a table with a column for each channel."
    )


def _find_headings(
    path: Path, rows: dict[int, Row], first: int, width: int, dialect: Dialect
) -> tuple[Row, int, int]:
    """The headings, the line where they start, and the line where the data start."""
    above = [at for at in rows if at < first]
    worded = [at for at in above if _names_columns(rows[at], width)]
    if width == 1 and worded and len(rows[worded[-1]]) > 1 and worded[-1] + 1 not in rows:
        worded = []  # several words, and then an empty row: a title
    if not worded:
        following = next((row for at, row in rows.items() if at > first), [])
        if _numbers_columns(rows[first]) and (not rows[first][0] or all("." in cell for cell in following)):
            return [""] * len(rows[first]), first, first + 1
        # A damaged first row is data, to be refused, and not a title to be passed over.
        start = next((at for at in above if len(rows[at]) >= width and _is_mostly_numeric(rows[at])), first)
        return [], start, start

    top = last = worded[-1]
    headings = rows[last]
    if len(worded) > 1 and _gives_units(headings):
        top = worded[-2]
        pairs = zip_longest(rows[top], (cell.strip("()[]") for cell in headings), fillvalue="")
        headings = [f"{name} ({unit})" if microvolts(unit) or seconds(unit) else name for name, unit in pairs]
    if len(headings) < width or (dialect.delimiter is None and len(headings) > width > 1):
        raise InputError(
            f"{path}, line {top + 1} has {len(headings)} headings for {width} columns. "
            "Give each column one heading, or start a title line with #."
        )
    if dialect.delimiter is None and width == 1:
        headings = [" ".join(headings)]
    return headings, top, last + 1


def _names_columns(row: Row, width: int) -> bool:
    """Whether a line may be the headings, and is no title, setting or row of data."""
    if width > 1 and len(_trimmed(row)) == 1:
        return False
    if any(cell.endswith((":", "=")) or _FAILED_NUMBER.fullmatch(cell) for cell in row):
        return False
    numbers = [cell for cell in row if is_numeric(cell) and not re.search(r"[^\W\deE]", cell)]
    return width == 1 or not numbers or _numbers_columns(numbers) or numbers == ["1"]


def _numbers_columns(row: Row) -> bool:
    """Whether a row counts the columns, as data frames do that have no names for them."""
    cells = [cell for cell in row if cell]
    return len(row) > 1 and any(cells == [str(n + one) for n in range(len(cells))] for one in (0, 1))


def _is_mostly_numeric(row: Row) -> bool:
    return (
        is_numeric(row[0])
        or any(map(_FAILED_NUMBER.fullmatch, row))
        or 2 * sum(map(is_numeric, row)) > len(row)
    )


def _gives_units(row: Row) -> bool:
    units = sum(bool(microvolts(cell) or seconds(cell) or is_unstated(cell)) for cell in row if cell)
    return 2 * units >= sum(map(bool, row)) > 0


def _commented_headings(lines: Sequence[str], width: int, dialect: Dialect) -> Row:
    """NumPy and gnuplot write the headings as the last comment."""
    last = next((line for line in reversed(lines) if line.strip()), "")
    if not is_comment(last) or re.search("[=:`]", last):
        return []
    for delimiter in (dialect.delimiter, ","):
        row = Dialect(delimiter).split(last.lstrip("#%/ "))
        if len(row) == width and not any(map(is_numeric, row)):
            return row
    return []


def _has_decimal_commas(path: Path, sample: Sequence[Row]) -> bool:
    commas = [cell for row in sample for cell in row if "," in cell and re.fullmatch(_COMMA_NUMBER, cell)]
    if not commas or len(commas) <= sum("." in cell and is_numeric(cell) for row in sample for cell in row):
        return False
    if all(map(_GROUPED.fullmatch, commas)):
        raise InputError(
            f"{path}: the comma in {commas[0]!r} may mark decimals or thousands. "
            "Save the table with decimal points and no thousands separators."
        )
    return True


def _trimmed(row: Row) -> Row:
    return row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)]
