"""Whom an EDF or BDF file is of, and when it began. The signal needs neither, so a bad field is no error."""

import contextlib
import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from appliance.storage.readers.base import decode
from appliance.storage.readers.edf_header import is_edf

_UNKNOWN = "X"
_NO_DATE = datetime(1985, 1, 1)


class Identity(NamedTuple):
    patient: str | None = None
    equipment: str | None = None
    start: datetime | None = None
    """Local time, in a zone that the format does not name."""
    has_date: bool = False
    """An anonymised file often keeps only the time of day."""


def read_identity(path: Path) -> Identity:
    header = b""
    with contextlib.suppress(OSError):
        if path.is_file() and is_edf(path):
            with path.open("rb") as file:
                header = file.read(184)
    patient, recording = (decode(field).strip("\0").split() for field in (header[8:88], header[88:168]))
    if len(patient) >= 4 and patient[1] in ("F", "M", _UNKNOWN):  # EDF+ has a code, sex, birthday and name.
        patient = [word for word in (patient[0], patient[3]) if word != _UNKNOWN][:1]
    equipment = recording[4:5] if recording[:1] == ["Startdate"] else []
    who, what = (" ".join(words) if set(words) - {_UNKNOWN} else None for words in (patient, equipment))
    try:
        day, month, year, hour, minute, second = map(int, re.findall(rb"\d\d?", header[168:184]))
        start = datetime(1985 + (year - 85) % 100, month, day, hour, minute, second)
    except ValueError:
        return Identity(who, what)
    return Identity(who, what, None if start == _NO_DATE else start, start.date() != _NO_DATE.date())
