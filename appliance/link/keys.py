"""The star's key, the handshake that makes a fresh key of it for each link, and the sealing of frames.

Both ends add random bytes to a link's key. So no nonce repeats and no old frame opens, with no counter
to keep on a card that may be copied, and no clock.
"""

import hmac
import secrets
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from appliance.errors import InputError
from appliance.files import create_atomically, make_folder
from appliance.link.frames import HEADER_BYTES, VERSION, ForgedError, FrameError, Kind, header, parse_header

KEY_BYTES = 32
STREAM_ID_BYTES = 8
_RANDOM_BYTES = 12
_PROOF_BYTES = 8
_TAG_BYTES = 4
_NONCE_BYTES = 13


def make_key_file(path: Path) -> bool:
    """Make a key, and tell whether it is new. One that is there already is checked, and left as it is."""
    try:
        make_folder(path.parent)
        create_atomically(path, f"{secrets.token_hex(KEY_BYTES)}\n".encode(), 0o600)
    except FileExistsError:
        read_key_file(path)
        return False
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    return True


def read_key_file(path: Path) -> bytes:
    try:
        with path.open(encoding="utf-8-sig") as file:
            key = bytes.fromhex(file.read(1000))
    except OSError as error:
        raise InputError(
            f"Cannot read the radio's key {path}: {error.strerror}. "
            "Make one with `pineal pair`, and copy it to every unit."
        ) from None
    except ValueError:
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{path} is not a radio key. Copy it again, or move it away and run `pineal pair`.")
    return key


class Cipher:
    """One link's AES-CCM. The header is the nonce, so a kind and number must always have the same body."""

    def __init__(self, key: bytes) -> None:
        self._ccm = AESCCM(key, _TAG_BYTES)

    def seal(self, kind: Kind, number: int, body: bytes) -> bytes:
        start = header(kind, number)
        return start + self._ccm.encrypt(start.ljust(_NONCE_BYTES, b"\0"), body, None)

    def open(self, frame: bytes) -> bytes:
        nonce = frame[:HEADER_BYTES].ljust(_NONCE_BYTES, b"\0")
        try:
            return self._ccm.decrypt(nonce, frame[HEADER_BYTES:], None)
        except InvalidTag:
            raise ForgedError from None


class Keys:
    """What the star's key gives for one wearable."""

    def __init__(self, key: bytes, number: int) -> None:
        self._key = hmac.digest(key, b"wearable" + bytes([number]), "sha256")
        shared = hmac.digest(key, b"address", "sha256")[:3]
        self.address = bytes([0xC0 + number]) + shared + b"\xe6"  # The last is unlike noise or the preamble.

    def hello(self, stream_id: bytes) -> bytes:
        start = header(Kind.HELLO, VERSION) + secrets.token_bytes(_RANDOM_BYTES) + stream_id
        return start + self._proof(start)

    def stream_of(self, hello: bytes) -> bytes:
        self._check(b"", hello, _RANDOM_BYTES + STREAM_ID_BYTES)
        return hello[-_PROOF_BYTES - STREAM_ID_BYTES : -_PROOF_BYTES]

    def welcome(self, hello: bytes) -> bytes:
        start = header(Kind.WELCOME, VERSION) + secrets.token_bytes(_RANDOM_BYTES)
        return start + self._proof(hello + start)

    def cipher(self, hello: bytes, welcome: bytes) -> Cipher:
        self._check(hello, welcome, _RANDOM_BYTES)
        return Cipher(hmac.digest(self._key, b"link" + hello + welcome, "sha256")[:16])

    def _check(self, before: bytes, frame: bytes, body_bytes: int) -> None:
        if parse_header(frame)[1] != VERSION or len(frame) != HEADER_BYTES + body_bytes + _PROOF_BYTES:
            raise FrameError
        if not hmac.compare_digest(frame[-_PROOF_BYTES:], self._proof(before + frame[:-_PROOF_BYTES])):
            raise ForgedError

    def _proof(self, message: bytes) -> bytes:
        return hmac.digest(self._key, b"proof" + message, "sha256")[:_PROOF_BYTES]
