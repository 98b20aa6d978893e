"""Finds a recording by a name that a client gave, and deletes one. It must not import numpy."""

import fcntl
import os
from collections.abc import Iterable
from pathlib import Path

from appliance.errors import InputError
from appliance.files import sync_folder
from appliance.storage import manifest

_SIGNS = ("recording.bdf", manifest.NAME)


def is_plain(name: str) -> bool:
    """Whether it can name only something that is directly inside a folder, and not hidden."""
    return bool(name) and name.isprintable() and not name.startswith(".") and "/" not in name


def is_recording(folder: Path) -> bool:
    """`run.out` may hold other things too."""
    return (
        is_plain(folder.name)
        and any(os.path.lexists(folder / file) for file in _SIGNS)
        and not folder.is_symlink()
    )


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
    """Follows no link. What a power cut leaves is still a recording, so it can be deleted again."""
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
