"""A recording's note. It has a file of its own, so that writing one cannot harm recording.json."""

import json
import re
from pathlib import Path
from typing import BinaryIO

from appliance import files
from appliance.errors import InputError

NAME = "note.json"
FORMAT = 1
MAX_CHARACTERS = 1000
_MAX_BYTES = 1 << 16
_NOT_TEXT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def checked(text: object) -> str:
    """The text as it is stored."""
    if not isinstance(text, str):
        raise InputError("A note must be text.")
    text = re.sub(r"\r\n?", "\n", text).strip()
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"A note may have {MAX_CHARACTERS} characters, and this one has {len(text)}.")
    if odd := _NOT_TEXT.search(text):
        raise InputError(f"A note cannot hold the character U+{ord(odd[0]):04X}.")
    return text


def load(folder: Path) -> str:
    """The note's text, which is empty if there is no note that this release can read."""
    return _text(_read(folder))


def parse(file: BinaryIO) -> str:
    return _text(_parse(file))


def save(folder: Path, text: str) -> None:
    """An empty text removes the note."""
    text = checked(text)
    if _read(folder).get("format", FORMAT) != FORMAT:
        raise InputError("A later Pineal wrote this recording's note, so this one leaves it alone.")
    if not text:
        files.remove_durably(folder / NAME)
        return
    content = json.dumps({"format": FORMAT, "text": text}, indent=2, ensure_ascii=False) + "\n"
    files.write_atomically(folder / NAME, content.encode())


def _read(folder: Path) -> dict[str, object]:
    path = folder / NAME
    try:
        if path.is_symlink() or not path.is_file():
            return {}
        with path.open("rb") as file:
            return _parse(file)
    except OSError:
        return {}


def _parse(file: BinaryIO) -> dict[str, object]:
    try:
        content = json.loads(file.read(_MAX_BYTES))
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _text(content: dict[str, object]) -> str:
    text = content.get("text")
    is_known = content.get("format") == FORMAT
    return _NOT_TEXT.sub("\N{REPLACEMENT CHARACTER}", text) if is_known and isinstance(text, str) else ""
