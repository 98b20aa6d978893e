"""A signal held in memory, for analyses that look at all of it at once."""

import os
from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers import SignalFile
from appliance.stream import Annotation, Samples

_MOST_VALUES = 2**27  # Two channels of 72 hours at 250 Hz.
_BYTES_PER_VALUE = 32  # Filtering holds at least four copies of a signal at once.


class Whole(NamedTuple):
    samples_uv: Samples
    """NaN where missing."""
    rate_hz: float
    names: list[str]
    annotations: list[Annotation]

    @property
    def duration_s(self) -> float:
        return float(self.samples_uv.shape[1] / self.rate_hz)


def check_size(length: int, channels: int) -> None:
    """Refuse at once what would have the kernel kill this process, or the one that records."""
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    most = min(_MOST_VALUES, memory_bytes // _BYTES_PER_VALUE)
    if length * channels > most:
        raise InputError(
            f"This command takes at most {most:,} values at once on this computer. Choose fewer channels."
        )


def read_whole(source: SignalFile) -> Whole:
    length = source.length
    check_size(length, len(source.channels))
    samples_uv = np.full((len(source.channels), length), np.nan)
    annotations: list[Annotation] = []
    for start, piece_uv, its_annotations in source.blocks():
        samples_uv[:, start : start + piece_uv.shape[1]] = piece_uv
        annotations += its_annotations
    return Whole(samples_uv, source.rate_hz, [channel.name for channel in source.channels], annotations)


def bridged(samples: Samples) -> Samples:
    """A copy with straight lines across the gaps, so that it can be filtered."""
    result = samples.copy()
    for channel in result:
        missing = np.isnan(channel)
        if missing.any():
            known = np.flatnonzero(~missing)
            channel[missing] = np.interp(np.flatnonzero(missing), known, channel[known]) if len(known) else 0
    return result
