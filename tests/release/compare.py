"""Compares today's values with a release's. Additions are allowed; removals and changes are not."""

import math

ANY = "<any>"
_TOLERANCE = 1e-5  # Another processor sums in another order.


def differences(released, now, place=""):
    """A line for each value of the release that is gone or has changed."""
    if isinstance(released, dict) and isinstance(now, dict):
        for key, value in released.items():
            if key in now:
                yield from differences(value, now[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(released, list) and isinstance(now, list) and len(released) == len(now):
        for index, pair in enumerate(zip(released, now, strict=True)):
            yield from differences(*pair, f"{place}/{index}")
    elif not _same(released, now):
        yield f"{place} was {released!r}, and is {now!r}"


def _same(released, now):
    if _kind(released) == _kind(now) == "<number>":
        return math.isclose(released, now, rel_tol=_TOLERANCE)
    return released == ANY or (_kind(released) == _kind(now) and released == now)


def _kind(value):
    kinds = {type(None): ANY, bool: "<boolean>", int: "<number>", float: "<number>", str: "<text>"}
    return kinds.get(type(value))


def shape(value, keep=()):
    """The keys and kinds of JSON whose values vary. Keys in `keep` keep their values."""
    if isinstance(value, dict):
        return {key: item if key in keep else shape(item, keep) for key, item in value.items()}
    if isinstance(value, list):
        return {"<list>": True} | ({"<first>": shape(value[0], keep)} if value else {})
    return _kind(value)
