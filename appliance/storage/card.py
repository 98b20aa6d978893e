"""Writes and syncs in one recording folder, counted, because each one wears the card."""

import errno
import fcntl
import os
from pathlib import Path

from appliance.files import sync_folder

FULL = (errno.ENOSPC, errno.EDQUOT)


class Card:
    """A recording folder, locked until it is closed or the process dies."""

    def __init__(self, folder: Path, *, wait: bool) -> None:
        self.folder = folder
        self.bytes_written = 0
        self.syncs = 0
        folder_fd = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        self._open_fds = [folder_fd]
        try:
            fcntl.flock(folder_fd, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except OSError:
            self.close()
            raise

    def open(self, name: str) -> int:
        fd = os.open(self.folder / name, os.O_RDWR | os.O_CREAT, 0o666)
        self._open_fds.append(fd)
        return fd

    def write(self, fd: int, data: bytes, offset: int) -> None:
        rest = memoryview(data)
        while rest:
            written = os.pwrite(fd, rest, offset)
            self.bytes_written += written
            offset += written
            rest = rest[written:]

    def sync(self, fd: int) -> None:
        self.syncs += 1
        os.fsync(fd)

    def rename(self, old: str, new: str) -> None:
        (self.folder / old).replace(self.folder / new)
        self._sync_folder(self.folder)

    def sync_parent(self) -> None:
        """Make the folder's own name survive a power cut."""
        self._sync_folder(self.folder.parent)

    def release(self, fd: int) -> None:
        self._open_fds.remove(fd)
        os.close(fd)

    def close(self) -> None:
        while self._open_fds:
            self.release(self._open_fds[-1])

    def _sync_folder(self, folder: Path) -> None:
        self.syncs += 1
        sync_folder(folder)
