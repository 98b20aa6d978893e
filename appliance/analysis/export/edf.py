"""EDF+ and BDF+ files of a signal whose length and annotations are known beforehand."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from appliance.analysis.export.scan import ScannedSignal
from appliance.storage.bdf_annotations import encode_annotation, encode_stamp
from appliance.storage.bdf_header import Layout, encode_header, fit_channels
from appliance.storage.output import replacing
from appliance.stream import PADDING, Annotation, Channel, Samples

log = logging.getLogger(__name__)

_COARSE_UV = 0.5
_STAMP_BYTES = 24


def write_edf(path: Path, signal: ScannedSignal, sample_bytes: int) -> list[Channel]:
    """Each channel's counts are spread over its own extremes. Gives the channels as the header has them."""
    layout = Layout.choose(signal.rate_hz, len(signal.channels))
    records = -(-signal.length // layout.record_samples)
    padding = records * layout.record_samples - signal.length
    waiting = deque(
        piece
        for start, text, length in [
            *signal.annotations,
            *([Annotation(signal.length, PADDING, padding)] * bool(padding)),
        ]
        for piece in encode_annotation(layout.time_us(start), layout.time_us(length), text)
    )
    # Any record may hold any annotation, so each needs only its share and room for one more.
    room = _STAMP_BYTES + sum(map(len, waiting)) // records + max(map(len, waiting), default=0)
    layout = replace(
        layout, sample_bytes=sample_bytes, slot_bytes=sample_bytes * math.ceil(room / sample_bytes)
    )
    channels = _ranges(signal, sample_bytes)
    lows, steps, firsts, lasts = np.array(
        [[c.physical_min, c.step, c.digital_min, c.digital_max] for c in channels]
    ).T[:, :, None]
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(encode_header(layout, channels, signal.start, records))
        for number, samples in enumerate(_records(signal, layout.record_samples)):
            counts = np.clip(np.rint((np.nan_to_num(samples) - lows) / steps) + firsts, firsts, lasts).astype(
                "<i4", order="C"
            )
            file.write(counts.view(np.uint8).reshape(-1, 4)[:, :sample_bytes].tobytes())
            slot = encode_stamp(number * layout.record_us)
            while waiting and len(slot) + len(waiting[0]) <= layout.slot_bytes:
                slot += waiting.popleft()
            file.write(slot.ljust(layout.slot_bytes, b"\0"))
    return channels


def _ranges(signal: ScannedSignal, sample_bytes: int) -> list[Channel]:
    half = 2 ** (8 * sample_bytes - 1)
    lowest, highest = signal.lowest, signal.highest
    is_coarse = (highest - lowest > _COARSE_UV * 2 * half) & [c.unit == "uV" for c in signal.channels]
    if sample_bytes == 2 and is_coarse.any():  # An open lead lies at the rail. BDF has the bits for that.
        lowest, highest = np.where(is_coarse, signal.extremes_in_contact(), (lowest, highest))
        is_clipped = (lowest > signal.lowest) | (highest < signal.highest)
        if names := ", ".join(c.name for c in compress(signal.channels, is_clipped)):
            log.warning("Samples without contact are clipped in %s. CSV and BIDS keep them.", names)
    spare = np.nan_to_num(0.01 * (highest - lowest))  # So that the extremes do not read as rails.
    ends = zip(np.nan_to_num(lowest) - spare, np.nan_to_num(highest) + spare, strict=True)
    wide = [
        replace(c, physical_min=low, physical_max=high)
        for c, (low, high) in zip(signal.channels, ends, strict=True)
    ]
    channels = [replace(channel, digital_min=-half, digital_max=half - 1) for channel in fit_channels(wide)]
    for channel in channels:
        if channel.unit == "uV" and channel.step > _COARSE_UV:
            log.warning(
                "%s spans so much that its steps are %.2g µV. CSV and BIDS keep more.",
                channel.name,
                channel.step,
            )
    return channels


def _records(signal: ScannedSignal, size: int) -> Iterator[Samples]:
    held = np.zeros((len(signal.channels), 0))
    for block in signal.blocks():
        held = np.hstack([held, block.samples_uv])
        whole = held.shape[1] // size * size
        yield from (held[:, first : first + size] for first in range(0, whole, size))
        held = held[:, whole:]
    if held.size:
        yield np.pad(held, [(0, 0), (0, size - held.shape[1])], "edge")
