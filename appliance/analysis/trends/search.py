"""Finds the nights in a folder, whose they are, and what recorded them. No signal is read."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from appliance.analysis.sleep.clock import Clock, clock_of
from appliance.analysis.sleep.cuts import off_seconds
from appliance.analysis.sleep.parts import Parts, nights_among
from appliance.errors import InputError
from appliance.staging.epochs import HIGHPASS_HZ
from appliance.storage import bands_csv, cache, folders, manifest
from appliance.storage.manifest_schema import Manifest
from appliance.storage.readers.base import reading
from appliance.storage.readers.edf_identity import read_identity

_OFF_FORMAT = 1


class Found(NamedTuple):
    parts: Parts
    person: str
    """It is empty for a night with no name."""
    clock: Clock
    sensor: str
    """All but the site that slow-wave power depends on, in words."""

    @property
    def first(self) -> Path:
        return next(iter(self.parts))


class LeftOut(NamedTuple):
    name: str
    person: str
    kind: str
    """One of `no night`, `short`, `damaged`, `under way` and `waiting`."""
    cause: str = ""


def find_nights(root: Path, recordings_only: bool) -> Iterator[Found | LeftOut]:
    if not root.is_dir() or folders.is_recording(root):
        what = "is one recording" if root.is_dir() else "is a file" if root.exists() else "does not exist"
        raise InputError(f"{root} {what}. Give the folder that holds the nights.")
    with reading(root):
        paths = sorted(path for path in root.resolve().iterdir() if not path.name.startswith("."))
    cache.keep_only(root, paths)
    recordings: Parts = {}
    for path in paths:
        try:
            if path.suffix.lower() in (".edf", ".bdf") and not path.is_dir():
                if not recordings_only:
                    yield _plain_file(path)
            elif folders.is_recording(path if recordings_only else path.resolve()):
                if recordings_only and any(file.is_symlink() for file in path.iterdir()):
                    yield LeftOut(path.name, "", "damaged", "It holds a link, which is not followed.")
                else:
                    recordings[path] = manifest.load_or_empty(path)
        except (OSError, RuntimeError):  # The second is a loop of links.
            yield LeftOut(path.name, "", "damaged", "It cannot be opened.")
    yield from _among(recordings)


def _among(recordings: Parts) -> Iterator[Found | LeftOut]:
    # A unit with no clock can link hundreds of nights, and only their contact tells them apart.
    kept = cache.Cache[tuple[int, int]]("contact", tuple[int, int], _OFF_FORMAT)

    def read_off_s(folder: Path) -> tuple[int, int]:
        key = kept.key([folder / bands_csv.NAME])
        return kept.load(folder, key) or kept.save(folder, key, off_seconds(folder))

    others = dict(recordings)
    for parts in nights_among(recordings, read_off_s):
        person = next(filter(None, map(_person_of, parts.values())), "")
        for folder in parts:
            others.pop(folder, None)
        if any(_is_under_way(*each) for each in parts.items()):
            yield from (LeftOut(folder.name, person, "under way") for folder in parts)
        else:
            known = next(
                (folder for folder, part in parts.items() if part.config.run.mode), next(iter(parts))
            )
            yield Found(parts, person, clock_of(*next(iter(parts.items()))), _sensor_of(known, parts[known]))
    for folder, part in others.items():
        if _is_under_way(folder, part):
            yield LeftOut(folder.name, _person_of(part), "under way")
        elif part.config.run.is_night:
            yield LeftOut(folder.name, _person_of(part), "short", "No signal was kept.")
        elif part.config.run.mode:
            yield LeftOut(folder.name, _person_of(part), "no night")
        else:
            yield LeftOut(folder.name, "", "damaged", f"Its {manifest.NAME} does not tell its mode.")


def _plain_file(path: Path) -> Found:
    stated = read_identity(path)
    sensor = stated.equipment or "a file that names no equipment"
    return Found({path: Manifest()}, stated.patient or "", clock_of(path, Manifest()), sensor)


def _person_of(part: Manifest) -> str:
    return (part.config.feedback.participant or "").strip()


def _is_under_way(folder: Path, part: Manifest) -> bool:
    """A crash leaves the same state, but no lock."""
    with contextlib.suppress(OSError):
        return part.state == manifest.State.RECORDING and folders.is_being_written(folder)
    return False


def _sensor_of(folder: Path, part: Manifest) -> str:
    run, board, highpass_hz = part.config.run, None, (part.config.clean or {}).get("highpass_hz")
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        board = manifest.read(folder)["config"][run.sensor]["board"]
    source = (run.source or "").partition(":")[0]  # What follows is a port or a device's name.
    words = [
        run.sensor not in (None, "direct") and f"{run.sensor} sensor",
        board not in (None, "thesis") and f"{board} board",  # The first release knew only the thesis's.
        source if source.isalnum() else "replayed file",
        run.simulate_hardware and source != "simulated" and "simulated",
        part.config.input.reference and f"against {' and '.join(sorted(part.config.input.reference))}",
        isinstance(highpass_hz, int | float) and highpass_hz > HIGHPASS_HZ and f"above {highpass_hz} Hz",
    ]
    return ", ".join(str(word) for word in words if word)
