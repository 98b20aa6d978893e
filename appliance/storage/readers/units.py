"""Units of voltage and time, as files spell them."""

import re
import unicodedata

PLAIN_NUMBER = "1"

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_MICROVOLTS = {p + v: float(f"{x * 1e6:g}") for p, x in _PREFIXES.items() for v in ("v", "volt", "volts")}
_SECONDS = {p + s: x for p, x in _PREFIXES.items() for s in ("s", "sec", "secs", "second", "seconds")}
_SECONDS |= {"min": 60.0, "minutes": 60.0}
_UNCALIBRATED = {"", "-", "?", "n/a", "none", "a.u.", "au", "adc", "adu", "lsb", "counts", "raw"}

# A lone V after EOG stands for "vertical".
_UNIT_AT_END = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]|(.*?)(?<!eog)(?: in |[\s_/,]+)([^\W_]+)", re.I)


def _spelling(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit).casefold().replace(" ", "").strip("()[]")
    return plain.replace("\N{GREEK SMALL LETTER MU}", "u")


def microvolts(unit: str) -> float | None:
    """The size of a unit of voltage."""
    return _MICROVOLTS.get(_spelling(unit))


def seconds(unit: str) -> float | None:
    """The size of a unit of time."""
    return _SECONDS.get(_spelling(unit))


def is_unstated(unit: str) -> bool:
    """Whether this is a way of writing that there is no unit."""
    return _spelling(unit) in _UNCALIBRATED


def split_unit(heading: str) -> tuple[str, str]:
    """Split `v1 (mV)`, `v1 [mV]` or `v1_mV` into a name and a unit of voltage or time."""
    if match := _UNIT_AT_END.fullmatch(unicodedata.normalize("NFKC", heading)):
        name, unit = match.group(1, 2) if match[2] is not None else match.group(3, 4)
        if microvolts(unit) or seconds(unit):
            return name.strip(" _"), unit
    return heading, ""
