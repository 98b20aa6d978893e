"""Makes reports, trends and EDF files in a child process, one at a time, and keeps the last few."""

import asyncio
import contextlib
import hashlib
import json
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from appliance.errors import InputError, RunError
from appliance.web.recording_store import RecordingStore

COMMAND = (sys.executable, "-P", "-m", "appliance")
SPARE_BYTES = 200_000_000
"""What an export must leave free, since the same card may be taking a recording."""
_LONGEST_S = 1200.0


class Kind(NamedTuple):
    command: str
    options: tuple[str, ...]
    suffix: str
    kept: int


REPORT = Kind("report", (), ".html", 8)
EXPORT = Kind("export", ("--format=edf",), ".edf", 1)
# Many new nights take many short runs. So no request times out, and a report can be made in between.
TRENDS = Kind("trends", ("--recordings-only", "--within=30", "--json"), ".html", 2)


class Made(NamedTuple):
    kind: Kind
    key: str
    """It changes when the recording does."""
    recording: str
    path: Path
    warnings: list[str]
    waiting: int = 0
    """The nights that the trends had no time to stage."""


def cache_folder() -> tempfile.TemporaryDirectory[str]:
    """On the card if it can be, since /tmp may be in memory and a night's EDF file would not fit there."""
    is_usable = not os.environ.get("TMPDIR") and os.access("/var/tmp", os.W_OK)
    return tempfile.TemporaryDirectory(prefix="pineal-reports-", dir="/var/tmp" if is_usable else None)


class Reports:
    def __init__(self, cache: Path) -> None:
        self._cache = cache
        self._made: dict[str, Made] = {}
        self._making = asyncio.Lock()
        self._deletions = 0

    def find(self, kind: Kind, key: str) -> Made | None:
        made = self._made.get(key)
        return made if made and made.kind.suffix == kind.suffix else None

    def forget(self) -> None:
        """After a recording was deleted. Other reports go too, since their progress may show it."""
        self._deletions += 1
        self._drop(list(self._made.values()))

    async def make(self, kind: Kind, store: RecordingStore, name: str) -> Made:
        files = await asyncio.to_thread(store.files, name)
        folder = store.path(name)
        if any(path.is_symlink() for path in folder.iterdir()):
            raise InputError("This recording holds a link, which the page does not follow.")
        stamps = [(file, status.st_size, status.st_mtime_ns) for file, status in files.items()]
        key = hashlib.sha256(ascii((kind, folder, stamps)).encode()).hexdigest()[:32]
        if key in self._made:
            return self._made[key]
        bdf_bytes = sum(size for file, size, _ in stamps if file.endswith(".bdf"))
        return await self._make(kind, key, name, [str(folder)], bdf_bytes)

    async def make_trends(self, store: RecordingStore, person: str) -> Made:
        """They are made anew each time, from the summaries that the command keeps."""
        roots, name = await asyncio.to_thread(store.places_of_nights, person)
        return await self._make(TRENDS, secrets.token_hex(16), "", [*map(str, roots), f"--person={name}"])

    async def _make(self, kind: Kind, key: str, name: str, inputs: Sequence[str], bdf_bytes: int = 0) -> Made:
        if self._making.locked():
            raise RunError("Another report or export is being made. Try again in a moment.")
        async with self._making:
            self._drop([each for each in self._made.values() if each.kind is kind][::-1][kind.kept - 1 :])
            if kind is EXPORT:
                self._check_room(bdf_bytes)
            deletions, path = self._deletions, self._cache / f"{key}{kind.suffix}"
            with tempfile.TemporaryDirectory(dir=self._cache) as drafts:  # A killed child leaves its files.
                printed, warnings = await _run(kind, inputs, draft := Path(drafts, path.name))
                if deletions != self._deletions:
                    raise RunError("A recording was deleted meanwhile. Try again.")
                left_out = json.loads(printed)["left_out"] if kind is TRENDS else []
                waiting = sum(each["kind"] == "waiting" for each in left_out)
                self._made[key] = Made(kind, key, name, draft.replace(path), warnings, waiting)
        return self._made[key]

    def _drop(self, old: list[Made]) -> None:
        for each in old:
            self._made.pop(each.key).path.unlink(missing_ok=True)

    def _check_room(self, bdf_bytes: int) -> None:
        edf_bytes = bdf_bytes * 2 // 3  # Two bytes a sample, in place of three.
        if (short_bytes := edf_bytes + SPARE_BYTES - shutil.disk_usage(self._cache).free) > 0:
            raise RunError(
                f"The card lacks {short_bytes / 1e6:.0f} MB for an EDF file. "
                "Delete some recordings, or download the BDF file."
            )


async def _run(kind: Kind, inputs: Sequence[str], output: Path) -> tuple[bytes, list[str]]:
    """Gives what the command printed, and its warnings."""
    pipes = asyncio.subprocess
    child = await asyncio.create_subprocess_exec(
        *(*COMMAND, kind.command, *inputs, "-o", str(output), *kind.options),
        stdin=pipes.DEVNULL,
        stdout=pipes.PIPE,
        stderr=pipes.PIPE,
    )
    try:
        with contextlib.suppress(OSError):  # Short of time or memory, the child must lose and not the run.
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
            Path(f"/proc/{child.pid}/oom_score_adj").write_text("1000")
        printed, said = await asyncio.wait_for(child.communicate(), _LONGEST_S)
    except TimeoutError:
        raise RunError(
            f"The {kind.command} took too long. Download the recording, and make it elsewhere."
        ) from None
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    errors = said.decode(errors="replace")
    if child.returncode:
        _, explained, cause = errors.rpartition("Error: ")
        cause = cause.strip()[:500] if explained else "memory may have run out."
        raise RunError(f"No {kind.command}: {cause}")
    warnings = [line for line in errors.splitlines() if line.startswith("Warning: ")]
    return printed, [line.removeprefix("Warning: ")[:500] for line in warnings[:10]]
