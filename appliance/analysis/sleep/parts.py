"""Finds the recordings of a night that restarts split."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from appliance.analysis.sleep.breaks import with_later_clock
from appliance.analysis.sleep.cuts import OffSeconds, cuts_between, off_seconds
from appliance.errors import InputError
from appliance.storage import manifest
from appliance.storage.manifest_schema import Manifest
from appliance.storage.readers import open_signal
from appliance.storage.readers.folder import FIRST_FILE, folder_of

log = logging.getLogger(__name__)

Parts = dict[Path, Manifest]
OnLeftOut = Callable[[list[str], str], None]
"""It is told the names of linked recordings that the night leaves out, and a sentence that says why."""


def warn_left_out(names: list[str], reason: str) -> None:
    log.warning("The night leaves out %s. %s", ", ".join(names), reason)


def is_night(path: Path) -> bool:
    """Whether a night's mode recorded it."""
    folder = folder_of(path)
    return folder is not None and manifest.load_or_empty(folder).config.run.is_night


def parts_of(path: Path, on_left_out: OnLeftOut = warn_left_out) -> Parts:
    """The recordings of this one's night, in order."""
    given = folder_of(path)
    if given is None or not (given / FIRST_FILE).is_file():
        return {path: Manifest()}
    given = given.resolve()
    files = sorted(given.parent.glob(f"*/{manifest.NAME}"))
    known = {file.parent.name: manifest.load_or_empty(file.parent) for file in files}
    known.setdefault(given.name, Manifest())
    linked = _linked(given, known, on_left_out)
    folders = list(linked)
    cuts, place = cuts_between(linked), folders.index(given)
    first = max((cut for cut in cuts if cut <= place), default=0)
    end = min((cut for cut in cuts if cut > place), default=len(folders))
    for cut, others in ((first, folders[:first]), (end, folders[end:])):
        if others:
            on_left_out([folder.name for folder in others], cuts[cut])
    return {folder: linked[folder] for folder in folders[first:end]}


def nights_among(recordings: Parts, read_off_s: OffSeconds = off_seconds) -> Iterator[Parts]:
    """The parts of each night, as `parts_of` finds them, among recordings that lie side by side."""
    known = {folder.name: part for folder, part in recordings.items()}
    taken: set[Path] = set()
    for given, part in recordings.items():
        if part.config.run.is_night and given not in taken:
            linked = _linked(given, known, lambda names, reason: None)
            taken |= linked.keys()
            folders = list(linked)
            for first, end in pairwise([0, *sorted(cuts_between(linked, read_off_s)), len(folders)]):
                if first < end:
                    yield {folder: linked[folder] for folder in folders[first:end]}


def _linked(given: Path, known: dict[str, Manifest], on_left_out: OnLeftOut) -> Parts:
    """The recordings that `continues` links to this one. It orders them too, since the clock may be wrong."""
    names = [given.name]
    while (earlier := known[names[0]].continues) and earlier not in names:
        if earlier not in known:
            on_left_out([earlier], f"It came before {names[0]}, but is not in the same folder.")
            break
        names.insert(0, earlier)
    del names[1:]
    for name in names:  # It grows. A start that failed can leave two folders that continue the same one.
        names += [later for later, part in known.items() if part.continues == name and later not in names]
    folders = [folder for folder in map(given.with_name, names) if (folder / FIRST_FILE).is_file()]
    if empty := [name for name in names if given.with_name(name) not in folders]:
        on_left_out(empty, "No signal was kept.")
    linked = {folder: _with_length(known[folder.name], folder) for folder in folders}
    for after, before in pairwise(reversed(folders)):
        linked[before] = with_later_clock(linked[before], linked[after])
    return linked


def _with_length(part: Manifest, folder: Path) -> Manifest:
    """The part, with the signal's own length if its manifest has lost that."""
    if part.duration_s is None:
        with contextlib.suppress(InputError):
            file = open_signal(folder, default_count=1)
            return replace(part, samples=file.length, rate_hz=file.rate_hz)
    return part
