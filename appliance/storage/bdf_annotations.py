"""Annotations as bytes: the time-stamped annotation lists (TALs) of EDF+."""

from appliance.storage.bdf_header import SECOND_US, seconds_text

# Fits in a slot beside a time stamp and a padding mark, and under pyedflib's limit of 512.
_MAX_TEXT_BYTES = 480
_PIECE_BYTES = _MAX_TEXT_BYTES - 20  # Leaves room for the piece's number.

# Bytes 0, 20 and 21 delimit a TAL, and MNE and edfio drop one that holds a line feed.
_CONTROL_PICTURES = {code: 0x2400 + code for code in range(32) if chr(code) != "\t"}


def encode_stamp(onset_us: int) -> bytes:
    """The empty annotation that opens each record and gives its time."""
    return f"+{seconds_text(onset_us)}\x14\x14\0".encode()


def encode_annotation(onset_us: int, duration_us: int, text: str, *, growing: bool = False) -> list[bytes]:
    """One TAL, or for a long text several numbered ones at the same time.

    A growing one has the same size for any duration up to a day, so that it can be rewritten in place.
    """
    timing = ("-" if onset_us < 0 else "+") + seconds_text(abs(onset_us))
    if growing:
        timing += f"\x15{duration_us / SECOND_US:012.6f}"
    elif duration_us > 0:
        timing += "\x15" + seconds_text(duration_us)
    return [b"%b\x14%b\x14\0" % (timing.encode(), piece) for piece in _split(_encode_text(text))]


def _encode_text(text: str) -> bytes:
    if text.count("@@") > 1:  # MNE takes @@ to name a channel, and can fail on a second one.
        text = text.replace("@", "\N{FULLWIDTH COMMERCIAL AT}")
    # Readers skip an annotation with no text.
    return text.translate(_CONTROL_PICTURES).encode(errors="backslashreplace") or b"(empty)"


def _split(text: bytes) -> list[bytes]:
    if len(text) <= _MAX_TEXT_BYTES:
        return [text]
    pieces, done = [], 0
    while done < len(text):
        pieces.append(text[done : done + _PIECE_BYTES].decode(errors="ignore").encode())  # Whole characters.
        done += len(pieces[-1])
    return [b"[%d/%d] %b" % (number, len(pieces), piece) for number, piece in enumerate(pieces, 1)]
