"""A first pass over the signal, for what a header must state before any sample is written."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np

from appliance.analysis.spans import MISSING, Spans, runs_of
from appliance.config.schema import Input
from appliance.sources.base import with_gaps_filled
from appliance.storage import manifest
from appliance.storage.bdf_header import fit_channels
from appliance.storage.manifest_schema import Manifest
from appliance.storage.readers import open_signal
from appliance.storage.readers.edf_identity import read_identity
from appliance.storage.readers.folder import FIRST_FILE, folder_of
from appliance.stream import CONTACT_OFF, GAP, NO_CONTACT, Annotation, Block, Channel, Samples

UNKNOWN_START = datetime(1970, 1, 1)
_FOUND_LATE_SAMPLES = 2  # A railed input is graded off only once it has stayed there.


class ScannedSignal:
    """A signal's ranges and annotations.

    With `everything` and no channel named, a recording gives all its signals under their full labels.
    """

    def __init__(
        self, path: Path, given: Input, progress: Callable[[float], None], *, everything: bool
    ) -> None:
        folder = folder_of(path)
        self.manifest = manifest.load_or_empty(folder) if folder else Manifest()
        labels = [each.name for each in self.manifest.channels if everything and not given.channels]
        self._file = open_signal(
            path, channels=given.channels or labels, rate_hz=given.rate_hz, unit=given.unit
        )
        self.channels = list(self._file.channels)
        if labels:
            self.channels = [
                replace(channel, name=label) for channel, label in zip(self.channels, labels, strict=True)
            ]
        self.rate_hz, self.length = self._file.rate_hz, self._file.length
        header = read_identity(path / FIRST_FILE if path.is_dir() else path)
        self.start = self.manifest.start or header.start or UNKNOWN_START
        self.annotations: list[Annotation] = []
        self.lowest = np.full(len(self.channels), np.nan)
        self.highest = self.lowest.copy()
        self._progress = progress
        self._passes = 0
        # A gap belongs to its channel, which is named as a header would, unless every channel has it.
        labels = [c.name for c in fit_channels([Channel(c.name, -1, 1) for c in self.channels])]
        gaps: dict[str, list[Annotation]] = {text: [] for text in (GAP, *(f"{MISSING} {x}" for x in labels))}
        for start, samples, annotations in self.blocks():
            self.annotations += annotations
            self.lowest = np.fmin(self.lowest, np.fmin.reduce(samples, axis=1, initial=np.nan))
            self.highest = np.fmax(self.highest, np.fmax.reduce(samples, axis=1, initial=np.nan))
            missing = np.isnan(samples)
            shared = missing.all(axis=0)
            for (text, spans), row in zip(gaps.items(), [shared, *(missing & ~shared)], strict=True):
                for first, end in (start + runs_of(row)).tolist():
                    if spans and spans[-1].start + spans[-1].length == first:
                        first = spans.pop().start
                    spans.append(Annotation(first, text, end - first))
        self.markers = sorted(self.annotations)
        """The annotations without the gaps."""
        self.annotations = sorted(chain(self.markers, *gaps.values()))

    def blocks(self) -> Iterator[Block]:
        """The signal, with NaN in the gaps. An export makes two passes."""
        for block in with_gaps_filled(self._file.blocks()):
            self._progress((self._passes + block.start / self.length) / 2)
            yield block
        self._passes += 1

    def extremes_in_contact(self) -> tuple[Samples, Samples]:
        """Each channel's lowest and highest while its site had contact, or over all if it never had."""
        off = [
            Spans(
                (start - _FOUND_LATE_SAMPLES, start + length)
                for start, text, length in self.annotations
                if length and _says_off(text, channel.name)
            )
            for channel in self.channels
        ]
        lowest = highest = np.full(len(off), np.nan)
        if any(len(spans.lengths) for spans in off):
            for start, samples, _ in self._file.blocks():
                kept = np.where(
                    [spans.cover(start, start + samples.shape[1]) for spans in off], np.nan, samples
                )
                lowest = np.fmin(lowest, np.fmin.reduce(kept, axis=1, initial=np.nan))
                highest = np.fmax(highest, np.fmax.reduce(kept, axis=1, initial=np.nan))
        never = np.isnan(lowest)
        return np.where(never, self.lowest, lowest), np.where(never, self.highest, highest)


def _says_off(text: str, label: str) -> bool:
    """Whether a span is about this signal's contact. `RAW Oz a` feeds `Oz`, and `RAW Oz` feeds `Oz-Cz`."""
    if not text.startswith(f"{CONTACT_OFF} "):
        return text == NO_CONTACT
    site, name = text.removeprefix(f"{CONTACT_OFF} "), re.sub("^(RAW|EEG|ECG) ", "", label)
    return site == label or not {name, re.sub(" [ab]$", "", name)}.isdisjoint([site, *re.split("[+-]", site)])
