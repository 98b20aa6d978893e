"""Reads TOML as editors really save it, and checks it against a schema with errors that name the key."""

import codecs
import functools
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from appliance.errors import InputError

MAX_FILE_BYTES = 1 << 20
MAX_DEPTH = 32

_COMMENT = re.compile(r"""^((?:[^#"']|"[^"]*"|'[^']*')*+)#.*""")
# tomllib's time and memory grow with the square of a key's parts.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")
_PLACE = re.compile(r"line (\d+), column (\d+)")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_UNDECODED = re.compile("[\udc80-\udcff]")

Schema = TypeVar("Schema", bound=msgspec.Struct)


def encoding_of(content: bytes) -> str:
    """The codec for a text file that begins with an ASCII character, however Windows saved it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8-sig"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than 1 MB, so it is not a settings file.")
    try:
        return parse_toml(re.sub(r"\r\n?", "\n", _decode(content, path)))
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def parse_toml(text: str) -> dict[str, Any]:
    """The text's top table. Raises ValueError with the cause."""
    try:
        if not _DEEP_KEY.search(text) and _depth(table := tomllib.loads(text)) <= MAX_DEPTH:
            return table
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{error}{_culprit(text, str(error))}") from None
    except RecursionError:
        pass
    raise ValueError(f"it is nested more than {MAX_DEPTH} deep")


def _depth(value: object) -> int:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return 0 if items is None else 1 + max(map(_depth, items), default=0)


def _culprit(text: str, message: str) -> str:
    """Names a character that came with pasted text, and is hard to see."""
    if not (place := _PLACE.search(message)):
        return ""
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if found.isascii() and found != "`":
        return ""
    return f". Retype or remove the {unicodedata.name(found, 'character').lower()} there"


def _decode(content: bytes, path: Path) -> str:
    if (encoding := encoding_of(content)) != "utf-8-sig":
        return content.decode(encoding)
    text = content.decode(encoding, "surrogateescape")
    # A legacy code page cannot be told from another, which matters everywhere but in comments.
    for number, line in enumerate(text.splitlines(), 1):
        if _UNDECODED.search(_COMMENT.sub(r"\1", line)):
            raise InputError(f"Line {number} of {path} is in an unknown encoding. Save the file as UTF-8.")
    return text


def convert(table: Mapping[str, Any], schema: type[Schema], origin: str) -> Schema:
    """Build the schema, or say which key of `origin` is wrong and what would work."""
    _check(table, _type_of(schema), "", origin)
    try:
        return msgspec.convert(table, schema)
    except msgspec.ValidationError as error:
        cause, _, key = str(error).partition(" - at `$.")
        what = f"value for {key.rstrip('`')}" if key else "settings"
        raise InputError(f"Bad {what} in {origin}: {cause.replace('`', '').rstrip('.')}.") from None


def key_type(schema: type[msgspec.Struct], key: str) -> inspect.Type | None:
    """The type of a dotted key, if there is such a key."""
    kind: inspect.Type | None = _type_of(schema)
    for name in key.split("."):
        kind = _fields(kind).get(name)
    return _without_none(kind)


@functools.cache
def _type_of(schema: type[msgspec.Struct]) -> inspect.Type:
    return inspect.type_info(schema)


def _without_none(kind: inspect.Type | None) -> inspect.Type | None:
    if isinstance(kind, inspect.UnionType):
        others = [each for each in kind.types if not isinstance(each, inspect.NoneType)]
        return others[0] if len(others) == 1 else kind
    return kind


def _fields(kind: inspect.Type | None) -> dict[str, inspect.Type]:
    return {f.encode_name: f.type for f in kind.fields} if isinstance(kind, inspect.StructType) else {}


def _check(value: Any, kind: inspect.Type | None, key: str, origin: str) -> None:
    """msgspec refuses all of this too, but not in TOML's words, and not with what would work."""
    kind = _without_none(kind)
    if isinstance(kind, inspect.StructType):
        _check_table(value, kind, key, origin)
    elif isinstance(kind, inspect.VarTupleType | inspect.TupleType):
        _check_list(value, kind, key, origin)
    elif isinstance(value, str) and _is_quoted_literal(value, kind):
        raise InputError(f"{key} in {origin} is not text. Write {value.lower()} without quotes.")
    elif isinstance(kind, inspect.LiteralType) and value not in kind.values:
        choices = ", ".join(map(str, kind.values))
        raise InputError(f"{key} in {origin} cannot be {value!r}. Use one of: {choices}.")


def _check_table(table: Any, kind: inspect.StructType, key: str, origin: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{key} in {origin} is a section. Write its keys under one line [{key}].")
    fields, prefix = _fields(kind), f"{key}." if key else ""
    for name, value in table.items():
        if name not in fields:
            known = f"Keys of [{key}]" if key else "Known at the top"
            raise InputError(f"Unknown key {prefix}{name} in {origin}. {known}: {', '.join(fields)}.")
        if value is not None:  # TOML has no null, but a recording's copy of the config does.
            _check(value, fields[name], prefix + name, origin)
    for field in kind.fields:
        if field.required and field.encode_name not in table:
            raise InputError(f"{origin} lacks {prefix}{field.encode_name}, which has no default.")


def _check_list(items: Any, kind: inspect.VarTupleType | inspect.TupleType, key: str, origin: str) -> None:
    item_kind = kind.item_type if isinstance(kind, inspect.VarTupleType) else kind.item_types[0]
    if not isinstance(items, list | tuple):
        if isinstance(item_kind, inspect.StructType):
            raise InputError(f"{key} in {origin} may be repeated, so write its heading as [[{key}]].")
        raise InputError(f"{key} in {origin} is a list. Put it in square brackets, with commas between.")
    for item in items:
        _check(item, item_kind, key, origin)


def _is_quoted_literal(text: str, kind: inspect.Type | None) -> bool:
    """Whether the text would be a fit number or truth value without its quotes."""
    if isinstance(kind, inspect.UnionType):
        takes_text = any(isinstance(each, inspect.StrType) for each in kind.types)
        return not takes_text and any(_is_quoted_literal(text, each) for each in kind.types)
    if isinstance(kind, inspect.LiteralType):
        return text not in kind.values and text in map(str, kind.values)
    if isinstance(kind, inspect.BoolType):
        return text.lower() in ("true", "false")
    return isinstance(kind, inspect.IntType | inspect.FloatType) and bool(_NUMBER.fullmatch(text))
