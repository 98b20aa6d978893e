"""Keeps small results that were worked out from a recording, outside its folder. Any may be lost.

The page uses it, so it must not import numpy.
"""

import contextlib
import hashlib
import json
import logging
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec

from appliance import files

log = logging.getLogger(__name__)

T = TypeVar("T")


class Cache(Generic[T]):
    """A result for each recording. It holds while `version` and its source files stay the same."""

    def __init__(self, name: str, kind: Any, version: object) -> None:
        self._name, self._kind, self._version = f"{name}.json", kind, version
        self._has_warned = False

    def key(self, sources: Iterable[Path]) -> str:
        """A digest of the sources. Take it before the work, so that a change meanwhile spoils the result."""
        stamps = []
        for path in sorted(sources):
            with contextlib.suppress(OSError):
                status = path.stat()
                stamps.append((str(path), status.st_size, status.st_mtime_ns, status.st_mode))
        return _digest((self._version, stamps))

    def load(self, recording: Path, key: str) -> T | None:
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, msgspec.ValidationError):
            # Not msgspec's own JSON, which refuses the lone surrogates that stand for a name's stray bytes.
            stored = json.loads((_folder_for(recording) / self._name).read_bytes())
            return msgspec.convert(stored["result"], self._kind) if stored["key"] == key else None
        return None

    def save(self, recording: Path, key: str, result: T) -> T:
        content = json.dumps({"key": key, "result": msgspec.to_builtins(result)}).encode()
        try:
            files.write_atomically(_folder_for(recording) / self._name, content, 0o600)
        except OSError as error:
            if not self._has_warned:
                log.warning(
                    "Cannot keep results in %s: %s. The next run is as slow.", _root(), error.strerror
                )
            self._has_warned = True
        return result


def forget(recording: Path) -> None:
    shutil.rmtree(_folder_for(recording), ignore_errors=True)


def keep_only(parent: Path, recordings: Iterable[Path]) -> None:
    """Forget the recordings that have gone from a folder."""
    kept = set(map(_folder_for, recordings))
    for folder in set((_root() / _digest(parent.resolve())).glob("*")) - kept:
        shutil.rmtree(folder, ignore_errors=True)


def _root() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    return Path(os.environ.get("CACHE_DIRECTORY") or home / "pineal") / "results"


def _folder_for(recording: Path) -> Path:
    return _root() / _digest(recording.parent.resolve()) / _digest(recording.name)


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]
