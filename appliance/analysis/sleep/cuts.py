"""Finds where one night ends and the next begins, in a row of linked recordings."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from pathlib import Path

from appliance.analysis.sleep.breaks import LONGEST_BREAK_S, time_lost
from appliance.storage.bands_csv import read_contact
from appliance.storage.manifest_schema import Manifest

LONGEST_NIGHT_S = 12 * 3600
_USUAL_NIGHT_S = 8 * 3600
_MORNING_S = 3600
_STRAY_CONTACT_S = 360  # A headband on a table can pass for worn now and then.


OffSeconds = Callable[[Path], tuple[int, int]]


def off_seconds(folder: Path) -> tuple[int, int]:
    """A recording's seconds without contact: in all, and in its last hour."""
    contact = read_contact(folder)
    return contact.count(False), contact[-_MORNING_S:].count(False)


def cuts_between(parts: dict[Path, Manifest], read_off_s: OffSeconds = off_seconds) -> dict[int, str]:
    """The index of each part that begins another night, with a sentence that says why."""
    folders, manifests = list(parts), list(parts.values())
    breaks = dict(enumerate((time_lost(*pair) for pair in pairwise(manifests)), 1))
    unsure = [index for index, lost in breaks.items() if not lost.is_certain]
    off_s = [read_off_s(folder) if unsure else (0, 0) for folder in folders]
    worn_s = [
        max((part.duration_s or 0) - all_s, 0) for part, (all_s, _) in zip(manifests, off_s, strict=True)
    ]
    cuts = {}
    for index, (lost_s, is_certain) in breaks.items():
        if lost_s and lost_s > LONGEST_BREAK_S:
            hours = f"{'' if is_certain else 'at least '}{lost_s / 3600:.1f} h"
            cuts[index] = f"lasted {hours}, and at most {LONGEST_BREAK_S / 3600:g} h is bridged"
        elif not is_certain and off_s[index - 1][1] >= _MORNING_S - _STRAY_CONTACT_S:
            cuts[index] = "has no sure length, and follows an hour without contact, as in a morning"
    for first, end in pairwise([0, *cuts, len(folders)]):
        if (whole_s := sum(worn_s[first:end])) > LONGEST_NIGHT_S:
            why = f"has no sure length, and {whole_s / 3600:.1f} h with contact is too long for one night"
            edges = [first, *(index for index in unsure if first < index < end), end]
            cuts |= dict.fromkeys(_likeliest_cuts(edges, worn_s), why)
    return {index: f"The break before {folders[index].name} {why}." for index, why in cuts.items()}


def _likeliest_cuts(edges: list[int], worn_s: list[float]) -> list[int]:
    """Those inner edges that leave nights nearest the usual length, by least squares, and none too long."""
    before_s = [0, *accumulate(worn_s)]
    best: dict[int, tuple[float, list[int]]] = {edges[0]: (0, [])}  # The cost and the starts, up to an edge.
    for previous, end in pairwise(edges):
        best[end] = min(
            (cost + (night_s - _USUAL_NIGHT_S) ** 2, [*starts, start])
            for start, (cost, starts) in best.items()
            if (night_s := before_s[end] - before_s[start]) <= LONGEST_NIGHT_S or start == previous
        )
    return best[edges[-1]][1][1:]
