"""What the unit remembers across a crash or a power cut: what it was doing, and the last good config."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import msgspec

from appliance.config.modes import ModeName
from appliance.config.schema import Config
from appliance.errors import InputError, RunError

log = logging.getLogger(__name__)


def state_folder() -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111
    return Path(os.environ.get("STATE_DIRECTORY") or home / "pineal")


class Job(msgspec.Struct, frozen=True, kw_only=True):
    """What should be running."""

    format: Literal[1] = 1
    mode: ModeName
    protocol: str
    duration_s: float | None = None
    """What was left when its folder began."""
    folder: str | None = None


class Memory:
    """A card that cannot be written costs the memory, and never the run."""

    def __init__(self, folder: Path) -> None:
        self._job = folder / "job.json"
        self._last_good = folder / "last-good.toml"

    def job(self) -> Job | None:
        try:
            return msgspec.json.decode(self._job.read_bytes(), type=Job | None)
        except FileNotFoundError:
            return None
        except (OSError, msgspec.DecodeError) as error:
            log.warning("Cannot tell what was running: %s is unreadable (%s).", self._job, error)
            return None

    def keep_job(self, job: Job | None) -> None:
        _keep(self._job, msgspec.json.encode(job) if job else None)

    def config(self, path: Path | None, load: Callable[[list[Path]], Config]) -> tuple[Config, str | None]:
        """The file's config, or else the last good one or the defaults, with what was wrong."""
        if path is None:
            return load([]), None
        try:
            config = load([path])
            _keep(self._last_good, path.read_bytes())
            return config, None
        except (InputError, RunError, OSError) as error:
            problem = str(error)
        except Exception as error:  # Whatever a file can provoke, the unit must start.
            problem = f"{path} cannot be used: {error!r}."
        try:
            return load([self._last_good]), f"{problem} Running on the last good config."
        except Exception:
            return load([]), f"{problem} Running on the defaults."


def _keep(path: Path, content: bytes | None) -> None:
    """Whole and durable. Removing needs no room, so it works on a full card."""
    try:
        if content is None:
            path.unlink(missing_ok=True)
        elif not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.with_suffix(".next").open("wb", buffering=0) as file:
                file.write(content)
                os.fsync(file.fileno())
            path.with_suffix(".next").replace(path)
        else:
            return
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        log.warning("Cannot update %s: %s.", path, error.strerror)
