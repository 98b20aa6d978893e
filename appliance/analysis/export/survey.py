"""A first pass over the signal, for what a header must state before any sample is written."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from appliance.config.schema import Input
from appliance.sources.base import with_gaps_filled
from appliance.storage import manifest
from appliance.storage.readers import open_signal
from appliance.storage.readers.folder import FIRST_FILE
from appliance.stream import GAP, Annotation, Block

UNKNOWN_START = datetime(1970, 1, 1)


class Survey:
    """With `everything` and no channel named, a recording gives all its signals under their full labels."""

    def __init__(
        self, path: Path, given: Input, progress: Callable[[float], None], *, everything: bool
    ) -> None:
        self.details = _recording_details(path)
        labels = [
            str(each["name"])
            for each in self.details.get("channels", ())
            if everything and not given.channels
        ]
        self._file = open_signal(
            path, channels=given.channels or labels, rate_hz=given.rate_hz, unit=given.unit
        )
        self.channels = list(self._file.channels)
        if labels:
            self.channels = [
                replace(channel, name=label) for channel, label in zip(self.channels, labels, strict=True)
            ]
        self.rate_hz, self.length = self._file.rate_hz, self._file.length
        self.start = _start(path, self.details)
        self.annotations: list[Annotation] = []
        self.lowest = np.full(len(self.channels), np.nan)
        self.highest = self.lowest.copy()
        self._progress = progress
        self._passes = 0
        gaps: list[Annotation] = []
        for start, samples, annotations in self.blocks():
            self.annotations += annotations
            self.lowest = np.fmin(self.lowest, np.fmin.reduce(samples, axis=1, initial=np.nan))
            self.highest = np.fmax(self.highest, np.fmax.reduce(samples, axis=1, initial=np.nan))
            edges = np.flatnonzero(np.diff(np.isnan(samples.sum(axis=0)), prepend=False, append=False))
            for first, end in (start + edges).reshape(-1, 2).tolist():
                if gaps and gaps[-1].start + gaps[-1].length == first:
                    first = gaps.pop().start
                gaps.append(Annotation(first, GAP, end - first))
        self.annotations = sorted(self.annotations + gaps)

    def blocks(self) -> Iterator[Block]:
        """With NaN in the gaps. An export makes two passes."""
        for block in with_gaps_filled(self._file.blocks()):
            self._progress((self._passes + block.start / self.length) / 2)
            yield block
        self._passes += 1


def _recording_details(path: Path) -> dict[str, Any]:
    if path.is_dir() or path.name == FIRST_FILE:
        with contextlib.suppress(OSError, ValueError):
            details = manifest.read(path if path.is_dir() else path.parent)
            return details if isinstance(details, dict) else {}
    return {}


def _start(path: Path, details: dict[str, Any]) -> datetime:
    with contextlib.suppress(KeyError, TypeError, ValueError):
        return datetime.fromisoformat(details["start"])
    with (
        contextlib.suppress(OSError, ValueError),
        (path / FIRST_FILE if path.is_dir() else path).open("rb") as file,
    ):
        start = datetime.strptime(file.read(184)[168:].decode(), "%d.%m.%y%H.%M.%S")
        return start.replace(year=1985 + (start.year - 1985) % 100)  # As EDF counts its two digits.
    return UNKNOWN_START
