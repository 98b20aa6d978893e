"""The one way to write a file whole, and the folder where the unit keeps its state."""

import contextlib
import errno
import fcntl
import os
import re
import threading
from collections.abc import Iterator
from pathlib import Path


def state_folder() -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    return Path(os.environ.get("STATE_DIRECTORY") or home / "pineal")


@contextlib.contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Give an empty file to fill, which then replaces `path`. A power cut leaves the old file or the new."""
    make_folder(path.parent)
    with _partial_for(path) as partial:
        partial.touch(mode, exist_ok=False)
        yield partial
        _sync(partial)
        partial.replace(path)


def write_atomically(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Replace a file whole. One that has this content already is left alone, which spares the card."""
    if path.is_symlink() or not path.is_file() or path.read_bytes() != content:
        with replacing(path, mode) as partial:
            partial.write_bytes(content)


def create_atomically(path: Path, content: bytes, mode: int = 0o666) -> None:
    """Make a file in an existing folder, whole or not at all. Raises FileExistsError if the name is taken."""
    _check_absent(path)
    with _partial_for(path) as partial:
        partial.touch(mode, exist_ok=False)
        partial.write_bytes(content)
        _sync(partial)
        try:
            os.link(partial, path)  # Unlike a rename, it fails if the name was taken meanwhile.
        except OSError:  # FAT has no hard links, so there the writers take turns.
            with _opened(path.parent) as folder_fd:
                fcntl.flock(folder_fd, fcntl.LOCK_EX)
                _check_absent(path)
                partial.rename(path)


def link_atomically(path: Path, to: Path) -> None:
    """Replace `path` with a symbolic link."""
    make_folder(path.parent)
    with _partial_for(path) as partial:
        partial.symlink_to(to)
        partial.replace(path)


def remove_durably(path: Path) -> None:
    """Remove a file so that no power cut brings it back. This needs no room, so it works on a full card."""
    with contextlib.suppress(FileNotFoundError):
        path.unlink()
        sync_folder(path.parent)


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:  # Callers would take this to be about the file that they want in it.
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(folder)) from None


def sync_folder(folder: Path) -> None:
    """Make the folder's names survive a power cut."""
    with contextlib.suppress(PermissionError):  # A folder can allow writing, but not the opening to sync it.
        _sync(folder)


@contextlib.contextmanager
def _partial_for(path: Path) -> Iterator[Path]:
    """Give a free hidden name beside `path`. It keeps the suffix, by which some writers choose a format."""
    _remove_abandoned(path)
    partial = path.with_name(f".part{threading.get_native_id()}-{path.name}")
    try:
        partial.unlink(missing_ok=True)
        yield partial
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    sync_folder(path.parent)


def _remove_abandoned(path: Path) -> None:
    """Remove what killed writers of this file left, so that kills cannot fill the folder."""
    pattern = re.compile(rf"\.part([0-9]{{1,7}})-{re.escape(path.name)}")
    with contextlib.suppress(OSError):
        for other in path.parent.iterdir():
            if (match := pattern.fullmatch(other.name)) and not Path("/proc", match[1]).exists():
                with contextlib.suppress(OSError):
                    other.unlink()


def _check_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))


def _sync(path: Path) -> None:
    with _opened(path) as fd:
        try:
            os.fsync(fd)
        except OSError as error:
            if error.errno != errno.EINVAL:  # Some shared file systems cannot sync a folder.
                raise


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[int]:
    fd = os.open(path, os.O_RDONLY)
    try:
        yield fd
    finally:
        os.close(fd)
