"""The BDF+ header: fitting names, ranges, rates and dates into its fixed ASCII fields."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Self

from appliance.errors import InputError
from appliance.stream import Channel

SECOND_US = 1_000_000
SAMPLE_BYTES = 3
BLOCK_BYTES = 256  # The header is one such block, and one more for each signal.
COUNT_OFFSET = 236
SLOT_BYTES = 1200  # Room for annotations, at the end of each record: about 45 short gaps.
YEARS = range(1985, 2085)
EQUIPMENT = "Pineal"

_MAX_RECORD_BYTES = 61_440  # The limit that EDF+ sets.
_FULL_SCALE = (-(2**23), 2**23 - 1)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SIGNAL_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


@dataclass(frozen=True)
class Layout:
    """The shape of a file's records. Times are whole microseconds, so they add up exactly."""

    channel_count: int
    record_samples: int
    record_us: int
    sample_bytes: int = SAMPLE_BYTES
    """An exported EDF+ file has 2."""
    slot_bytes: int = SLOT_BYTES

    @classmethod
    def choose(cls, rate_hz: float, channel_count: int) -> Self:
        """The record of at most a second that comes nearest to the rate; of equals, the longest."""
        room = (_MAX_RECORD_BYTES - SLOT_BYTES) // (SAMPLE_BYTES * channel_count)
        most = max(1, min(int(rate_hz), room))
        layouts = (cls(channel_count, n, round(n / rate_hz * SECOND_US)) for n in range(most, most // 2, -1))
        return min(layouts, key=lambda layout: abs(layout.rate_hz - rate_hz))

    @classmethod
    def parse(cls, header: bytes) -> Self:
        """Read back what `encode_header` wrote. Raises ValueError if it is torn."""
        signals = int(header[252:256])
        size = BLOCK_BYTES * (signals + 1)
        if len(header) < size or b"\0" in header[:size]:
            raise ValueError("torn header")
        samples_at = BLOCK_BYTES + signals * sum(_SIGNAL_WIDTHS[:8])
        record_us = round(float(header[244:252]) * SECOND_US)
        layout = cls(signals - 1, int(header[samples_at : samples_at + 8]), record_us)
        if min(layout.channel_count, layout.record_samples, layout.record_us) < 1:
            raise ValueError("empty records")
        return layout

    @property
    def rate_hz(self) -> float:
        return self.record_samples / (self.record_us / SECOND_US)

    @property
    def header_bytes(self) -> int:
        return BLOCK_BYTES * (self.channel_count + 2)

    @property
    def record_bytes(self) -> int:
        return self.channel_count * self.record_samples * self.sample_bytes + self.slot_bytes

    def record_offset(self, record: int) -> int:
        return self.header_bytes + record * self.record_bytes

    def slot_offset(self, record: int) -> int:
        return self.record_offset(record + 1) - self.slot_bytes

    def whole_records(self, file_bytes: int) -> int:
        return max(0, file_bytes - self.header_bytes) // self.record_bytes

    def time_us(self, sample: int) -> int:
        return round(sample * self.record_us / self.record_samples)


def seconds_text(time_us: int) -> str:
    whole, fraction = divmod(time_us, SECOND_US)
    return f"{whole}.{fraction:06}".rstrip("0").rstrip(".")


def fit_channels(channels: Sequence[Channel]) -> list[Channel]:
    """The channels as a header can state them: distinct ASCII labels, and ranges of 8 characters."""
    taken = {"bdf annotations", "edf annotations"}
    fitted = []
    for channel in channels:
        name = _ascii(channel.name) or "?"
        label, copy = name[:16].rstrip(), 1
        while label.lower() in taken:
            copy += 1
            label = f"{name[: 15 - len(str(copy))]}~{copy}"
        taken.add(label.lower())
        fitted.append(replace(_fit_range(channel), name=label, unit=_ascii(channel.unit)[:8]))
    return fitted


def encode_header(layout: Layout, channels: Sequence[Channel], start: datetime, records: int = 0) -> bytes:
    """A file's whole header. The channels must have come from `fit_channels`."""
    kind, mark = ("BDF", b"\xffBIOSEMI") if layout.sample_bytes == SAMPLE_BYTES else ("EDF", b"0       ")
    # Readers disagree on years that two digits cannot hold, or refuse them: call those unknown.
    known = start.year in YEARS
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if known else "X"
    fields = [
        _field("X X X X", 80),
        _field(f"Startdate {date} X X {EQUIPMENT}", 80),
        _field(f"{start:%d.%m.%y}" if known else "01.01.85", 8),
        _field(f"{start:%H.%M.%S}", 8),
        _field(layout.header_bytes, 8),
        _field(f"{kind}+C", 44),
        encode_count(records),
        _field(seconds_text(layout.record_us), 8),
        _field(len(channels) + 1, 4),
    ]
    signals = [_signal_fields(channel, layout.record_samples) for channel in channels]
    half = 2 ** (8 * layout.sample_bytes - 1)
    annotations = Channel(f"{kind} Annotations", -1, 1, -half, half - 1, unit="")
    signals.append(_signal_fields(annotations, layout.slot_bytes // layout.sample_bytes))
    for column, width in enumerate(_SIGNAL_WIDTHS):
        fields += [_field(signal[column], width) for signal in signals]
    return mark + b"".join(fields)


def encode_count(records: int) -> bytes:
    return _field(records, 8)


def _signal_fields(channel: Channel, record_samples: int) -> tuple[str | int, ...]:
    physical = _number(channel.physical_min), _number(channel.physical_max)
    digital = channel.digital_min, channel.digital_max
    return channel.name, "", channel.unit, *physical, *digital, "", record_samples, ""


def _field(value: str | int, width: int) -> bytes:
    text = str(value).encode("ascii")
    if len(text) > width:
        raise ValueError(f"{value!r} does not fit in {width} characters")
    return text.ljust(width)


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub("[^ -~]", "?", "".join(c for c in letters if not unicodedata.combining(c))).strip()


def _fit_range(channel: Channel) -> Channel:
    """Keep a range that fits. Widen one that does not, and spread all 24 bits over it."""
    if not math.isfinite(channel.physical_max - channel.physical_min):
        raise InputError(f"Channel {channel.name!r} has no finite range. Check its gain and unit.")
    # Fourteen digits shed the noise of arithmetic, as in 3276.7000000000003.
    first, last = (float(f"{end:.14g}") for end in (channel.physical_min, channel.physical_max))
    low, high = sorted((first, last))
    if low == high:
        high += max(1.0, abs(low))
    ends = float(_number(low, ROUND_FLOOR)), float(_number(high, ROUND_CEILING))
    if first > last:
        ends = ends[1], ends[0]
    digital = channel.digital_min, channel.digital_max
    if ends != (first, last) or not _FULL_SCALE[0] <= digital[0] < digital[1] <= _FULL_SCALE[1]:
        digital = _FULL_SCALE
    return Channel(channel.name, *ends, *digital, channel.unit)


def _number(value: float, rounding: str = ROUND_FLOOR) -> str:
    """The nearest number of 8 characters in one direction. It has an exponent only if that is nearer."""
    for digits in range(8, 0, -1):
        rounded = Decimal(str(value)).normalize(Context(prec=digits, rounding=rounding))
        for text in (f"{rounded:f}", f"{rounded:E}".replace("+", "")):
            if len(text) <= 8:
                return text
    raise ValueError(f"{value} does not fit in 8 characters")
