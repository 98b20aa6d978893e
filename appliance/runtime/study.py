"""Sham feedback, and its blind assignment."""

import hmac
import secrets
from pathlib import Path
from typing import Literal

import numpy as np

from appliance.errors import InputError
from appliance.files import create_atomically
from appliance.storage import manifest
from appliance.storage.readers import open_signal
from appliance.stream import PHASES, Samples

LONGEST_SHAM_S = 2 * 3600
_SHORTEST_SHAM_S = 5
_KEY_PREFIX = "pineal-study-1:"

Condition = Literal["real", "sham"]


def sham_rewards(path: Path, rate_hz: float) -> Samples:
    """The rewards of an earlier recording's training, end to end, at this rate."""
    donor = open_signal(path, channels=["Reward"])
    pieces, training, kept = [np.empty(0)], False, 0
    for start, (reward,), annotations in donor.blocks():
        wanted = np.full(len(reward), training)
        for annotation in sorted(a for a in annotations if a.text in PHASES):
            wanted[max(0, annotation.start - start) :] = training = annotation.text == "training"
        pieces.append(np.nan_to_num(reward[wanted]))
        if (kept := kept + len(pieces[-1])) >= LONGEST_SHAM_S * donor.rate_hz:
            break
    if kept < _SHORTEST_SHAM_S * donor.rate_hz:
        raise InputError(
            f"{path} has under {_SHORTEST_SHAM_S} s of training, too little for a sham. Name another."
        )
    times = np.arange(int(kept * rate_hz / donor.rate_hz)) * (donor.rate_hz / rate_hz)
    return np.asarray(np.interp(times, np.arange(kept), np.concatenate(pieces)).clip(0, 1))


def _read_key(path: Path) -> bytes:
    try:
        with path.open(encoding="utf-8-sig") as file:
            prefix, _, key = file.read(200).strip().rpartition(":")
        if prefix + ":" == _KEY_PREFIX and len(key) == 64:
            return bytes.fromhex(key)
    except OSError as error:
        raise InputError(
            f"Cannot read the study's key {path}: {error.strerror}. `pineal blind FILE` makes one."
        ) from None
    except ValueError:
        pass
    raise InputError(f"{path} is not a study's key. `pineal blind FILE` makes one.")


def make_key(path: Path) -> None:
    """Make a key, but never over another: a lost key would leave a study blind for ever."""
    try:
        create_atomically(path, f"{_KEY_PREFIX}{secrets.token_hex(32)}\n".encode(), 0o640)
    except OSError as error:
        raise InputError(f"Cannot make {path}: {error.strerror}.") from None


def _digest(key: bytes, purpose: str, text: str) -> bytes:
    return hmac.digest(key, f"{purpose}:{text}".encode(errors="replace"), "sha256")


def assign(key_path: Path, participant: str | None) -> tuple[Condition, dict[str, str]]:
    """A condition, and the seal to keep in the recording. A participant always gets the same one."""
    key = _read_key(key_path)
    lot = participant or secrets.token_hex(16)
    return _condition(key, lot), {
        "lot": lot,
        "key_check": _digest(key, "check", "")[:8].hex(),
        "key": str(key_path.absolute()),
    }


def _condition(key: bytes, lot: str) -> Condition:
    return "sham" if _digest(key, "lot", lot)[0] & 1 else "real"


def unblind(folder: Path, key_path: Path | None) -> Condition:
    feedback = manifest.load_or_empty(folder).feedback
    if not feedback:
        raise InputError(f"{folder} is not the folder of a feedback recording.")
    if not (seal := feedback.seal):
        if feedback.condition in ("real", "sham"):
            return "sham" if feedback.condition == "sham" else "real"
        raise InputError(f"{folder / manifest.NAME} has neither a condition nor a whole seal. Restore it.")
    if not (key_path := key_path or (Path(seal.key) if seal.key else None)):
        raise InputError(f"{folder} does not name its study's key. Give it with --key.")
    key = _read_key(key_path)
    if _digest(key, "check", "")[:8].hex() != seal.key_check:
        raise InputError(
            f"{key_path} is not the key that {folder} was sealed with. Give that one with --key."
        )
    return _condition(key, seal.lot)
