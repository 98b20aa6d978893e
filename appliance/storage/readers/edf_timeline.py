"""What the annotation signals of EDF+ and BDF+ say: where records start, and what happened when."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers.base import MAX_EVENTS, Gap, check_event_count, decode, within
from appliance.storage.readers.edf_header import Header, Signal
from appliance.stream import Annotation

log = logging.getLogger(__name__)

_SECONDS = rb"\d{1,15}(?:\.\d*)?"
_TIMED_LIST = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_SECONDS, _SECONDS))
_RECORD_ONSET = re.compile(rb"([+-]%b)(?:\x15%b)?\x14\x14" % (_SECONDS, _SECONDS))
_MISSING = re.compile(rb"\x15(%b)\x14missing ([^\x14]+)" % _SECONDS)


class Timeline(NamedTuple):
    """Annotations are sorted, and placed by an index that includes the gaps."""

    record_count: int
    gaps: list[Gap]
    annotations: list[Annotation]


def read_timeline(header: Header, signal: Signal) -> Timeline:
    """Go through the whole file, since an annotation may sit in any record. Indices are `signal`'s."""
    if not any(other.holds_annotations for other in header.signals):
        if header.is_discontinuous:
            raise InputError(f"{header.path} has gaps, but does not say where. Export it again.")
        return Timeline(header.record_count, [], [])
    rate_hz, record_samples = header.rate_hz(signal), signal.samples_per_record
    gaps: list[Gap] = []
    annotations: list[Annotation] = []
    origin_s = late = 0.0
    count = skipped = 0
    for number, text in _annotation_bytes(header):
        count = number + 1
        if onset := _RECORD_ONSET.match(text):
            if number == 0:
                origin_s = float(onset[1])
            late = (float(onset[1]) - origin_s) * rate_hz - number * record_samples - skipped
        if header.is_discontinuous:
            if not onset or late < -record_samples / 2:
                cause = "starts before the last one ends" if onset else "has no start time"
                raise InputError(f"{header.path} is damaged: record {count} {cause}. Export it again.")
            if late > 0.75:  # less is the rounding of an onset
                gaps.append(Gap(number * record_samples, round(late)))
                skipped += round(late)
        if not onset or onset.end() < len(text):
            annotations += islice(_annotations(text, origin_s, rate_hz), MAX_EVENTS + 1)
        check_event_count(header.path, len(annotations), len(gaps))
    if not header.is_discontinuous and abs(late) > record_samples:
        log.warning(
            "%s claims to be continuous, but its records' times jump: markers may be off.", header.path
        )
    annotations = within(header.path, annotations, count * record_samples + skipped)
    return Timeline(count, gaps, sorted(annotations, key=lambda annotation: annotation.start))


def mostly_missing(header: Header) -> set[str]:
    """The labels of the signals whose `missing LABEL` spans cover over half of the file."""
    missing_s: defaultdict[str, float] = defaultdict(float)
    for signal in (signal for signal in header.signals if signal.holds_annotations):
        for records in header.records(header.record_count):
            for duration_s, label in _MISSING.findall(records[:, signal.span].tobytes()):
                missing_s[decode(label)] += float(duration_s)
    return {label for label, s in missing_s.items() if 2 * s > header.record_count * header.record_s}


def _annotation_bytes(header: Header) -> Iterator[tuple[int, bytes]]:
    """Each record's number and annotations. Records of zeros, as a power cut leaves, are passed over."""
    spans = [signal.span for signal in header.signals if signal.holds_annotations]
    first = 0
    for records in header.records(header.record_count):
        texts = np.concatenate([records[:, span] for span in spans], axis=1)
        for row in np.flatnonzero(records.any(axis=1)).tolist():
            yield first + row, texts[row].tobytes().rstrip(b"\0")
        first += len(records)


def _annotations(text: bytes, origin_s: float, rate_hz: float) -> Iterator[Annotation]:
    for onset_s, duration_s, notes in (match.groups() for match in _TIMED_LIST.finditer(text)):
        start = round((float(onset_s) - origin_s) * rate_hz)
        for note in filter(None, notes.split(b"\x14")):
            yield Annotation(start, decode(note), round(float(duration_s or 0) * rate_hz))
