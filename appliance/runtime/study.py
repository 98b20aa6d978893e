"""A blind study's key, and the arm that it gives each participant. Nothing but the key is kept."""

import hmac
import re
import secrets
from pathlib import Path
from typing import Literal, NamedTuple

from appliance.errors import InputError
from appliance.files import create_atomically
from appliance.names import plain_code, series_and_number
from appliance.storage import manifest

LARGEST_BLOCK = 100
_KEY = re.compile(r"pineal-study-(?:1|2:(?P<block>[0-9]{0,2}[02468])):(?P<secret>[0-9a-fA-F]{64})")
_LATER_KEY = re.compile(r"pineal-study-(?![12]:)[0-9]+:")
_LATEST_FOLDERS = 500

Condition = Literal["real", "sham"]


class Key(NamedTuple):
    secret: bytes
    block_size: int | None
    """Each block of this many participants has equal arms. It is 0 for no blocks, and None in version 1."""

    @property
    def check(self) -> str:
        """Tells keys apart, and says nothing of any arm."""
        return self._digest("check", "" if self.block_size is None else f"2:{self.block_size}")[:8].hex()

    def condition(self, lot: str) -> Condition:
        """Recordings rely on this for ever. Any change needs a new version of the key."""
        series, number = series_and_number(lot)
        if not self.block_size:
            is_sham = bool(self._digest("lot", lot if self.block_size is None else plain_code(lot))[0] & 1)
        elif number is None:
            raise InputError(
                "The study's key balances the arms by number. "
                "Set feedback.participant to a code that ends in one, as P07."
            )
        else:
            first = number - (number - 1) % self.block_size
            block = range(first, first + self.block_size)
            order = sorted(block, key=lambda each: self._digest("place", f"{series}{each}"))
            is_sham = order.index(number) < self.block_size // 2
        return "sham" if is_sham else "real"

    def _digest(self, purpose: str, text: str) -> bytes:
        return hmac.digest(self.secret, f"{purpose}:{text}".encode(errors="replace"), "sha256")


def make_key(path: Path, block_size: int = 0) -> None:
    """Make a key, but never over another: a lost key would leave a study blind for ever."""
    if block_size % 2 or not 0 <= block_size <= LARGEST_BLOCK:
        raise InputError(f"A block needs an even number of participants, from 2 to {LARGEST_BLOCK}.")
    try:
        create_atomically(path, f"pineal-study-2:{block_size}:{secrets.token_hex(32)}\n".encode(), 0o640)
    except OSError as error:
        raise InputError(f"Cannot make {path}: {error.strerror}.") from None


def read_key(path: Path) -> Key:
    try:
        with path.open("rb") as file:
            # A key is ASCII, so this drops only a byte order mark and the zeros of UTF-16.
            text = file.read(400).replace(b"\0", b"").decode("ascii", "ignore").strip()
    except OSError as error:
        raise InputError(
            f"Cannot read the study's key {path}: {error.strerror}. "
            "Copy it there, or for a new study make one with `pineal blind FILE`."
        ) from None
    if key := _KEY.fullmatch(text):
        return Key(bytes.fromhex(key["secret"]), int(key["block"]) if key["block"] else None)
    if _LATER_KEY.match(text):
        raise InputError(f"{path} is a key from a later release. Update Pineal.")
    raise InputError(f"{path} is not a study's key. `pineal blind FILE` makes one.")


def draw_lot() -> str:
    """What stands in for the code of a participant who has none."""
    return secrets.token_hex(16)


def assign(
    key_path: Path, participant: str | None, lot: str | None = None
) -> tuple[Condition, dict[str, str]]:
    """A condition, and the seal to keep in the recording. The participant decides, or else the lot."""
    key = read_key(key_path)
    lot = participant or ("" if key.block_size else lot or draw_lot())
    return key.condition(lot), {"lot": lot, "key_check": key.check, "key": str(key_path.absolute())}


def unblind(folder: Path, key_path: Path | None) -> Condition:
    about = manifest.load_or_empty(folder)
    if not (feedback := about.feedback or about.cues):
        raise InputError(f"{folder} is not the folder of a feedback recording, or of a night with cues.")
    if not (seal := feedback.seal):
        if feedback.condition in ("real", "sham"):
            return "sham" if feedback.condition == "sham" else "real"
        raise InputError(f"{folder / manifest.NAME} has neither a condition nor a whole seal. Restore it.")
    if not (key_path := key_path or (Path(seal.key) if seal.key else None)):
        raise InputError(f"{folder} does not name its study's key. Give it with --key.")
    try:
        key = read_key(key_path)
    except InputError:
        if key_path.exists():
            raise
        raise InputError(f"There is no key at {key_path}. Give the study's key with --key.") from None
    if key.check != seal.key_check:
        raise InputError(
            f"{key_path} is not the key that {folder} was sealed with. Give that one with --key."
        )
    return key.condition(seal.lot)


def code_warnings(participant: str, place: Path) -> list[str]:
    """Tells of recordings in `place` whose participant may be this one, with the code written differently."""
    try:
        folders = sorted(place.iterdir())[-_LATEST_FOLDERS:]
    except OSError:
        return []
    codes = {manifest.load_or_empty(folder).config.feedback.participant or "" for folder in folders}
    alike = sorted(code for code in codes - {participant} if plain_code(code) == plain_code(participant))
    if not alike:
        return []
    return [
        f"This participant is {participant!r}, but {place} also has {' and '.join(map(repr, alike))}. "
        "Write each person's code in one way, and give no two people codes so alike."
    ]
