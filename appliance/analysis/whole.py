"""A signal held in memory, for analyses that look at all of it at once."""

from typing import NamedTuple

import numpy as np

from appliance.errors import InputError
from appliance.storage.readers import SignalFile
from appliance.stream import Annotation, Samples

MAX_VALUES = 2**27
"""A gigabyte: two channels of 72 hours at 250 Hz."""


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
    if length * channels > MAX_VALUES:
        raise InputError(f"This command takes at most {MAX_VALUES:,} values at once. Choose fewer channels.")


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
