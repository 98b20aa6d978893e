"""What a wearable tells the base besides samples: lines of JSON, which arrive in order."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta

from appliance.link.frames import FrameError
from appliance.stream import MAX_RATE_HZ, Channel

MAX_NOTE_BYTES = 16_384

Index = Annotated[int, Meta(ge=0, le=2**32)]


class _Note(msgspec.Struct, tag_field="note", tag=str.lower, frozen=True):
    pass


class Description(_Note, frozen=True):
    """Of a run. An idle wearable sends none."""

    rate_hz: Annotated[float, Meta(ge=1, le=MAX_RATE_HZ)]
    channels: Annotated[tuple[Channel, ...], Meta(min_length=1, max_length=8)]
    settings: dict[str, dict[str, Any]] = {}
    """The sections of its config that say what the samples are."""
    sites: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    gain: float | None = None
    delay_s: Annotated[float, Meta(ge=-1, le=1)] = 0.0
    """Its source's."""

    def __post_init__(self) -> None:
        if any(c.digital_min >= c.digital_max or c.physical_min == c.physical_max for c in self.channels):
            raise ValueError("a channel has no range")


class Marker(_Note, frozen=True):
    serial: Index
    """It rises through the run, so that a marker sent on two links counts once."""
    start: Index
    text: str
    length: Index = 0


class End(_Note, frozen=True):
    samples: Index


class Answer(_Note, frozen=True):
    serial: Index
    """The order's."""
    refusal: str | None = None


Note = Description | Marker | End | Answer


def pack_note(note: Note) -> bytes:
    return msgspec.json.encode(note) + b"\n"


def parse_note(line: bytes) -> Note:
    try:
        note: Note = msgspec.json.decode(line, type=Note)
    except (ValueError, RecursionError, msgspec.DecodeError):
        raise FrameError from None
    return note
