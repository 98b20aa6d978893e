"""What goes inside the radio's frames. docs/radio.md gives them byte by byte.

A run's samples are laid out channel after channel, and cut into numbered pieces of eight values.
"""

import math
import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Self

from appliance.errors import InputError
from appliance.stream import Grade

VERSION = 1
HEADER_BYTES = 4
BODY_BYTES = 24
PIECE_VALUES = 8
NUMBERS = 1 << 29
MAX_PIECES_PER_S = 500
BACKLOG_S = 120.0
MAX_LACKING = 255
MAX_MEASURES = 4

_VALUE_BYTES = 3
_UNKNOWN = 255
_STATUS = struct.Struct(">IBBB")
_RECEIPT = struct.Struct(">IBIB")
_ORDER = struct.Struct(">IBff")


class FrameError(Exception):
    """The bytes are not a frame of this version. The kinds below say more."""


class ForgedError(FrameError):
    """Not made with this link's key."""


class ReplayedError(FrameError):
    """Genuine, but heard before."""


class Kind(IntEnum):
    HELLO = 0
    WELCOME = 1
    SAMPLES = 2
    NOTE = 3
    STATUS = 4
    RECEIPT = 5


class Verb(IntEnum):
    START = 1
    STOP = 2
    SET = 3


def header(kind: Kind, number: int) -> bytes:
    if number not in range(NUMBERS):  # The header is the nonce, so it must never wrap.
        raise OverflowError(f"frame number {number}")
    return (kind * NUMBERS + number).to_bytes(HEADER_BYTES)


def parse_header(frame: bytes) -> tuple[Kind, int]:
    kind, number = divmod(int.from_bytes(frame[:HEADER_BYTES]), NUMBERS)
    if len(frame) <= HEADER_BYTES or kind >= len(Kind):
        raise FrameError
    return Kind(kind), number


def pieces_per_s(channels: int, rate_hz: float) -> float:
    return channels * rate_hz / PIECE_VALUES


def check_capacity(channels: int, rate_hz: float) -> None:
    if (needed := pieces_per_s(channels, rate_hz)) > MAX_PIECES_PER_S:
        raise InputError(
            f"{channels} × {rate_hz:g} samples/s need {math.ceil(needed)} radio frames a second, and the "
            f"link carries {MAX_PIECES_PER_S}. Keep channels × rate to {MAX_PIECES_PER_S * PIECE_VALUES}."
        )


def pack_piece(counts: Sequence[float]) -> bytes:
    """Whole counts, or NaN for a missing one. Only a run's last piece may have fewer than eight."""
    present = [place for place, count in enumerate(counts) if not math.isnan(count)]
    values = b"".join(int(counts[place]).to_bytes(_VALUE_BYTES, signed=True) for place in present)
    if len(present) == PIECE_VALUES:
        return values
    return bytes([len(counts), sum(1 << place for place in present)]) + values


def parse_piece(body: bytes) -> list[float]:
    if len(body) < 2:
        raise FrameError
    size, mask, values = (
        (PIECE_VALUES, 0xFF, body) if len(body) == BODY_BYTES else (body[0], body[1], body[2:])
    )
    if not 0 < size <= PIECE_VALUES or mask >> size or len(values) != _VALUE_BYTES * mask.bit_count():
        raise FrameError
    starts = range(0, len(values), _VALUE_BYTES)
    counts = (int.from_bytes(values[at : at + _VALUE_BYTES], signed=True) for at in starts)
    return [next(counts) if mask >> place & 1 else math.nan for place in range(size)]


class Contact(NamedTuple):
    site: int
    grade: Grade
    measures: tuple[float, ...]


class Status(NamedTuple):
    """From a wearable, with the contact of one site after another."""

    oldest: int
    """It has no piece before this one."""
    battery_percent: int | None
    contact: Contact | None

    def pack(self) -> bytes:
        site, grade, measures = self.contact or (_UNKNOWN, 0, ())
        battery = _UNKNOWN if self.battery_percent is None else self.battery_percent
        return _STATUS.pack(self.oldest, battery, site, grade) + struct.pack(f">{len(measures)}f", *measures)

    @classmethod
    def parse(cls, body: bytes) -> Self:
        try:
            oldest, battery, site, grade = _STATUS.unpack_from(body)
            measures = tuple(value for (value,) in struct.iter_unpack(">f", body[_STATUS.size :]))
            contact = None if site == _UNKNOWN else Contact(site, Grade(grade), measures)
        except (struct.error, ValueError):
            raise FrameError from None
        return cls(oldest, None if battery == _UNKNOWN else battery, contact)


class Order(NamedTuple):
    serial: int
    verb: Verb
    gain: float | None = None
    rate_hz: float | None = None


class Receipt(NamedTuple):
    """From the base. The chip's own acknowledgement proves nothing: it has no key, and can be reset."""

    settled: int
    """It needs no piece before this one."""
    lacking: int
    """How many pieces it lacks from there on, in a row."""
    notes: int
    """How many of this link's note frames it has."""
    channel: int
    """Where the base is, or is about to be."""
    order: Order | None

    def pack(self) -> bytes:
        body = _RECEIPT.pack(*self[:4])
        if order := self.order:
            body += _ORDER.pack(*order[:2], *(math.nan if value is None else value for value in order[2:]))
        return body

    @classmethod
    def parse(cls, body: bytes) -> Self:
        try:
            settled, lacking, notes, channel = _RECEIPT.unpack_from(body)
            order = None
            if rest := body[_RECEIPT.size :]:
                serial, verb, *values = _ORDER.unpack(rest)
                order = Order(serial, Verb(verb), *(None if math.isnan(value) else value for value in values))
        except (struct.error, ValueError):
            raise FrameError from None
        return cls(settled, lacking, notes, channel, order)
