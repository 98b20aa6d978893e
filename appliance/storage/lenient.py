"""Turns parsed JSON into a Struct, in such a way that an odd value costs only its own key."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, get_args, get_origin

import msgspec

Kind = TypeVar("Kind", bound=msgspec.Struct)

_REFUSED = (msgspec.ValidationError, ValueError)  # A lone surrogate in a key or a date gives the second.


def convert(content: dict[str, Any], kind: type[Kind], on_odd: Callable[[str], None]) -> Kind:
    """A key whose value does not fit gets its default, and `on_odd` is told its dotted name."""
    result: Kind = _convert(content, kind, "", on_odd)
    return result


def _convert(value: object, kind: Any, name: str, on_odd: Callable[[str], None]) -> Any:
    """The value as this type, after leaving out what odd keys it can do without. Raises if it cannot."""
    with contextlib.suppress(*_REFUSED):
        return msgspec.convert(value, kind)
    inner = next(iter(get_args(kind)), kind)  # The X of `X | None` and of `tuple[X, ...]`.
    if isinstance(inner, type) and issubclass(inner, msgspec.Struct):
        if get_origin(kind) is tuple and isinstance(value, list):
            return tuple(_convert(item, inner, name, on_odd) for item in value)
        if get_origin(kind) is not tuple and isinstance(value, dict):
            fields = {}
            for field in msgspec.structs.fields(inner):
                if field.name in value:
                    key = f"{name}.{field.name}".lstrip(".")
                    try:
                        fields[field.name] = _convert(value[field.name], field.type, key, on_odd)
                    except _REFUSED:
                        on_odd(key)
            return msgspec.convert(fields, inner)
    raise ValueError(f"{name} has an odd value")
