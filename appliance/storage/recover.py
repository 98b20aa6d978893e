"""Repair a recording folder after a crash or a power cut."""

import contextlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from appliance.errors import InputError, RunError
from appliance.storage import bands_csv, folders, manifest
from appliance.storage.bdf_annotations import encode_annotation, encode_stamp
from appliance.storage.bdf_file import UNFINISHED
from appliance.storage.bdf_header import (
    BLOCK_BYTES,
    COUNT_OFFSET,
    EQUIPMENT,
    SECOND_US,
    SLOT_BYTES,
    Layout,
    encode_count,
)
from appliance.storage.card import Card
from appliance.storage.manifest import State
from appliance.stream import GAP

_SET_ASIDE = ".damaged"
_BDF_NAME = re.compile(rf"recording(?:-(\d+))?\.bdf(?:{re.escape(UNFINISHED)})?")
_STAMP = re.compile(rb"\+(\d+(?:\.\d+)?)\x14\x14\0")
_WHOLE_TALS = re.compile(rb"(?:[+-][\d.]+(?:\x15[\d.]+)?\x14[^\0\x14]+\x14\0)*")
_READ_BYTES = 2**16


@dataclass
class Recovery:
    """What was kept and what was cut. `changed` is false for a folder that needed nothing."""

    files: tuple[str, ...] = ()
    samples: int = 0
    seconds: float = 0.0
    cut_bytes: int = 0
    mended_records: int = 0
    set_aside: tuple[str, ...] = ()
    changed: bool = False


def recover(folder: Path) -> Recovery:
    """Keep every whole record and row, and make the folder's files agree. Safe to run again."""
    try:
        card = Card(folder, wait=False)
    except BlockingIOError:
        raise InputError(f"{folder} is being recorded. Stop the run first.") from None
    except OSError as error:
        raise InputError(f"Cannot open {folder}: {error.strerror}. Name a recording's folder.") from error
    try:
        with contextlib.closing(card):
            return _Repair(card).run()
    except OSError as error:
        raise RunError(
            f"Cannot repair {folder}: {error.strerror}. Copy it to a writable disk and try there."
        ) from error


def recover_latest(parent: Path, count: int) -> None:
    """Repair those of the newest folders that a crash left open. One that is being recorded is left alone."""
    for folder in folders.newest(parent, count):
        if manifest.load_or_empty(folder).state == State.RECORDING:
            with contextlib.suppress(InputError, RunError):
                recover(folder)


class _Repair:
    def __init__(self, card: Card) -> None:
        self._card = card
        self._folder = card.folder
        self._result = Recovery()
        self._rate_hz: float | None = None

    def run(self) -> Recovery:
        content = _read_manifest(self._folder / manifest.NAME)
        names = _find_bdf_files(self._folder)
        if not names and not any(
            (self._folder / name).exists() for name in (manifest.NAME, manifest.RESERVE)
        ):
            raise InputError(f"{self._folder} holds no recording. Name the folder that has recording.bdf.")
        for name in names:
            self._mend_bdf(name)
        self._mend_table()
        self._mend_manifest(content)
        return self._result

    def _mend_bdf(self, name: str) -> None:
        fd = self._card.open(name)
        try:
            layout = Layout.parse(os.pread(fd, 4 * _READ_BYTES, 0))
            records, start_us = _find_end(fd, layout)
        except ValueError:
            self._set_aside(name)
            return
        for record in range(records):
            self._mend_slot(fd, layout, record, start_us)
        self._cut(fd, layout.record_offset(records))
        self._card.sync(fd)
        self._patch(fd, encode_count(records), COUNT_OFFSET)
        self._card.sync(fd)
        final_name = name.removesuffix(UNFINISHED)
        if name != final_name:
            self._card.rename(name, final_name)
            self._result.changed = True
        self._result.files += (final_name,)
        self._result.samples += records * layout.record_samples
        self._rate_hz = layout.rate_hz

    def _mend_slot(self, fd: int, layout: Layout, record: int, start_us: int) -> None:
        """Drop a torn annotation. A record that lost its time stamp cannot be trusted: mark it as a gap."""
        onset_us = start_us + record * layout.record_us
        stamp = encode_stamp(onset_us)
        slot = os.pread(fd, SLOT_BYTES, layout.slot_offset(record))
        if slot.startswith(stamp) and (whole := _WHOLE_TALS.match(slot, len(stamp))):
            text = slot[: whole.end()]
        else:
            text = b"".join([stamp, *encode_annotation(onset_us, layout.record_us, GAP)])
        self._result.mended_records += self._patch(
            fd, text.ljust(SLOT_BYTES, b"\0"), layout.slot_offset(record)
        )

    def _mend_table(self) -> None:
        if not (self._folder / bands_csv.NAME).exists():
            return
        fd = self._card.open(bands_csv.NAME)
        end = 0
        for offset in reversed(range(0, os.fstat(fd).st_size, _READ_BYTES)):
            if (newline := os.pread(fd, _READ_BYTES, offset).rfind(b"\n")) >= 0:
                end = offset + newline + 1
                break
        self._cut(fd, end)
        self._card.sync(fd)

    def _mend_manifest(self, content: dict[str, Any] | None) -> None:
        result = self._result
        if content is None:
            if (self._folder / manifest.NAME).exists():
                self._set_aside(manifest.NAME)
            content = {"format": manifest.FORMAT, "rate_hz": self._rate_hz}
        stated = manifest.typed(content)
        # A run that closed its files has stated where their padding starts.
        if stated.state in (State.COMPLETE, State.RECOVERED, State.FAILED) and stated.samples is not None:
            result.samples = min(result.samples, stated.samples)
        result.seconds = result.samples / self._rate_hz if self._rate_hz else 0.0
        found = {"samples": result.samples, "files": list(result.files)}
        if result.changed or stated.state in (None, State.RECORDING) or content | found != content:
            manifest.save(self._card, content | found | {"state": State.RECOVERED}, reserve=False)
            result.changed = True

    def _patch(self, fd: int, data: bytes, offset: int) -> bool:
        differs = os.pread(fd, len(data), offset) != data
        if differs:
            self._card.write(fd, data, offset)
            self._result.changed = True
        return differs

    def _cut(self, fd: int, size: int) -> None:
        if excess := os.fstat(fd).st_size - size:
            os.ftruncate(fd, size)
            self._result.cut_bytes += excess
            self._result.changed = True

    def _set_aside(self, name: str) -> None:
        new_name = name + _SET_ASIDE
        while (self._folder / new_name).exists():
            new_name += _SET_ASIDE
        self._card.rename(name, new_name)
        self._result.set_aside += (new_name,)
        self._result.changed = True


def _read_manifest(path: Path) -> dict[str, Any] | None:
    """The plain JSON, so that a repair keeps unknown keys. None if it is missing or torn."""
    try:
        content = manifest.read(path.parent)
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(content, dict) or manifest.typed(content).format != manifest.FORMAT:
        raise InputError(f"{path} is not in format {manifest.FORMAT}. Use the program that wrote it.")
    return content


def _find_bdf_files(folder: Path) -> list[str]:
    """The BDF files in order of time. All are refused if one is another program's, which we cannot judge."""
    found = {
        path.name: int(match[1] or 1)
        for path in folder.iterdir()
        if (match := _BDF_NAME.fullmatch(path.name))
    }
    for name in found:
        with (folder / name).open("rb") as file:
            block = file.read(BLOCK_BYTES)
        if len(block) == BLOCK_BYTES and b"\0" not in block and f" X X {EQUIPMENT} ".encode() not in block:
            raise InputError(f"{folder / name} was not written by Pineal. Use the program that wrote it.")
    # A copy of a live folder can hold a file under both names; the finished one is the later.
    names = [
        name for name in found if not (name.endswith(UNFINISHED) and name.removesuffix(UNFINISHED) in found)
    ]
    return sorted(names, key=found.__getitem__)


def _find_end(fd: int, layout: Layout) -> tuple[int, int]:
    """The number of records to keep, and the first one's time in µs. Raises ValueError if there are none.

    A record's time stamp follows its samples, so it tells true zeros from a tail that was never written.
    """
    for record in reversed(range(layout.whole_records(os.fstat(fd).st_size))):
        if stamp := _STAMP.match(os.pread(fd, SLOT_BYTES, layout.slot_offset(record))):
            start_us = round(float(stamp[1]) * SECOND_US) - record * layout.record_us
            if 0 <= start_us < SECOND_US:
                return record + 1, start_us
    raise ValueError("no whole record")
