"""One stream of an XDF file, as LabRecorder writes it, with the markers of the others."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers import base, choice
from appliance.storage.readers.choice import Offer, Request
from appliance.storage.readers.columns import Columns, TimeColumn
from appliance.storage.readers.rows import Rows
from appliance.storage.readers.survey import TableScan
from appliance.stream import MIN_RATE_HZ, Annotation, Block, Samples

log = logging.getLogger(__name__)

MAX_XDF_BYTES = 64 * 10**6  # pyxdf holds the whole file in memory, more than twice over.

_Stream = dict[str, Any]


class XdfSignal:
    def __init__(self, path: Path, request: Request) -> None:
        streams = _load(path)
        signals = [s for s in streams if _rate_hz(s) >= MIN_RATE_HZ and not _is_text(s)]
        if not signals:
            raise InputError(
                f"{path} has no stream of {MIN_RATE_HZ:g} Hz or more. Record the EEG stream too."
            )
        signals.sort(key=lambda stream: _field(stream["info"], "type").upper() != "EEG")
        owners = [(stream, column) for stream in signals for column in range(stream["time_series"].shape[1])]
        offers = [
            _offer(at, stream, column, stream is signals[0]) for at, (stream, column) in enumerate(owners)
        ]
        chosen = choice.choose(offers, request)
        stream = owners[chosen[0].place][0]
        if any(owners[offer.place][0] is not stream for offer in chosen):
            raise InputError(f"Those channels of {path} are in different streams. Choose those of one.")
        self._values, self._columns = stream["time_series"], [owners[offer.place][1] for offer in chosen]
        self._scales = np.array([[scale] for scale, _ in choice.settle_units(chosen, request)])

        times_s, told_hz = stream["time_stamps"], request.rate_hz or _rate_hz(stream)
        scan = TableScan(path, Columns(TimeColumn(0, 1.0), None, [], chosen), len(chosen), (told_hz,))
        stamps_s = np.split(times_s, range(base.BLOCK_SAMPLES, len(times_s), base.BLOCK_SAMPLES))
        scan.take(Rows(np.vstack(pair), []) for pair in zip(self._pieces(), stamps_s, strict=True))
        self.channels = tuple(map(base.with_headroom, (offer.name for offer in chosen), scan.peaks))
        stamped_hz = scan.stamps.finish(told_hz) or _rate_hz(stream)
        self.rate_hz = choice.believed_rate(_rate_hz(stream), stamped_hz, request)
        self._gaps = scan.gaps(stamped_hz)
        base.report_gaps(path, self._gaps, self.rate_hz)
        self.length = len(times_s) + sum(gap.length for gap in self._gaps)

        events = list(filter(_holds_markers, streams))
        marks = [row[0] for stream in events for row in stream["time_series"]]
        base.check_event_count(path, len(marks), len(self._gaps))
        marks_s = np.concatenate([[], *(stream["time_stamps"] for stream in events)])
        rows = np.maximum(np.searchsorted(np.maximum.accumulate(times_s, out=times_s), marks_s) - 1, 0)
        starts = (
            base.past_gaps(rows, self._gaps) + np.nan_to_num((marks_s - times_s[rows]) * stamped_hz).round()
        )
        texts = (mark if isinstance(mark, str) else f"{mark:.10g}" for mark in marks)
        self._annotations = base.within(path, sorted(map(Annotation, map(int, starts), texts)), self.length)
        choice.check_size(self, chosen, request)

    def blocks(self) -> Iterator[Block]:
        return base.annotate(base.place(self._pieces(), self._gaps), self._annotations, self.length)

    def _pieces(self) -> Iterator[Samples]:
        for first in range(0, len(self._values), base.BLOCK_SAMPLES):
            piece = self._values[first : first + base.BLOCK_SAMPLES, self._columns].T
            yield np.where(np.isfinite(piece), piece, np.nan) * self._scales


def _load(path: Path) -> list[_Stream]:
    """The streams that hold samples, on one clock. pyxdf's smoothing of stamps would hide short gaps."""
    if path.stat().st_size > MAX_XDF_BYTES:
        raise InputError(
            f"{path} is an XDF file of over {MAX_XDF_BYTES // 10**6} MB. Convert it to EDF or BDF."
        )
    try:
        import pyxdf
    except ImportError:
        raise InputError(f"{path} is an XDF file, which needs: pip install 'pineal-eeg[xdf]'.") from None
    complaints: list[logging.LogRecord] = []

    def hold_back(complaint: logging.LogRecord) -> bool:
        """Keep pyxdf's lines, and their tracebacks, from the terminal."""
        complaints.append(complaint)
        return False

    library_log = logging.getLogger("pyxdf.pyxdf")
    library_log.addFilter(hold_back)
    try:
        _check_counts(path)
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False, verbose=False)
    except Exception as error:  # pyxdf has no errors of its own.
        raise InputError(f"{path} is a damaged XDF file ({error}). Copy it again.") from error
    finally:
        library_log.removeFilter(hold_back)
    if any(complaint.levelno >= logging.ERROR for complaint in complaints):
        log.warning("%s is damaged or cut short: reading what is whole.", path)
    elif complaints:
        log.warning("%s: %s", path, complaints[0].getMessage())
    return [stream for stream in streams if np.size(stream["time_series"][:1])]


def _check_counts(path: Path) -> None:
    """pyxdf makes room for as many samples as a chunk claims, and a damaged one may claim billions."""
    with path.open("rb") as file:
        file.seek(4)
        while (width := file.read(1)) in (b"\1", b"\4", b"\x08"):
            size = min(int.from_bytes(file.read(width[0]), "little"), MAX_XDF_BYTES)
            start = file.read(min(size, 15))  # a tag, a stream's number, and the width of the count
            if start[:2] == b"\3\0" and int.from_bytes(start[7 : 7 + sum(start[6:7])], "little") > size:
                raise ValueError("a chunk claims more samples than it has bytes")
            file.seek(size - len(start), 1)


def _field(parent: Any, *names: str) -> Any:
    """The first element down a path of pyxdf's XML, or an empty text."""
    for name in names:
        parent = (parent.get(name) or [""])[0] if isinstance(parent, dict) else ""
    return parent or ""


def _rate_hz(stream: _Stream) -> float:
    return float(_field(stream["info"], "nominal_srate"))


def _is_text(stream: _Stream) -> bool:
    return isinstance(stream["time_series"], list)


def _holds_markers(stream: _Stream) -> bool:
    """Numbers at no regular rate may also be a gaze or a position, which have several channels."""
    if _is_text(stream) or _rate_hz(stream):
        return _is_text(stream)
    return stream["time_series"].shape[1] == 1 or "marker" in _field(stream["info"], "type").lower()


def _offer(place: int, stream: _Stream, column: int, is_default: bool) -> Offer:
    described = dict(enumerate((_field(stream["info"], "desc", "channels") or {}).get("channel", [])))
    label, unit, kind = (str(_field(described.get(column), key)) for key in ("label", "unit", "type"))
    label = choice.clean_name(label) or f"ch{column + 1}"
    is_eeg = is_default and choice.looks_like_eeg(label, unit) and choice.looks_like_eeg(kind, unit)
    return Offer(place, label, label, choice.clean_name(unit), is_eeg)
