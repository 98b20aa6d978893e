"""The file system being installed into: this machine's, or another's under a folder."""

import os
from pathlib import Path

from appliance.errors import InputError


class Tree:
    """Takes paths as the target system will see them."""

    def __init__(self, root: Path) -> None:
        if not root.is_dir() and root.exists():
            raise InputError(f"{root} is not a folder. Give --root the top of a system's tree.")
        self.root = root.resolve()

    @property
    def is_host(self) -> bool:
        return self.root == Path("/")

    def entry(self, path: Path) -> Path:
        """The name itself, which may be a link. An image's absolute links would lead into the host."""
        inside = self.root / path.relative_to("/")
        return self._confined(inside.parent) / inside.name

    def file(self, path: Path) -> Path:
        """What the name leads to."""
        return self._confined(self.entry(path))

    def read(self, path: Path) -> bytes | None:
        try:
            return self.file(path).read_bytes()
        except FileNotFoundError:
            return None

    def write(self, path: Path, content: bytes) -> None:
        """A power cut leaves the old file or the new."""
        target = self.entry(path)
        if target.is_file() and not target.is_symlink() and target.read_bytes() == content:
            return
        fresh = self._fresh(target)
        try:
            with fresh.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            fresh.replace(target)
        finally:
            fresh.unlink(missing_ok=True)
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def link(self, path: Path, to: Path) -> None:
        target = self.entry(path)
        fresh = self._fresh(target)
        fresh.symlink_to(to)
        fresh.replace(target)

    def remove(self, path: Path) -> None:
        self.entry(path).unlink(missing_ok=True)

    def remove_if_empty(self, path: Path) -> None:
        folder = self.entry(path)
        if folder.is_dir() and not folder.is_symlink() and not any(folder.iterdir()):
            folder.rmdir()

    def _fresh(self, target: Path) -> Path:
        target.parent.mkdir(parents=True, exist_ok=True)
        fresh = target.with_name(f"{target.name}.next")
        fresh.unlink(missing_ok=True)
        return fresh

    def _confined(self, path: Path) -> Path:
        real = Path(os.path.realpath(path))
        if not real.is_relative_to(self.root):
            raise InputError(f"{path} is a link that leads out of {self.root}. Make it a relative link.")
        return real
