"""Reads the folder of recordings, and nothing outside it. No link is followed, and all work is bounded."""

import contextlib
import csv
import heapq
import itertools
import json
import math
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

PAGE = 50
MAX_POINTS = 400
_MAX_FILES = 100
_MAX_MANIFEST_BYTES = 1 << 20
_MAX_LINE_BYTES = 1 << 16
_POWER = " (uV^2)"


class NotOnShelfError(Exception):
    pass


def _is_plain(name: str) -> bool:
    return bool(name) and name.isprintable() and not name.startswith(".") and "/" not in name


def _open(name: str, folder_fd: int, flags: int) -> int:
    if not _is_plain(name):
        raise NotOnShelfError
    try:
        return os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | flags, dir_fd=folder_fd)
    except OSError:
        raise NotOnShelfError from None


class Shelf:
    def __init__(self, root: Path) -> None:
        self.root = root

    def page(self, before: str | None) -> dict[str, object]:
        """The newest recordings whose names sort before `before`."""
        try:
            with os.scandir(self.root) as entries:
                earlier = (entry.name for entry in entries if not before or entry.name < before)
                names = heapq.nlargest(PAGE + 1, filter(self._is_recording, earlier))
        except FileNotFoundError:
            names = []
        return {"recordings": [self._summary(name) for name in names[:PAGE]], "more": len(names) > PAGE}

    def details(self, name: str) -> dict[str, object]:
        files = [{"name": file, "bytes": status.st_size} for file, status in self.files(name).items()]
        return self._summary(name) | {"files": files, "overview": self._overview(name)}

    def files(self, name: str) -> dict[str, os.stat_result]:
        with self._folder(name) as fd, os.scandir(fd) as entries:
            found = {
                entry.name: entry.stat(follow_symlinks=False)
                for entry in itertools.islice(entries, _MAX_FILES)
                if _is_plain(entry.name) and entry.is_file(follow_symlinks=False)
            }
        return dict(sorted(found.items()))

    def open(self, name: str, file: str) -> BinaryIO:
        with self._folder(name) as folder_fd:
            fd = _open(file, folder_fd, 0)
        if not stat.S_ISREG(os.fstat(fd).st_mode):
            os.close(fd)
            raise NotOnShelfError
        return os.fdopen(fd, "rb")

    def _is_recording(self, name: str) -> bool:
        """`run.out` may be a folder that holds other things too."""
        folder = self.root / name
        return (
            _is_plain(name)
            and any(os.path.lexists(folder / file) for file in ("recording.json", "recording.bdf"))
            and not folder.is_symlink()
        )

    @contextlib.contextmanager
    def _folder(self, name: str) -> Iterator[int]:
        if not self._is_recording(name):
            raise NotOnShelfError
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, root_fd := os.open(self.root, os.O_RDONLY | os.O_DIRECTORY))
            stack.callback(os.close, fd := _open(name, root_fd, os.O_DIRECTORY))
            yield fd

    def _summary(self, name: str) -> dict[str, object]:
        try:
            with self.open(name, "recording.json") as file:
                manifest = json.loads(file.read(_MAX_MANIFEST_BYTES))
        except (NotOnShelfError, OSError, ValueError, RecursionError):
            manifest = None
        samples, rate_hz = _find(manifest, "samples", float), _find(manifest, "rate_hz", float)
        return {
            "name": name,
            "state": _find(manifest, "state", str) or "damaged",
            "error": _find(manifest, "error", str),
            "start": _find(manifest, "start", str),
            "duration_s": samples / rate_hz if samples is not None and rate_hz else None,
            "rate_hz": rate_hz,
            "gaps": _find(manifest, "losses.gaps", float),
            "protocol": _find(manifest, "config.feedback.protocol", str),
            **{key: _find(manifest, f"config.run.{key}", str) for key in ("mode", "source", "sensor")},
        }

    def _overview(self, name: str) -> dict[str, object] | None:
        try:
            with self.open(name, "bands.csv") as file:
                lines = iter(lambda: file.readline(_MAX_LINE_BYTES).decode(errors="replace"), "")
                return _thinned(csv.reader(line for line in lines if line.endswith("\n")))
        except (NotOnShelfError, OSError, csv.Error):
            return None


def _find(value: Any, path: str, kind: type[str] | type[float]) -> Any:
    """None unless the manifest has that key, with that kind of value."""
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    if kind is str:
        return value[:500] if isinstance(value, str) else None
    return value if isinstance(value, int | float) and 0 <= value < 1e15 else None


def _thinned(rows: Iterator[list[str]]) -> dict[str, object] | None:
    """The first site's band powers, as geometric means, which one artefact cannot swamp."""
    titles = next(rows, [])
    powers = list(itertools.takewhile(lambda title: title.endswith(_POWER), titles[1:17]))
    if not powers:
        return None
    bins: list[list[float]] = []  # Each is a count of rows, then sums: of time, and of each log power.
    rows_per_bin = 1
    for row in rows:
        try:
            sums = [1.0, float(row[0]), *(math.log(float(row[1 + at])) for at in range(len(powers)))]
        except (ValueError, IndexError):
            continue
        if not abs(sums[1]) < 1e15 or not all(abs(each) < 100 for each in sums[2:]):
            continue
        if bins and bins[-1][0] < rows_per_bin:
            sums = _added(bins.pop(), sums)
        elif len(bins) == MAX_POINTS:
            bins, rows_per_bin = list(map(_added, bins[::2], bins[1::2])), 2 * rows_per_bin
        bins.append(sums)
    names = [title.removesuffix(_POWER).rpartition(" ") for title in powers]
    return {
        "site": names[0][0],
        "times_s": [round(each[1] / each[0], 1) for each in bins],
        "bands": {
            band: [float(f"{math.exp(each[2 + at] / each[0]):.4g}") for each in bins]
            for at, (_, _, band) in enumerate(names)
        },
    }


def _added(first: list[float], second: list[float]) -> list[float]:
    return [one + other for one, other in zip(first, second, strict=True)]
