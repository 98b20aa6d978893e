"""What recording.json says of a recording, and of those made before it."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path

from appliance.storage import manifest
from appliance.storage.readers.folder import folder_of
from appliance.storage.sessions import About

log = logging.getLogger(__name__)


def read_about(path: Path) -> About:
    folder = folder_of(path)
    if folder is None:
        return About(path)
    odd_keys: dict[str, None] = {}
    try:
        about = _read(folder.resolve(), odd_keys.setdefault)
    except (OSError, ValueError) as error:
        cause = "it is missing" if isinstance(error, FileNotFoundError) else error
        log.warning("Cannot use %s (%s). The report covers the signal alone.", folder / manifest.NAME, cause)
        return About(folder.resolve())
    if odd_keys:
        log.warning(
            "The report leaves out odd values in %s: %s.", folder / manifest.NAME, ", ".join(odd_keys)
        )
    return about


def read_neighbours(about: About) -> list[About]:
    """The recordings of the same mode in the folders beside this one, less any that cannot be read."""
    found = []
    for file in about.folder.parent.glob(f"*/{manifest.NAME}"):
        with contextlib.suppress(OSError, ValueError):
            found.append(_read(file.parent))
    return [
        each for each in found if each.name != about.name and each.config.run.mode == about.config.run.mode
    ]


def _read(folder: Path, on_odd: Callable[[str], None] = lambda key: None) -> About:
    return About.of(folder, manifest.load(folder, on_odd))
