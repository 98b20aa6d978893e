"""Where recordings go: the folder in the config, or the card while that folder is away or full."""

import os
from pathlib import Path

from appliance.runtime import space
from appliance.runtime.mounts import is_unmounted

LEAST_ROOM_S = 600.0


def is_writable(place: Path) -> bool:
    try:
        nearest = space.nearest_folder(place)
        return nearest.is_dir() and os.access(nearest, os.W_OK) and not is_unmounted(place)
    except OSError:
        return False


def has_room(place: Path, bytes_per_s: float) -> bool:
    try:
        return is_writable(place) and space.free_bytes(place) >= LEAST_ROOM_S * bytes_per_s
    except OSError:
        return False


def diverted(wanted: Path, used: Path) -> str | None:
    if wanted == used:
        return None
    return f"{wanted} is away, full or failing, so recordings go to {used}."
