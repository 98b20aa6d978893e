"""The few types that every room shares. Time is the sample index, and signals are in µV."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from appliance.names import name_key as name_key

Samples = NDArray[np.float64]
"""C-contiguous. Two-dimensional arrays are (channel, sample)."""

Flags = NDArray[np.uint8]

MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 100_000.0

EEG_RANGE_UV = 100_000.0
"""Of recorded EEG: wide enough for an electrode pop, in steps of 0.012 µV."""

SILENT = -1.0
"""In place of a reward: no sound at all, where 0 leaves a quiet bed."""

# MNE leaves out spans whose annotation starts with BAD.
GAP = "BAD_gap"
PADDING = "BAD_padding"
ARTEFACT = "BAD_artefact"
GLITCH = f"{ARTEFACT} glitch"
AROUND_LOSS = f"{ARTEFACT} missing samples"
NO_CONTACT = f"{ARTEFACT} no contact"
"""The span while every site is off. It repeats their own spans, for readers that heed only `BAD`."""
CONTACT_OFF = "contact off"
LIVE_STAGE = "live stage"
"""How the span of a sleep stage begins, as in `live stage N2 0.87`. The number is its confidence."""
CUE, CUE_SHAM = "cue", "cue sham"
BLIND_CUES = ("cue A", "cue B")
"""Only a study's key tells which of these were heard."""
CUE_MARKERS = (CUE, CUE_SHAM, *BLIND_CUES)
PHASES = ("baseline", "training", "rest", "closing baseline", "done", "paused")
CHANGES = ("set volume=", "set sound=", "set reward_rate=")
"""How the annotation of a change during a run begins."""

Cue = Literal[
    "start",
    "stop",
    "marker",
    "count",
    "contact",
    "contact lost",
    "battery",
    "card",
    "fault",
    "off",
    "train",
    "rest",
    "done",
    "eyes open",
    "eyes closed",
    "standard",
    "rare",
    "asking",
    "let in",
    "alarm",
]
"""A short sound."""


@dataclass(frozen=True)
class Channel:
    """A signal's name, and the straight line between its whole counts and its values."""

    name: str
    physical_min: float
    physical_max: float
    digital_min: int = -(2**23)
    digital_max: int = 2**23 - 1
    unit: str = "uV"

    @property
    def step(self) -> float:
        """The value of one count."""
        return (self.physical_max - self.physical_min) / (self.digital_max - self.digital_min)


class Site(NamedTuple):
    """One row of a frame's EEG."""

    name: str
    inputs: tuple[int, ...]
    """The channels that it is made from."""


class Grade(IntEnum):
    """Contact in plain words. A higher value is worse."""

    GOOD = 0
    POOR = 1
    OFF = 2


CONTACT_WORDS = (*(grade.name.lower() for grade in Grade), "missing")
"""What a person is told of a site: its grade, or that it is off only because samples are missing."""
OFF_BY_LOSS = CONTACT_WORDS.index("missing")


class Annotation(NamedTuple):
    """A marker, or with a length a span, placed by sample index."""

    start: int
    text: str
    length: int = 0

    @property
    def is_live_stage(self) -> bool:
        return self.length > 0 and self.text.startswith(LIVE_STAGE)


class Block(NamedTuple):
    """Consecutive samples. NaN is a missing sample, and so is any index that a source skips."""

    start: int
    samples_uv: Samples
    annotations: tuple[Annotation, ...] = ()


class Frame(Struct, gc=False):
    """A block and what the sensor made of it. EEG, grade and contact are late by the sensor's delay."""

    start: int
    raw_uv: Samples
    """As delivered, with the last good value standing in for a missing one."""
    missing: Flags
    """(channel, sample): 1 where a value stands in."""
    eeg_uv: Samples
    grade: Flags
    """(site, sample) of `Grade`."""
    contact: Samples
    glitches: tuple[Annotation, ...] = ()
    """Single wild samples, which stay in `raw_uv` and are kept out of the EEG."""
    off_by_loss: Flags | None = None
    """(site, sample): 1 where the grade is OFF only because samples went missing. None if nowhere."""

    @property
    def end(self) -> int:
        return self.start + int(self.raw_uv.shape[1])

    def contact_codes(self) -> Flags:
        """(site, sample) of indices into `CONTACT_WORDS`."""
        return self.grade if self.off_by_loss is None else self.grade + self.off_by_loss

    def contact_words(self) -> list[str]:
        """The newest word for each site: good, poor, off or missing. The frame must not be empty."""
        return [CONTACT_WORDS[code] for code in self.contact_codes()[:, -1].tolist()]
