"""Makes reports in a child process, one at a time, and keeps the last few."""

import asyncio
import contextlib
import hashlib
import os
import sys
from pathlib import Path

from appliance.errors import InputError, RunError
from appliance.web.recording_store import RecordingStore

COMMAND = (sys.executable, "-P", "-m", "appliance", "report")
KEPT = 8
_LONGEST_S = 1200.0


class Reports:
    def __init__(self, cache: Path) -> None:
        self._cache = cache
        self._paths: dict[str, Path] = {}
        self._making = asyncio.Lock()

    def find(self, key: str) -> Path | None:
        return self._paths.get(key)

    async def make(self, store: RecordingStore, name: str) -> str:
        """Make a report if need be, and give its key, which changes when the recording does."""
        files = await asyncio.to_thread(store.files, name)
        folder = store.path(name)
        if any(path.is_symlink() for path in folder.iterdir()):
            raise InputError("This recording holds a link, which the page does not follow.")
        stamps = [(file, status.st_size, status.st_mtime_ns) for file, status in files.items()]
        key = hashlib.sha256(ascii((folder, stamps)).encode()).hexdigest()[:32]
        if key in self._paths:
            return key
        if self._making.locked():
            raise RunError("Another report is being made. Try again in a moment.")
        async with self._making:
            await _run(folder, draft := self._cache / "draft.html")
            self._paths[key] = draft.replace(self._cache / f"{key}.html")
        if len(self._paths) > KEPT:
            self._paths.pop(next(iter(self._paths))).unlink(missing_ok=True)
        return key


async def _run(folder: Path, output: Path) -> None:
    pipes = asyncio.subprocess
    child = await asyncio.create_subprocess_exec(
        *COMMAND, folder, "-o", output, stdin=pipes.DEVNULL, stdout=pipes.DEVNULL, stderr=pipes.PIPE
    )
    try:
        with contextlib.suppress(OSError):  # Short of time or memory, the report must lose and not the run.
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
            Path(f"/proc/{child.pid}/oom_score_adj").write_text("1000")
        _, errors = await asyncio.wait_for(child.communicate(), _LONGEST_S)
    except TimeoutError:
        raise RunError("The report took too long. Download the recording, and make it elsewhere.") from None
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    if child.returncode:
        _, explained, cause = errors.decode(errors="replace").rpartition("Error: ")
        raise RunError(f"No report: {cause.strip()[:500] if explained else 'memory may have run out.'}")
