"""Replays writes and syncs, dropping what was not yet synced."""

import os
import stat


class PowerCuts:
    """What a card could hold after each write: only synced data, or that and the latest write alone."""

    def __init__(self, monkeypatch, parent):
        self.synced = [0]
        self.outcomes = {}
        self._parent = parent
        self._folder_is_listed = False
        self._names = {}
        self._data = {}
        self._pins = []  # Open files, so that no inode number is used twice.
        self._write = os.pwrite
        monkeypatch.setattr(os, "fsync", self._on_sync)
        monkeypatch.setattr(os, "pwrite", self._on_write)

    def close(self):
        self._note(self._data)
        for fd in self._pins:
            os.close(fd)

    def _on_sync(self, fd):
        self._note(self._data)
        status = os.fstat(fd)
        if os.path.samestat(status, self._parent.stat()):
            self._folder_is_listed = True
        elif stat.S_ISDIR(status.st_mode):
            self._names = {entry.name: entry.inode() for entry in os.scandir(fd)}
        else:
            self._pins.append(os.dup(fd))
            self._data[status.st_ino] = os.pread(fd, status.st_size, 0)

    def _on_write(self, fd, data, offset):
        inode = os.fstat(fd).st_ino
        old = self._data.get(inode, b"").ljust(offset, b"\0")
        for landed in (bytes(data), bytes(len(data)) if offset >= len(old) else b""):  # Or only its size.
            self._note(self._data | {inode: old[:offset] + landed + old[offset + len(landed) :]})
        return self._write(fd, data, offset)

    def _note(self, data):
        names = self._names if self._folder_is_listed else {}
        self.outcomes[tuple((name, data.get(inode, b"")) for name, inode in names.items())] = self.synced[0]


def restore(files, folder):
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder
