"""Finds the recordings of a night that restarts split."""

import contextlib
import logging
from itertools import pairwise
from pathlib import Path

from msgspec.structs import replace

from appliance.analysis.sleep.breaks import LONGEST_BREAK_S, time_lost, with_later_clock
from appliance.errors import InputError
from appliance.storage import manifest
from appliance.storage.manifest_schema import Manifest
from appliance.storage.readers import open_signal
from appliance.storage.readers.folder import FIRST_FILE, folder_of

log = logging.getLogger(__name__)

LONGEST_NIGHT_S = 12 * 3600


def is_night(path: Path) -> bool:
    """Whether the sleep mode recorded it."""
    folder = folder_of(path)
    return folder is not None and manifest.load_or_empty(folder).config.run.mode == "sleep"


def parts_of(path: Path) -> dict[Path, Manifest]:
    """The recordings of this one's night, in order. A warning names those that are linked but left out."""
    given = folder_of(path)
    if given is None or not (given / FIRST_FILE).is_file():
        return {path: Manifest()}
    given = given.resolve()
    linked = _linked(given)
    folders = list(linked)
    for later, earlier in pairwise(reversed(folders)):
        linked[earlier] = with_later_clock(linked[earlier], linked[later])
    cuts, place = _cuts(list(linked.values())), folders.index(given)
    first = max((cut for cut in cuts if cut <= place), default=0)
    end = min((cut for cut in cuts if cut > place), default=len(folders))
    for cut, others in ((first, folders[:first]), (end, folders[end:])):
        if others:
            names = ", ".join(folder.name for folder in others)
            log.warning(
                "The night leaves out %s: the break before %s %s.", names, folders[cut].name, cuts[cut]
            )
    return {folder: linked[folder] for folder in folders[first:end]}


def _linked(given: Path) -> dict[Path, Manifest]:
    """The recordings that `continues` links to this one. It orders them too, since the clock may be wrong."""
    files = sorted(given.parent.glob(f"*/{manifest.NAME}"))
    known = {file.parent.name: manifest.load_or_empty(file.parent) for file in files}
    known.setdefault(given.name, Manifest())
    names = [given.name]
    while (earlier := known[names[0]].continues) and earlier not in names:
        if earlier not in known:
            log.warning("The night began in %s, which is not beside %s. It is left out.", earlier, names[0])
            break
        names.insert(0, earlier)
    del names[1:]
    for name in names:  # It grows. A start that failed can leave two folders that continue the same one.
        names += [later for later, part in known.items() if part.continues == name and later not in names]
    folders = [folder for folder in map(given.with_name, names) if (folder / FIRST_FILE).is_file()]
    return {folder: _with_length(known[folder.name], folder) for folder in folders}


def _with_length(part: Manifest, folder: Path) -> Manifest:
    """The part, with the signal's own length if its manifest has lost that."""
    if part.duration_s is None:
        with contextlib.suppress(InputError):
            file = open_signal(folder, default_count=1)
            return replace(part, samples=file.length, rate_hz=file.rate_hz)
    return part


def _cuts(parts: list[Manifest]) -> dict[int, str]:
    """The index of each part that begins another night, with what is wrong with the break before it."""
    breaks = [time_lost(earlier, later) for earlier, later in pairwise(parts)]
    cuts = {}
    night_s = parts[0].duration_s or 0
    for index, (lost_s, is_certain) in enumerate(breaks, 1):
        if lost_s and lost_s > LONGEST_BREAK_S:
            cuts[index] = f"lasted {lost_s / 3600:.1f} h, and at most {LONGEST_BREAK_S / 3600:g} h is bridged"
        elif not is_certain:
            # The parts that surely follow this one join the night with it, or not at all.
            whole_s = night_s + (lost_s or 0) + (parts[index].duration_s or 0)
            for (next_s, is_sure), part in zip(breaks[index:], parts[index + 1 :], strict=True):
                if not is_sure or (next_s or 0) > LONGEST_BREAK_S:
                    break
                whole_s += (next_s or 0) + (part.duration_s or 0)
            if whole_s > LONGEST_NIGHT_S:
                cuts[index] = (
                    f"has no sure length, and {whole_s / 3600:.1f} h in all is too long for one night"
                )
        night_s = (0 if index in cuts else night_s + (lost_s or 0)) + (parts[index].duration_s or 0)
    return cuts
