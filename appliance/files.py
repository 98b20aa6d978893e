"""The one way to replace a file, and the folder where the unit keeps its state."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path


def state_folder() -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    return Path(os.environ.get("STATE_DIRECTORY") or home / "pineal")


@contextlib.contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[Path]:
    """Give an empty file to fill, which then replaces `path`. A power cut leaves the old file or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        partial.unlink(missing_ok=True)
        partial.touch(mode, exist_ok=False)
        yield partial
        _sync(partial)
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    _sync(path.parent)


def write_atomically(path: Path, content: bytes, mode: int = 0o666) -> None:
    """A file that has this content already is left alone, which spares the card."""
    if path.is_symlink() or not path.is_file() or path.read_bytes() != content:
        with replacing(path, mode) as partial:
            partial.write_bytes(content)


def remove_durably(path: Path) -> None:
    """Removing needs no room, so it works on a full card."""
    with contextlib.suppress(FileNotFoundError):
        path.unlink()
        _sync(path.parent)


def _sync(path: Path) -> None:
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some shared file systems cannot sync a folder.
            raise
    finally:
        os.close(fd)
