"""The header of an EDF or BDF file, and the data records that it describes."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.errors import InputError
from appliance.storage.readers.base import MAX_SIGNALS, decode, reading
from appliance.storage.readers.choice import clean_name
from appliance.stream import Channel, Samples

log = logging.getLogger(__name__)

MAX_RECORD_BYTES = 16 * 2**20
_READ_BYTES = 2**20
_PART_BYTES = 256  # of the header: one part for the file, and one for each signal
_BDF_MARK = b"\xffBIOSEMI"
# Some programs put other digits than 0 in the version field. The date and time still show an EDF file.
_EDF_START = re.compile(rb"(0[ \0]{7}[^\r\n]{176}|[ \d.]{8}[^\r\n]{160}(\d\d\.\d\d\.\d\d){2})[ \0\d]{8}")
_SIGNAL_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
}
_MICRO_SIGNS = re.compile(rb"^(\x83\xca|\xa6\xcc|\xe6)(?=V)")  # in Shift JIS, GBK and DOS


@dataclass(frozen=True)
class Signal:
    """One signal's header fields, and its bytes within a record."""

    label: str
    unit: str
    samples_per_record: int
    span: slice
    fields: dict[str, bytes]

    @property
    def holds_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")

    @property
    def has_range(self) -> bool:
        """A placeholder for an unused input has none."""
        return all(
            self.fields[f"{k} minimum"] != self.fields[f"{k} maximum"] for k in ("physical", "digital")
        )


@dataclass(frozen=True)
class Header:
    """`record_count` counts the whole records that are really there."""

    path: Path
    sample_bytes: int
    is_discontinuous: bool
    record_s: float
    record_count: int
    signals: tuple[Signal, ...]

    def rate_hz(self, signal: Signal) -> float:
        return round(signal.samples_per_record / self.record_s, 9)

    def channel(self, signal: Signal, name: str, scale: float, unit: str) -> Channel:
        """A signal's calibration. It is checked only now, as files leave it blank for unused signals."""
        low, high, digital_low, digital_high = (
            _number(self.path, f"{kind} {end} of {signal.label}", signal.fields[f"{kind} {end}"])
            for kind in ("physical", "digital")
            for end in ("minimum", "maximum")
        )
        if low == high or int(digital_low) == int(digital_high):
            raise _damaged(self.path, f"{signal.label} has an empty range, so its values have no scale")
        return Channel(name, low * scale, high * scale, int(digital_low), int(digital_high), unit)

    def values(self, records: NDArray[np.uint8], signal: Signal, channel: Channel | None = None) -> Samples:
        """A signal's samples in these records, on the scale of `channel` or else on its own."""
        channel = channel or self.channel(signal, signal.label, 1.0, "")
        values = counts(records[:, signal.span], self.sample_bytes).astype(np.float64)
        values -= channel.digital_min
        values *= channel.step
        values += channel.physical_min
        return values

    def records(self, count: int) -> Iterator[NDArray[np.uint8]]:
        """The first `count` records, in arrays of (record, byte)."""
        record_bytes = self.signals[-1].span.stop
        step = max(1, _READ_BYTES // record_bytes)
        with reading(self.path), self.path.open("rb") as file:
            file.seek(_PART_BYTES * (1 + len(self.signals)))
            for first in range(0, count, step):
                wanted = min(step, count - first) * record_bytes
                data = file.read(wanted)
                if len(data) < wanted:
                    raise InputError(f"{self.path} became shorter while it was read. Try again.")
                yield np.frombuffer(data, np.uint8).reshape(-1, record_bytes)


def is_edf(path: Path) -> bool:
    """Whether the file starts as EDF or BDF does."""
    with path.open("rb") as file:
        start = file.read(_PART_BYTES)
    if start.startswith(_BDF_MARK) or _EDF_START.match(start):
        return True
    return path.suffix.lower() in (".edf", ".bdf") and start.startswith(b"0       ")


def read_header(path: Path) -> Header:
    """Read the header, believing no size in it that the file does not bear out."""
    with path.open("rb") as file:
        start = file.read(_PART_BYTES)
        if len(start) < _PART_BYTES:
            raise _damaged(path, "it ends inside its header")
        signal_count = _count(path, "number of signals", start[252:256])
        if not 1 <= signal_count <= MAX_SIGNALS:
            raise InputError(f"{path} claims {signal_count} signals. Give a file with 1 to {MAX_SIGNALS}.")
        table = file.read(_PART_BYTES * signal_count)
    if len(table) < _PART_BYTES * signal_count:
        raise _damaged(path, "it ends inside its header")
    header_bytes = len(start) + len(table)
    if _count(path, "header size", start[184:192]) != header_bytes:
        raise _damaged(path, f"its header size does not fit its {signal_count} signals")

    sample_bytes = 3 if start.startswith(_BDF_MARK) else 2
    signals = _read_signals(path, table, sample_bytes)
    if all(signal.holds_annotations or not signal.samples_per_record for signal in signals):
        raise InputError(
            f"{path} holds only annotations, and no signal. Give the recording that they describe."
        )
    record_bytes = signals[-1].span.stop
    if record_bytes > MAX_RECORD_BYTES:
        raise InputError(
            f"{path} claims records of {record_bytes} bytes, and the limit is {MAX_RECORD_BYTES}. "
            "Export it again with shorter records."
        )
    record_s = _number(path, "record duration", start[244:252])
    if record_s <= 0:
        raise _damaged(path, f"its records last {record_s:g} s")
    present = (path.stat().st_size - header_bytes) // record_bytes
    count = _record_count(path, int(_number(path, "number of records", start[236:244])), present)
    return Header(path, sample_bytes, start[193:197] == b"DF+D", record_s, count, signals)


def _read_signals(path: Path, table: bytes, sample_bytes: int) -> tuple[Signal, ...]:
    fields: list[dict[str, bytes]] = [{} for _ in range(len(table) // _PART_BYTES)]
    at = 0
    for name, size in _SIGNAL_FIELD_BYTES.items():
        for own in fields:
            own[name] = table[at : at + size].strip(b" \0")
            at += size
    signals = []
    at = 0
    for number, own in enumerate(fields, 1):
        label = clean_name(decode(own["label"])) or f"ch{number}"
        unit = clean_name(decode(_MICRO_SIGNS.sub(b"u", own["unit"])))
        count = _count(path, f"samples per record of {label}", own["samples per record"])
        signals.append(Signal(label, unit, count, slice(at, at + count * sample_bytes), own))
        at += count * sample_bytes
    return tuple(signals)


def _record_count(path: Path, claimed: int, present: int) -> int:
    if claimed <= 0:  # a writer that has not finished
        return present
    if present < claimed:
        log.warning("%s is cut short: reading %d of its %d records.", path, present, claimed)
    elif present > claimed + 1:  # one more is a record that is being added
        log.warning(
            "%s goes on past the %d records that its header counts; the rest is not read.", path, claimed
        )
    return min(claimed, present)


def _number(path: Path, name: str, field: bytes) -> float:
    try:
        value = float(field.strip(b" \0").replace(b",", b"."))
    except ValueError:
        value = math.nan
    if not (value == 0 or 1e-30 < abs(value) < 1e30):
        raise _damaged(path, f"the {name} is {decode(field).strip()!r}")
    return value


def _count(path: Path, name: str, field: bytes) -> int:
    value = _number(path, name, field)
    if value < 0 or not value.is_integer():
        raise _damaged(path, f"the {name} is {value:g}")
    return int(value)


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Copy or export it again.")


def counts(data: NDArray[np.uint8], sample_bytes: int) -> NDArray[np.int32]:
    """Little-endian samples go into the top of 32 bits, so that shifting down keeps their sign."""
    spare = 4 - sample_bytes
    padded = bytes(spare) + data.tobytes()
    words: NDArray[np.int32] = np.ndarray(data.size // sample_bytes, "<i4", padded, strides=(sample_bytes,))
    return words >> 8 * spare
