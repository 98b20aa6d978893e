"""Result files. Each appears whole or not at all, so a failed command leaves an older result as it was."""

import contextlib
import csv
import errno
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from appliance import files
from appliance.errors import InputError, RunError
from appliance.storage.bands_csv import as_text
from appliance.stream import Samples


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write, which takes the place of `path` if all goes well."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    is_stream = path.exists() and not path.is_file()  # As /dev/stdout, which must not be replaced.
    try:
        with contextlib.nullcontext(path) if is_stream else files.replacing(path.resolve()) as partial:
            yield partial
    except OSError as error:
        kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EIO) else InputError
        raise kind(f"Cannot write {path}: {error.strerror}.") from error


def write_columns(path: Path, titles: Sequence[str], pieces: Iterable[Samples]) -> int:
    """Write pieces of (column, row), whose first column is a time. Returns the number of rows."""
    row_format = "%.6f" + ",%.8g" * (len(titles) - 1) + "\n"
    rows = 0
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(as_text, titles))
        for piece in pieces:
            file.write((row_format * piece.shape[1]) % tuple(piece.T.ravel().tolist()))
            rows += piece.shape[1]
    return rows


def write_table(path: Path, rate_hz: float, titles: Sequence[str], pieces: Iterable[Samples]) -> int:
    """Write a signal's pieces after a time column."""

    def timed() -> Iterator[Samples]:
        start = 0
        for piece in pieces:
            yield np.vstack([np.arange(start, start + piece.shape[1]) / rate_hz, piece])
            start += piece.shape[1]

    return write_columns(path, ["time (s)", *titles], timed())
