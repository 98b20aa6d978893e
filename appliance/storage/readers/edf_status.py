"""Markers from a Status or trigger signal, as BioSemi and others write them."""

import re
from collections.abc import Sequence

import numpy as np

from appliance.storage.readers.base import MAX_EVENTS, Gap
from appliance.storage.readers.edf_header import Header, Signal, counts
from appliance.stream import Annotation

_LABEL = re.compile(r"status|trig(ger)?s?|sti ?\d+|stim", re.I)
_CODE_BITS = 0xFFFF  # BioSemi keeps the amplifier's own state in the bits above.


def status_markers(header: Header, record_count: int, timed: Signal, gaps: Sequence[Gap]) -> list[Annotation]:
    """Each change to a code other than 0, placed among the samples of `timed`."""
    status = next((s for s in header.signals if s.samples_per_record and _LABEL.fullmatch(s.label)), None)
    if status is None:
        return []
    scale = header.channel(status, status.label, 1.0, "") if header.sample_bytes == 2 else None
    skipped = np.cumsum([0, *(gap.length for gap in gaps)])
    befores = [gap.before for gap in gaps]
    markers: list[Annotation] = []
    stored, last = 0, None
    for records in header.records(record_count):
        codes = counts(records[:, status.span], header.sample_bytes)
        if scale:
            codes = np.rint((codes - scale.digital_min) * scale.step + scale.physical_min).astype(np.int32)
        codes = codes & _CODE_BITS
        changes = np.flatnonzero(
            (np.diff(codes, prepend=codes[0] if last is None else last) != 0) & (codes != 0)
        )
        places = (stored + changes) * timed.samples_per_record // status.samples_per_record
        places += skipped[np.searchsorted(befores, places, "right")]
        markers += [
            Annotation(at, str(code))
            for at, code in zip(places.tolist(), codes[changes].tolist(), strict=True)
        ]
        if len(markers) > MAX_EVENTS:
            return []  # A signal by that name, and not a list of events.
        stored, last = stored + len(codes), codes[-1]
    return markers
