"""The file system being installed into: this machine's, or another's under a folder."""

import os
from pathlib import Path

from appliance.errors import InputError
from appliance.files import link_atomically, remove_durably, write_atomically


class Tree:
    """A system's files, named by the paths that the system itself will see."""

    def __init__(self, root: Path) -> None:
        if not root.is_dir() and root.exists():
            raise InputError(f"{root} is not a folder. Give --root the top of a system's tree.")
        self.root = root.resolve()

    @property
    def is_host(self) -> bool:
        return self.root == Path("/")

    def entry(self, path: Path) -> Path:
        """The path itself, which may be a link. An image's absolute links would lead into the host."""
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

    def write(self, path: Path, content: bytes, mode: int = 0o666) -> None:
        write_atomically(self.entry(path), content, mode)

    def link(self, path: Path, to: Path) -> None:
        link_atomically(self.entry(path), to)

    def remove(self, path: Path) -> None:
        remove_durably(self.entry(path))

    def remove_if_empty(self, path: Path) -> None:
        folder = self.entry(path)
        if folder.is_dir() and not folder.is_symlink() and not any(folder.iterdir()):
            folder.rmdir()

    def _confined(self, path: Path) -> Path:
        real = Path(os.path.realpath(path))
        if not real.is_relative_to(self.root):
            raise InputError(f"{path} is a link that leads out of {self.root}. Make it a relative link.")
        return real
