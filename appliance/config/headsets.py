"""The table of headsets: live sources that are reached over a link, and are named as `KIND:ADDRESS`.

Each row's name is also that of a file in `appliance/sources/`, whose `make` builds the headset.
"""

from typing import NamedTuple


class HeadsetKind(NamedTuple):
    usage: str
    usual_channels: int
    """For the card's forecast."""
    needs_address: bool = False
    is_asked: bool = False
    """Whether its channels and rate are known only once it has been found."""
    grades_by_spread: bool = False
    """Whether its contact is judged by the size of its signal."""
    uses_bluetooth: bool = False


HEADSETS = {
    "lsl": HeadsetKind("lsl[:NAME]", 8, is_asked=True),
    "cyton": HeadsetKind("cyton:PORT", 8, needs_address=True),
    "muse": HeadsetKind("muse[:NAME]", 4, grades_by_spread=True, uses_bluetooth=True),
}
HEADSET_USAGES = ", ".join(kind.usage for kind in HEADSETS.values())


def is_whole(source: str) -> bool:
    """Whether it names a headset, with an address if that needs one."""
    name, _, address = source.partition(":")
    return name in HEADSETS and source.isprintable() and bool(address or not HEADSETS[name].needs_address)


def headset_of(source: str) -> str | None:
    name = source.partition(":")[0]
    return name if name in HEADSETS else None
