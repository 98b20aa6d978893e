"""Finds recordings' folders, and deletes one. The page uses it, so it must not import numpy."""

import fcntl
import os
import re
from collections.abc import Iterable
from pathlib import Path

from appliance.errors import InputError
from appliance.files import sync_folder
from appliance.storage import manifest

_SIGNS = ("recording.bdf", manifest.NAME)
_RUN_NAME = re.compile(r"(\d{6})_\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d")


def is_plain(name: str) -> bool:
    """Whether the name can mean only something that is directly inside a folder and not hidden."""
    return bool(name) and name.isprintable() and not name.startswith(".") and "/" not in name


def is_recording(folder: Path) -> bool:
    """Whether this entry of `run.out` is a recording. Other things may lie there too."""
    return (
        is_plain(folder.name)
        and any(os.path.lexists(folder / file) for file in _SIGNS)
        and not folder.is_symlink()
    )


def running_number(folder: Path) -> int:
    """The number with which a run began the folder's name, or 0 if someone gave it another name."""
    return int(match[1]) if (match := _RUN_NAME.match(folder.name)) else 0


def newest(place: Path, count: int) -> list[Path]:
    """The last recordings made in a place, oldest first. A stick that is away or unreadable has none."""
    try:
        found = list(filter(is_recording, place.iterdir()))
    except OSError:
        return []
    return sorted(found, key=lambda folder: (running_number(folder), folder.name))[-count:]


def find(places: Iterable[Path], name: str) -> Path | None:
    folders = (place.absolute() / name for place in places if is_plain(name))
    return next(filter(is_recording, folders), None)


def is_being_written(folder: Path) -> bool:
    """Whether a run or a repair holds the folder's lock."""
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # Some shared file systems have no locks.
        return isinstance(error, BlockingIOError)
    finally:
        os.close(fd)
    return False


def delete(folder: Path) -> None:
    """Deletes a recording, and follows no link. After a power cut, what is left can be deleted again."""
    fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)  # Whoever records or repairs it holds this lock.
        entries = sorted(os.scandir(fd), key=lambda entry: (entry.name in _SIGNS, entry.name))
        if inner := [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]:
            raise InputError(f"This recording holds a folder, {inner[0]}, that is no part of it. Move that.")
        for entry in entries:
            os.unlink(entry.name, dir_fd=fd)
        folder.rmdir()
    except BlockingIOError:
        raise InputError("This recording is still being written. Stop its run first.") from None
    finally:
        os.close(fd)
    sync_folder(folder.parent)
