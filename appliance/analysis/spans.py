"""Stretches of samples, and the annotations that mark the spoiled ones."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.stream import CONTACT_OFF, NO_CONTACT, Annotation, Samples

MISSING = "missing"
"""How the span of one channel's lost samples begins, as in `missing Oz`."""


class Spans:
    """Stretches of samples. Those that touch or overlap are joined."""

    def __init__(self, spans: Iterable[tuple[int, int]]) -> None:
        edges: list[int] = []
        for start, end in sorted(spans):
            if edges and start <= edges[-1]:
                edges[-1] = max(edges[-1], end)
            else:
                edges += [start, end]
        self._edges = np.array(edges, np.int64)
        self.lengths = self._edges[1::2] - self._edges[::2]

    def longer_than(self, length: int) -> "Spans":
        return Spans(self._edges.reshape(-1, 2)[self.lengths > length].tolist())

    def cover(self, start: int, end: int) -> NDArray[np.bool_]:
        first, last = np.searchsorted(self._edges, [start, end], "right")
        runs = np.diff(self._edges[first:last], prepend=start, append=end)
        return np.repeat(np.arange(first, last + 1) % 2 == 1, runs)


def runs_of(holds: ArrayLike) -> NDArray[np.intp]:
    """(run, 2): the start and the end of each unbroken run of true values."""
    return np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)


def longest_whole_stretch(samples: Samples) -> Samples:
    """The longest run of samples that every channel has. It may be empty."""
    start, end = max(runs_of(np.isfinite(samples).all(axis=0)), key=np.ptp, default=(0, 0))
    return samples[:, start:end]


def is_bad(note: Annotation) -> bool:
    """Whether its text has the mark by which MNE knows spoiled signal."""
    return note.text.upper().startswith("BAD")


def is_loss(note: Annotation) -> bool:
    """Whether it is a span in which some site was out of contact or missing."""
    return note.length > 0 and note.text.startswith((f"{CONTACT_OFF} ", f"{MISSING} ", NO_CONTACT))


def loss_texts(site: str) -> tuple[str, ...]:
    """The texts of the spans in which this site was out of contact or missing."""
    return f"{CONTACT_OFF} {site}", f"{MISSING} {site}", NO_CONTACT
