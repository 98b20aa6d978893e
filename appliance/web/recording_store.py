"""Reads the folder of recordings, and nothing outside it. No link is followed, and each read is bounded."""

import contextlib
import csv
import itertools
import os
import stat
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from msgspec.structs import replace

from appliance.errors import InputError
from appliance.storage import folders, manifest, note
from appliance.storage.folders import is_plain, is_recording
from appliance.storage.manifest_schema import Manifest
from appliance.storage.sessions import About
from appliance.web.overview import overview_of
from appliance.web.summaries import Summaries, cut, is_of, people_of

PAGE = 50
_NUMBER_CHARACTERS = len("000001_")
_MAX_FILES = 100
_MAX_LINE_BYTES = 1 << 16


class NoSuchRecordingError(Exception):
    """The recording or its file does not exist, or may not be served."""


def _open(name: str, folder_fd: int, flags: int) -> int:
    if not is_plain(name):
        raise NoSuchRecordingError
    try:
        return os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | flags, dir_fd=folder_fd)
    except OSError:
        raise NoSuchRecordingError from None


class ManifestCache:
    """Keeps each manifest until its file changes, since a list or a result needs all of them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._known: dict[Path, tuple[object, About]] = {}

    def read_all(self, paths: Iterable[Path], read: Callable[[str], Manifest]) -> list[About]:
        """Describes these recordings, and forgets all others. `read` takes a recording's name."""
        with self._lock:
            self._known = {path: self._stamped(path, read) for path in paths}
            return [about for _, about in self._known.values()]

    def _stamped(self, folder: Path, read: Callable[[str], Manifest]) -> tuple[object, About]:
        try:
            status = (folder / manifest.NAME).lstat()
        except OSError:
            return None, About(folder)
        stamp = (status.st_ino, status.st_size, status.st_ctime_ns)
        if (known := self._known.get(folder)) and known[0] == stamp:
            return known
        return stamp, About.of(folder, replace(read(folder.name), clock_anchors=(), problems=()))


class RecordingStore:
    def __init__(self, roots: Sequence[Path], manifests: ManifestCache) -> None:
        """There are two roots if recordings go to a stick, and to the card while that is away."""
        self._roots, self._manifests = roots, manifests
        self._unread: list[str] = []

    def page(self, before: str | None, person: str | None) -> dict[str, object]:
        """The newest recordings that are older than the one named `before`, of one person or of all."""
        found = self._all()
        summaries = Summaries(found)
        # Each root has its own running number, so across two only the dates can be compared.
        skipped = _NUMBER_CHARACTERS if len({each.folder.parent for each in found}) > 1 else 0
        chosen = [
            each
            for each in sorted(found, key=lambda each: (each.name[skipped:], each.name), reverse=True)
            if (not person or is_of(each, person))
            and (not before or (each.name[skipped:], each.name) < (before[skipped:], before))
        ]
        return {
            "recordings": [summaries.of(each) for each in chosen[:PAGE]],
            "more": len(chosen) > PAGE,
            "people": people_of(found, person),
            "has_nights": bool(_nights_of(found, person or "")),
            "progress": summaries.progress(person) if person and not before else [],
            "problem": " ".join(self._unread),
        }

    def details(self, name: str) -> dict[str, object]:
        files = [{"name": file, "bytes": status.st_size} for file, status in self.files(name).items()]
        about = About.of(self.path(name), self._manifest(name))
        others = [each for each in self._all() if each.name != name] if about.feedback else []
        problems = [
            {"kind": cut(each.kind), "text": cut(each.text), "start_s": each.start_s, "end_s": each.end_s}
            for each in about.problems
        ]
        return Summaries([about, *others]).of(about) | {
            "note": self._note(name),
            "files": files,
            "problems": problems,
            "overview": self._overview(name),
        }

    def places_of_nights(self, person: str) -> tuple[list[Path], str]:
        """The folders that hold a person's nights, and the name as a recording has it."""
        if not (nights := _nights_of(self._all(), person)):
            raise InputError("This person has no nights." if person else "Every night has a name.")
        name = nights[0].participant or ""
        with contextlib.suppress(UnicodeEncodeError):
            if b"\0" not in os.fsencode(name):
                return sorted({each.folder.parent for each in nights}), name
        raise InputError("This name is damaged. Run `pineal trends` on a copy of the recordings.")

    def files(self, name: str) -> dict[str, os.stat_result]:
        with self._folder(name) as fd, os.scandir(fd) as entries:
            found = {
                entry.name: entry.stat(follow_symlinks=False)
                for entry in itertools.islice(entries, _MAX_FILES)
                if is_plain(entry.name) and entry.is_file(follow_symlinks=False)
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
        if not (folder := folders.find(self._roots, name)):
            raise NoSuchRecordingError
        return folder

    @contextlib.contextmanager
    def _folder(self, name: str) -> Iterator[int]:
        root = self.path(name).parent
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, root_fd := os.open(root, os.O_RDONLY | os.O_DIRECTORY))
            stack.callback(os.close, fd := _open(name, root_fd, os.O_DIRECTORY))
            yield fd

    def _all(self) -> list[About]:
        paths: dict[str, Path] = {}
        for root in reversed(self._roots):  # Of two with one name, the first root's is the one served.
            try:
                paths |= {path.name: path for path in root.absolute().iterdir() if is_recording(path)}
            except (FileNotFoundError, NotADirectoryError):
                pass
            except OSError as error:  # A failing stick must not hide what went to the card instead.
                self._unread.append(f"The recordings in {root} cannot be listed: {error.strerror}.")
        return self._manifests.read_all(paths.values(), self._manifest)

    def _note(self, name: str) -> str:
        try:
            with self.open(name, note.NAME) as file:
                return note.parse(file)
        except (NoSuchRecordingError, OSError):
            return ""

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
                return overview_of(csv.reader(line for line in lines if line.endswith("\n")))
        except (NoSuchRecordingError, OSError, csv.Error):
            return None


def _nights_of(recordings: list[About], person: str) -> list[About]:
    return [each for each in recordings if each.config.run.is_night and is_of(each, person)]
