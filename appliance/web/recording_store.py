"""Reads the folder of recordings, and nothing outside it. No link is followed, and all work is bounded."""

import contextlib
import csv
import heapq
import itertools
import math
import os
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from appliance.storage import manifest
from appliance.storage.manifest_schema import Manifest

PAGE = 50
MAX_POINTS = 400
_NUMBER_CHARACTERS = len("000001_")
_MAX_FILES = 100
_MAX_TEXT = 500
_MAX_LINE_BYTES = 1 << 16
_POWER = " (uV^2)"


class NoSuchRecordingError(Exception):
    """The recording or its file does not exist, or may not be served."""


def _is_plain(name: str) -> bool:
    return bool(name) and name.isprintable() and not name.startswith(".") and "/" not in name


def _open(name: str, folder_fd: int, flags: int) -> int:
    if not _is_plain(name):
        raise NoSuchRecordingError
    try:
        return os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | flags, dir_fd=folder_fd)
    except OSError:
        raise NoSuchRecordingError from None


def _is_recording(folder: Path) -> bool:
    """`run.out` may hold other things too."""
    return (
        _is_plain(folder.name)
        and any(os.path.lexists(folder / file) for file in (manifest.NAME, "recording.bdf"))
        and not folder.is_symlink()
    )


class RecordingStore:
    def __init__(self, roots: Sequence[Path]) -> None:
        """There are two if recordings go to a stick, and to the card while that is away."""
        self._roots = roots

    def page(self, before: str | None) -> dict[str, object]:
        """The newest recordings that are older than the one named `before`."""
        found: list[list[str]] = []
        for root in self._roots:
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                found.append([path.name for path in root.iterdir() if _is_recording(path)])
        # Each root has its own running number, so across two only the dates can be compared.
        skipped = _NUMBER_CHARACTERS if sum(map(bool, found)) > 1 else 0
        keys = {(name[skipped:], name) for names in found for name in names}
        earlier = (key for key in keys if not before or key < (before[skipped:], before))
        names = [name for _, name in heapq.nlargest(PAGE + 1, earlier)]
        summaries = [_summary(name, self._manifest(name)) for name in names[:PAGE]]
        return {"recordings": summaries, "more": len(names) > PAGE}

    def details(self, name: str) -> dict[str, object]:
        files = [{"name": file, "bytes": status.st_size} for file, status in self.files(name).items()]
        about = self._manifest(name)
        problems = [
            {"kind": _cut(each.kind), "text": _cut(each.text), "start_s": each.start_s, "end_s": each.end_s}
            for each in about.problems
        ]
        return _summary(name, about) | {
            "files": files,
            "problems": problems,
            "overview": self._overview(name),
        }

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
            raise NoSuchRecordingError
        return os.fdopen(fd, "rb")

    def path(self, name: str) -> Path:
        for root in self._roots if _is_plain(name) else ():
            if _is_recording(root / name):
                return root.absolute() / name
        raise NoSuchRecordingError

    @contextlib.contextmanager
    def _folder(self, name: str) -> Iterator[int]:
        root = self.path(name).parent
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, root_fd := os.open(root, os.O_RDONLY | os.O_DIRECTORY))
            stack.callback(os.close, fd := _open(name, root_fd, os.O_DIRECTORY))
            yield fd

    def _manifest(self, name: str) -> Manifest:
        try:
            with self.open(name, manifest.NAME) as file:  # `manifest.load` would follow a link.
                return manifest.typed(manifest.parse(file))
        except (NoSuchRecordingError, OSError, ValueError):
            return Manifest()

    def _overview(self, name: str) -> dict[str, object] | None:
        try:
            with self.open(name, "bands.csv") as file:
                lines = iter(lambda: file.readline(_MAX_LINE_BYTES).decode(errors="replace"), "")
                return _thinned(csv.reader(line for line in lines if line.endswith("\n")))
        except (NoSuchRecordingError, OSError, csv.Error):
            return None


def _summary(name: str, about: Manifest) -> dict[str, object]:
    run = about.config.run
    return {
        "name": name,
        "state": _cut(about.state) or "damaged",
        "error": _cut(about.error),
        "start": about.start and about.start.isoformat(),
        "duration_s": about.duration_s,
        "rate_hz": about.rate_hz,
        "gaps": about.losses.gaps,
        "protocol": _cut(about.config.feedback.protocol),
        "mode": _cut(run.mode),
        "source": _cut(run.source),
        "sensor": _cut(run.sensor),
        "kiosk": about.kiosk and {"visitors": about.kiosk.visitors, "finished": about.kiosk.finished},
    }


def _cut(text: str | None) -> str | None:
    return text and text[:_MAX_TEXT]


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
