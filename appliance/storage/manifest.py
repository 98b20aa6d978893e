"""The one reader and the one writer of recording.json. The page uses it, so it must not import numpy."""

import json
import math
import os
from collections.abc import Callable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any, BinaryIO

from msgspec import Struct, structs

from appliance.storage import lenient
from appliance.storage.card import Card
from appliance.storage.manifest_schema import MAX_PROBLEMS, Manifest

NAME = "recording.json"
RESERVE = ".recording.json.next"
FORMAT = 1
MAX_BYTES = 4 << 20  # The first release wrote about 0.6 MB for each month of a run.

_GROWTH_BYTES = 64 * 1024


class State(StrEnum):
    RECORDING = "recording"
    COMPLETE = "complete"
    RECOVERED = "recovered"
    CARD_ERROR = "card-error"
    FAILED = "failed"


def load(folder: Path, on_odd: Callable[[str], None] = lambda key: None) -> Manifest:
    """The folder's manifest, as `typed` gives it. Raises OSError or ValueError."""
    return typed(read(folder), on_odd)


def load_or_empty(folder: Path) -> Manifest:
    """The folder's manifest, or one that says nothing if the file is missing or torn."""
    try:
        return load(folder)
    except (OSError, ValueError):
        return Manifest()


def read(folder: Path) -> Any:
    """The folder's manifest as plain JSON, with every key. Raises OSError or ValueError."""
    path = folder / NAME
    if path.exists() and not path.is_file():
        raise ValueError("it is not a plain file")
    with path.open("rb") as file:
        return parse(file)


def parse(file: BinaryIO) -> Any:
    """The plain JSON in an open manifest. Raises OSError or ValueError."""
    content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES >> 20} MB")
    try:
        # Not msgspec's parser, which refuses the lone surrogates that stand for a name's stray bytes.
        return json.loads(content)
    except RecursionError:
        raise ValueError("it is nested too deep") from None


def typed(content: object, on_odd: Callable[[str], None] = lambda key: None) -> Manifest:
    """Plain JSON as a Manifest. A key with an odd value counts as missing, and `on_odd` is told its name."""
    if not isinstance(content, dict):
        raise ValueError("it holds no JSON object")
    manifest = lenient.convert(content, Manifest, on_odd)
    try:
        if manifest.start:
            manifest.start.timestamp()
    except (ValueError, OverflowError, OSError):  # Local time cannot be placed at the calendar's ends.
        on_odd("start")
        manifest = structs.replace(manifest, start=None)
    return structs.replace(manifest, problems=manifest.problems[:MAX_PROBLEMS])


def save(card: Card, content: Mapping[str, object], *, reserve: bool) -> None:
    """Replace the file whole and at once. With `reserve`, set room aside for the next version."""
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
        case _ if hasattr(value, "tolist"):  # NumPy's arrays and scalars.
            return _plain(value.tolist())
        case Struct():
            return as_json(structs.asdict(value))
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
