"""What the loop needs from a source, and the steps that any stream of blocks may go through."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Protocol

import numpy as np

from appliance.config.modes import MODES
from appliance.config.schema import Config
from appliance.dsp.resample import Resampler
from appliance.stream import Annotation, Block, Channel

LIVE_BLOCK_S = 0.016
LONG_BLOCK_S = 0.2
_PIECES_AT_ONCE = 32  # Cutting many while the caches are warm is cheaper than one after each sleep.
_GAP_PIECE_SAMPLES = 4096


class Source(Protocol):
    rate_hz: float
    channels: tuple[Channel, ...]
    live: bool = False
    """True if it keeps its own time, as a converter does."""
    delay_s: float = 0.0
    """How old its newest sample already is, from filtering."""
    problem: str | None = None
    """Why there are no samples just now."""
    origin_s: float | None = None
    """When sample 0 was taken at the nominal rate, if it knows better than its blocks' arrival shows."""
    may_be_kept: bool = True
    """False for a kiosk's signal that comes by radio."""

    @property
    def battery_percent(self) -> float | None:
        """Of a battery of its own."""
        return None

    def blocks(self) -> Generator[Block, None, None]:
        """In order, from index 0. With nothing to give it yields empty blocks, so that it can be stopped."""

    def figures(self) -> dict[str, object]:
        """What the recording should keep about the source."""
        return {}


def block_s(config: Config) -> float:
    """How much signal a run takes at a time. Waking costs more than the work, so long blocks save power."""
    is_heard_live = config.serial.port or config.lsl.enabled or config.uses_radio
    kind = MODES[config.run.mode]
    has_cues = kind.is_night and config.sleep.cues != "off"  # A sham is timed as a real cue is.
    return LONG_BLOCK_S if kind.is_silent and not (is_heard_live or has_cues) else LIVE_BLOCK_S


def with_gaps_filled(blocks: Iterable[Block]) -> Iterator[Block]:
    """Put NaN in place of every index that was skipped."""
    expected = 0
    for block in blocks:
        while expected < block.start:
            count = min(block.start - expected, _GAP_PIECE_SAMPLES)
            yield Block(expected, np.full((len(block.samples_uv), count), np.nan))
            expected += count
        expected += block.samples_uv.shape[1]
        yield block


def limited(blocks: Iterable[Block], length: int, more: Callable[[], int] = int) -> Iterator[Block]:
    """End after `length` samples, and as many more as are asked for by then."""
    for block in blocks:
        end = block.start + block.samples_uv.shape[1]
        if end >= length and end >= length + more():
            yield part_of(block, 0, length + more() - block.start)
            return
        yield block


def resampled(blocks: Iterable[Block], from_hz: float, to_hz: float) -> Iterator[Block]:
    """Take blocks with no index skipped."""
    if from_hz == to_hz:
        yield from blocks
        return
    resampler, start, scale = None, 0, to_hz / from_hz
    for block in blocks:
        resampler = resampler or Resampler(from_hz, to_hz, len(block.samples_uv))
        samples_uv = resampler.process(block.samples_uv)
        moved = (
            Annotation(round(a.start * scale), a.text, round(a.length * scale)) for a in block.annotations
        )
        yield Block(start, samples_uv, tuple(moved))
        start += samples_uv.shape[1]
    if resampler:
        yield Block(start, resampler.flush())


def paced(blocks: Iterable[Block], rate_hz: float, each_s: float = LIVE_BLOCK_S) -> Iterator[Block]:
    """Deliver small blocks in real time, each when a converter would have taken its last sample."""
    size = max(1, round(each_s * rate_hz))
    began_s = None
    for block in blocks:
        began_s = began_s or time.monotonic()
        for part in pieces(block, _PIECES_AT_ONCE * size):
            due = [(began_s + (p.start + p.samples_uv.shape[1]) / rate_hz, p) for p in pieces(part, size)]
            for due_s, piece in due:
                if (wait_s := due_s - time.monotonic()) > 0:
                    time.sleep(wait_s)
                yield piece


def pieces(block: Block, size: int) -> Iterator[Block]:
    for first in range(0, max(block.samples_uv.shape[1], 1), size):
        yield part_of(block, first, first + size)


def part_of(block: Block, first: int, end: int) -> Block:
    """Samples `first` to `end` of a block. Annotations from outside it go with its nearest end."""
    last = block.samples_uv.shape[1] - 1
    annotations = tuple(
        a for a in block.annotations if first <= max(min(a.start - block.start, last), 0) < end
    )
    return Block(block.start + first, np.ascontiguousarray(block.samples_uv[:, first:end]), annotations)
