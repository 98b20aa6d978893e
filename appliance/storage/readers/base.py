"""What every reader gives, and the steps that they share in giving it."""

import logging
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.errors import InputError
from appliance.stream import Annotation, Block, Channel, Samples

log = logging.getLogger(__name__)

BLOCK_SAMPLES = 4096
MAX_SIGNALS = 1024
MAX_GAP_S = 24 * 3600
MAX_MISSING_S = 7 * MAX_GAP_S
MAX_EVENTS = 500_000  # of markers, and of gaps: they alone are held in memory


class SignalFile(Protocol):
    """The chosen channels of a file. `length` counts samples, gaps included."""

    rate_hz: float
    channels: tuple[Channel, ...]
    length: int

    def blocks(self) -> Iterator[Block]:
        """Read the file from its start, a piece at a time."""


class Gap(NamedTuple):
    """Samples that the file lacks, just ahead of the one at `before`."""

    before: int
    length: int


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read a file into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check it and its permissions.") from error


def check_event_count(path: Path, markers: int, gaps: int) -> None:
    if max(markers, gaps) > MAX_EVENTS:
        what = "markers" if markers > gaps else "gaps"
        raise InputError(f"{path} has more than {MAX_EVENTS:,} {what}. Split it, or export it without them.")


def report_gaps(path: Path, gaps: Sequence[Gap], rate_hz: float) -> None:
    """Tell the user of gaps, and refuse one so long that it must be a wrong time."""
    if not gaps:
        return
    longest = max(gaps, key=lambda gap: gap.length)
    if longest.length > MAX_GAP_S * rate_hz:
        raise InputError(
            f"{path}: the time jumps by more than {MAX_GAP_S // 3600} h after {longest.before} samples. "
            "Correct the time there, or split the file."
        )
    missing_s = sum(gap.length for gap in gaps) / rate_hz
    if missing_s > MAX_MISSING_S:
        raise InputError(
            f"{path}: its gaps add up to more than {MAX_MISSING_S // 86_400} days. Split the file at them."
        )
    count = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps"
    log.warning("%s has %s: %g s of signal are missing.", path, count, round(missing_s, 3))


def place(pieces: Iterable[Samples], gaps: Sequence[Gap]) -> Iterator[Block]:
    """Cut consecutive stored samples into blocks, whose index skips each gap."""
    ahead = list(reversed(gaps))
    stored = skipped = 0
    for piece in pieces:
        while piece.shape[1]:
            while ahead and ahead[-1].before <= stored:
                skipped += ahead.pop().length
            count = min(piece.shape[1], BLOCK_SAMPLES, ahead[-1].before - stored if ahead else BLOCK_SAMPLES)
            yield Block(stored + skipped, np.array(piece[:, :count], order="C"))
            piece = piece[:, count:]
            stored += count


def past_gaps(stored: ArrayLike, gaps: Sequence[Gap]) -> NDArray[np.int64]:
    """The index of each of these stored samples, once the gaps are counted."""
    skipped = np.cumsum([0, *(gap.length for gap in gaps)])
    return np.asarray(stored + skipped[np.searchsorted([g.before for g in gaps], stored, "right")], np.int64)


def within(path: Path, annotations: Sequence[Annotation], length: int) -> list[Annotation]:
    """The annotations that touch the signal. A span that began before it is cut."""
    kept = [note for note in annotations if -note.length <= note.start <= length]
    if outside := len(annotations) - len(kept):
        log.warning("%s: leaving out the markers that lie outside the signal (%d).", path, outside)
    return [a if a.start >= 0 else Annotation(0, a.text, a.length + a.start) for a in kept]


def with_headroom(name: str, peak_uv: float) -> Channel:
    """A channel whose range is the next of 1, 2, 5, 10 and so on that leaves a tenth to spare."""
    needed_uv = max(peak_uv * 1.1, 1.0)
    decade = 10.0 ** math.floor(math.log10(needed_uv))
    limit_uv = next(step * decade for step in (1, 2, 5, 10) if step * decade >= needed_uv)
    return Channel(name, -limit_uv, limit_uv)


def annotate(blocks: Iterable[Block], annotations: Sequence[Annotation], length: int) -> Iterator[Block]:
    """Hand each of the sorted annotations to the first block that ends after it, or to the last."""
    given = 0
    for block in blocks:
        end = block.start + block.samples_uv.shape[1]
        due = len(annotations) if end >= length else bisect_left(annotations, end, key=lambda a: a.start)
        yield block._replace(annotations=tuple(annotations[given:due]))
        given = due


def decode(text: bytes) -> str:
    """Text that names no encoding is UTF-8 if it can be, and else from Western Windows."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
