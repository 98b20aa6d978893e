"""recording.json, replaced whole and at once, in room that was set aside before the card could fill."""

import json
import math
import os
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np

from appliance.storage.card import Card

NAME = "recording.json"
RESERVE = ".recording.json.next"
FORMAT = 1
MAX_BYTES = 4 << 20  # A month of recording makes about 0.6 MB.

_GROWTH_BYTES = 64 * 1024


class State(StrEnum):
    RECORDING = "recording"
    COMPLETE = "complete"
    RECOVERED = "recovered"
    CARD_ERROR = "card-error"
    FAILED = "failed"


def read(folder: Path) -> Any:
    """Raises OSError or ValueError."""
    path = folder / NAME
    if path.exists() and not path.is_file():
        raise ValueError("it is not a plain file")
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES >> 20} MB")
    try:
        return json.loads(content)
    except RecursionError:
        raise ValueError("it is nested too deep") from None


def save(card: Card, content: Mapping[str, object], *, reserve: bool) -> None:
    """Replace the file. With `reserve`, set room aside for the next version."""
    text = json.dumps(as_json(content), indent=2, ensure_ascii=False) + "\n"
    data = text.encode(errors="backslashreplace")  # A stray surrogate becomes its JSON escape.
    # `files.replacing` starts from a new, empty file, for which a full card has no room. This writes over
    # one that holds its room already. The folder's lock keeps other writers from that fixed name.
    fd = card.open(RESERVE)
    try:
        card.write(fd, data, 0)
        os.ftruncate(fd, len(data))
        card.sync(fd)
    finally:
        card.release(fd)
    card.rename(RESERVE, NAME)
    if reserve:
        fd = card.open(RESERVE)
        try:
            os.posix_fallocate(fd, 0, len(data) + _GROWTH_BYTES)
        finally:
            card.release(fd)


def as_json(content: Mapping[str, object]) -> dict[str, object]:
    """A copy that strict JSON can hold: it has no NaN, and no types of ours or NumPy's."""
    return {str(key): _plain(item) for key, item in content.items()}


def _plain(value: object) -> object:
    match value:
        case np.ndarray() | np.generic():
            return _plain(value.tolist())
        case float():
            return value if math.isfinite(value) else None
        case str() | int() | None:
            return value
        case Mapping():
            return as_json(value)
        case list() | tuple():
            return [_plain(item) for item in value]
        case _:
            return str(value)
