"""Markers from a Status or trigger signal, as BioSemi and others write them."""

import re
from collections.abc import Sequence

import numpy as np

from appliance.storage.readers.base import MAX_EVENTS, Gap, past_gaps
from appliance.storage.readers.edf_header import Header, Signal, counts
from appliance.stream import Annotation

_LABEL = re.compile(r"status|trig(ger)?s?|sti ?\d+|stim|markervalueint|(?-i:MARKER)", re.I)
_CODE_BITS = 0xFFFF  # BioSemi keeps the amplifier's own state in the bits above.
_IDLE_SHARE = 0.8


def status_markers(header: Header, record_count: int, timed: Signal, gaps: Sequence[Gap]) -> list[Annotation]:
    """Each change to a code other than the idle one, placed among the samples of `timed`."""
    status = next((s for s in header.signals if s.samples_per_record and _LABEL.fullmatch(s.label)), None)
    if status is None:
        return []
    starts: list[int] = []
    levels: list[int] = []
    stored = 0
    for records in header.records(record_count):
        if header.sample_bytes == 2:
            codes = np.rint(header.values(records, status)).astype(np.int32) & _CODE_BITS
        else:  # BioSemi's codes are its counts, whatever scale the header gives.
            codes = counts(records[:, status.span], 3) & _CODE_BITS
        changes = np.flatnonzero(np.diff(codes, prepend=levels[-1] if levels else -1))
        starts += (stored + changes).tolist()
        levels += codes[changes].tolist()
        stored += len(codes)
        if len(levels) > 2 * MAX_EVENTS:
            return []  # A signal by that name, and not a list of events.
    # Unconnected lines of the high byte read as 1, and some ports rest at another level than 0.
    codes = np.array(levels, np.int32)
    codes &= ~(np.bitwise_and.reduce(codes) & 0xFF00)
    held = np.bincount(codes, np.diff([*starts, stored]), minlength=1)
    idle = held.argmax() if not held[0] and held.max() > _IDLE_SHARE * stored else 0
    places = past_gaps(
        np.array(starts) * timed.samples_per_record // status.samples_per_record, gaps
    ).tolist()
    markers = [
        Annotation(at, str(code)) for at, code in zip(places[1:], codes[1:], strict=True) if code != idle
    ]
    return markers if len(markers) <= MAX_EVENTS else []
