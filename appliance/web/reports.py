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
"""An export must leave this much free, since the same card may be taking a recording."""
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
    """The key changes when the recording does."""
    recording: str
    path: Path
    warnings: list[str]
    waiting: int = 0
    """The nights that the trends had no time to stage."""


def _scratch_folder() -> str:
    """The card is preferred, since /tmp may be in memory and a night's EDF file would not fit there."""
    is_usable = not os.environ.get("TMPDIR") and os.access("/var/tmp", os.W_OK)
    return "/var/tmp" if is_usable else tempfile.gettempdir()


class Reports:
    """Each file gets a folder of its own when it is asked for.

    A folder made at the start would keep the page from starting on a full card, and the system may clear
    old files out of /var/tmp.
    """

    def __init__(self) -> None:
        self._made: dict[str, Made] = {}
        self._making = asyncio.Lock()
        self._deletions = 0

    def find(self, kind: Kind, key: str) -> Made | None:
        made = self._made.get(key)
        return made if made and made.kind.suffix == kind.suffix and made.path.exists() else None

    def forget(self) -> None:
        """Removes every file. A deleted recording may show in the progress of any other's report."""
        self._deletions += 1
        self._drop(list(self._made.values()))

    async def make(self, kind: Kind, store: RecordingStore, name: str) -> Made:
        files = await asyncio.to_thread(store.files, name)
        folder = store.path(name)
        if any(path.is_symlink() for path in folder.iterdir()):
            raise InputError("This recording holds a link, which the page does not follow.")
        stamps = [(file, status.st_size, status.st_mtime_ns) for file, status in files.items()]
        key = hashlib.sha256(ascii((kind, folder, stamps)).encode()).hexdigest()[:32]
        if made := self.find(kind, key):
            return made
        bdf_bytes = sum(size for file, size, _ in stamps if file.endswith(".bdf"))
        return await self._make(kind, key, name, [str(folder)], bdf_bytes)

    async def make_trends(self, store: RecordingStore, person: str) -> Made:
        """Trends are made anew each time, from the summaries that the command keeps."""
        roots, name = await asyncio.to_thread(store.places_of_nights, person)
        return await self._make(TRENDS, secrets.token_hex(16), "", [*map(str, roots), f"--person={name}"])

    async def _make(self, kind: Kind, key: str, name: str, inputs: Sequence[str], bdf_bytes: int = 0) -> Made:
        if self._making.locked():
            raise RunError("Another report or export is being made. Try again in a moment.")
        async with self._making:
            newest_first = [each for each in reversed(self._made.values()) if each.kind is kind]
            self._drop(
                [each for age, each in enumerate(newest_first, 1) if age >= kind.kept or each.key == key]
            )
            deletions, path = self._deletions, _new_folder(kind) / f"{key}{kind.suffix}"
            with contextlib.ExitStack() as undo:
                undo.callback(shutil.rmtree, path.parent, ignore_errors=True)
                if kind is EXPORT:
                    _check_room(path.parent, bdf_bytes)
                printed, warnings = await _run(kind, inputs, path)
                if deletions != self._deletions:
                    raise RunError("A recording was deleted meanwhile. Try again.")
                left_out = json.loads(printed)["left_out"] if kind is TRENDS else []
                waiting = sum(each["kind"] == "waiting" for each in left_out)
                self._made[key] = Made(kind, key, name, path, warnings, waiting)
                undo.pop_all()
        return self._made[key]

    def _drop(self, old: list[Made]) -> None:
        for each in old:
            shutil.rmtree(self._made.pop(each.key).path.parent, ignore_errors=True)


def _new_folder(kind: Kind) -> Path:
    try:
        return Path(tempfile.mkdtemp(prefix="pineal-reports-", dir=_scratch_folder()))
    except OSError as error:
        raise RunError(
            f"No {kind.command}: {error.strerror}. If the card is full, delete a recording."
        ) from None


def _check_room(folder: Path, bdf_bytes: int) -> None:
    edf_bytes = bdf_bytes * 2 // 3  # A sample takes two bytes in place of three.
    if (short_bytes := edf_bytes + SPARE_BYTES - shutil.disk_usage(folder).free) > 0:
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
