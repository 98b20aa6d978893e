"""A text file as lines, whatever its encoding and line ends."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from appliance.errors import InputError
from appliance.storage.readers.base import decode
from appliance.storage.readers.packing import check_format, check_unpacked_size, open_bytes

log = logging.getLogger(__name__)

MAX_LINE_CHARS = 65_536
_READ_CHARS = 2**17
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_BYTES = re.compile(rb"[\0-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Runs of lines, each with the number of its first."""
    with open_bytes(path) as data:
        encoding = _encoding(path, data.read(512))
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    number = 1
    with open_bytes(path) as data, io.TextIOWrapper(data, encoding, errors) as file:
        while text := file.read(_READ_CHARS):
            text += file.readline(MAX_LINE_CHARS + 1)
            check_unpacked_size(path, data.tell())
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


def _encoding(path: Path, start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("le", start[1::2], start[::2]), ("be", start[::2], start[1::2])):
        if high.count(0) > 0.9 * len(high) and not _CONTROL_BYTES.search(low):
            return f"utf-16-{encoding}"
    check_format(path, start, is_text=not _CONTROL_BYTES.search(start))
    return "utf-8-sig"
