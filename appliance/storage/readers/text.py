"""A text file as lines, whatever its encoding and line ends."""

import codecs
import logging
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from appliance.errors import InputError
from appliance.storage.readers.base import decode, reading

log = logging.getLogger(__name__)

MAX_LINE_CHARS = 65_536
_READ_CHARS = 2**17
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed with gzip",
    b"RIFF": "a sound file",
    b"MATLAB": "a MATLAB file",
    b"XDF:": "an XDF file",
}
_CONTROL_BYTES = re.compile(rb"[\0-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Runs of lines, each with the number of its first."""
    with reading(path):
        encoding = _encoding(path)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    number = 1
    with reading(path), path.open(encoding=encoding, errors=errors) as file:
        while text := file.read(_READ_CHARS):
            text += file.readline(MAX_LINE_CHARS + 1)
            lines = text.removesuffix("\n").split("\n")
            if max(map(len, lines)) > MAX_LINE_CHARS:
                number += next(at for at, line in enumerate(lines) if len(line) > MAX_LINE_CHARS)
                raise InputError(
                    f"{path}, line {number} is longer than {MAX_LINE_CHARS} characters. "
                    "Save the table with a row for each sample and a column for each channel."
                )
            if not text.isascii() and _UNDECODED.search(text):
                if _UNDECODED.search(text.replace("\udcb5V", "")):  # µV is no guess
                    _warn_once_of_code_page(path)
                lines = [decode(line.encode(errors="surrogateescape")) for line in lines]
            yield number, lines
            number += len(lines)


@cache
def _warn_once_of_code_page(path: Path) -> None:
    log.warning("%s is not UTF-8: reading it as Windows-1252. If names look wrong, save it as UTF-8.", path)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(512)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if high.count(0) > 0.9 * len(high) and not _CONTROL_BYTES.search(low):
            return encoding
    kind = next((kind for mark, kind in _OTHER_FORMATS.items() if start.startswith(mark)), None)
    if _CONTROL_BYTES.search(start):
        raise InputError(f"{path} is {kind or 'not a known kind of file'}. Give EDF, BDF, CSV or text.")
    return "utf-8-sig"
