"""One reader for every command: a recording folder, EDF, BDF, XDF, or a table that may be packed."""

from collections.abc import Sequence
from pathlib import Path

from appliance.errors import InputError
from appliance.storage import manifest
from appliance.storage.readers.base import SignalFile, reading
from appliance.storage.readers.choice import Request
from appliance.storage.readers.edf_header import is_edf
from appliance.storage.readers.folder import FIRST_FILE, open_edf_files
from appliance.storage.readers.table import TableSignal
from appliance.storage.readers.xdf import XdfSignal

__all__ = ["SignalFile", "open_signal"]

_WHAT_WORKS = "Give a recording folder, or an XDF, EDF, BDF, CSV or text file."


def open_signal(
    path: Path,
    *,
    channels: Sequence[str] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
    default_count: int | None = None,
    prefer_raw: bool = False,
    prefer_ecg: bool = False,
    given_count: int | None = None,
) -> SignalFile:
    """Open the named channels, or else the EEG channels (the first `default_count` of them).

    `rate_hz` overrules a table's own, and `unit` is for a file that does not say. `prefer_raw` takes what the
    source delivered from one of our own recordings, and not the EEG that was made of it. `prefer_ecg` takes
    the channels labelled as ECG, if there are any. If the user gave only the first `given_count` channels, a
    later one that repeats any of them is read once.
    """
    request = Request(
        path, tuple(channels), rate_hz, unit, default_count, prefer_raw, prefer_ecg, given_count
    )
    with reading(path):
        file = _find_file(path)
        with file.open("rb") as opened:
            if opened.read(4) == b"XDF:":
                return XdfSignal(file, request)
        return open_edf_files(file, request) if is_edf(file) else TableSignal(file, request)


def _find_file(path: Path) -> Path:
    if path.is_dir():
        if (path / FIRST_FILE).is_file():
            return _find_file(path / FIRST_FILE)
        if newest := max(path.glob(f"*/{FIRST_FILE}"), default=None):
            raise InputError(f"{path} is a folder of recordings. Give one of them, such as {newest.parent}.")
        if (about := manifest.load_or_empty(path)).samples == 0:
            hint = " A kiosk keeps it only with kiosk.keep_eeg." if about.config.run.mode == "kiosk" else ""
            raise InputError(f"The run in {path} kept no signal.{hint}")
        raise InputError(f"The folder {path} holds no {FIRST_FILE}. {_WHAT_WORKS}")
    if not path.exists():
        raise InputError(f"{path} does not exist. {_WHAT_WORKS}")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Save it to a file.")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. {_WHAT_WORKS}")
    return path
