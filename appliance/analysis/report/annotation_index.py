"""What a signal's annotations and gaps say: its blocks, its markers, and which samples are not clean."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from appliance.analysis.spans import MISSING, Spans, is_bad, is_loss, runs_of
from appliance.dsp.guard import BRIDGED_S
from appliance.sources.base import with_gaps_filled
from appliance.storage.manifest_schema import Manifest
from appliance.stream import (
    ARTEFACT,
    CHANGES,
    CONTACT_OFF,
    NO_CONTACT,
    PHASES,
    Annotation,
    Block,
    Flags,
)

BASELINE, TRAINING, REST, CLOSING, DONE, PAUSED = PHASES
PART = "part"

_SHORTEST_PART_S = 30
_MOST_PARTS = 6


class State(IntEnum):
    """A sample's quality. Where the signal and its spans differ, the higher counts."""

    CLEAN = 0
    ARTEFACT = 1
    CONTACT_OFF = 2
    MISSING = 3


class Stretch(NamedTuple):
    """A block of the protocol, or one of the equal parts of a longer whole."""

    name: str
    phase: str
    start: int
    end: int


def phases_in(about: Manifest) -> Collection[str]:
    """The first release could not pause, so there `paused` is somebody's marker."""
    if not about.feedback:
        return ()
    return PHASES if about.feedback.measure else set(PHASES) - {PAUSED}


class AnnotationIndex:
    def __init__(
        self, blocks: Iterable[Block], sites: list[str], rate_hz: float, phases: Collection[str]
    ) -> None:
        self.markers: list[Annotation] = []
        self.changes: list[Annotation] = []
        """Of volume, sound or target, while the run was under way."""
        self.artefact_counts: Counter[str] = Counter()
        self.length = 0
        self._phases: list[Annotation] = []
        gaps: list[tuple[int, int]] = []
        artefacts: list[tuple[int, int]] = []
        site_spans: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
        for start, samples_uv, annotations in with_gaps_filled(blocks):
            self.length = start + samples_uv.shape[1]
            gaps += (start + runs_of(np.isnan(samples_uv).all(axis=0))).tolist()
            for note in annotations:
                span = (note.start, note.start + note.length)
                if is_loss(note):
                    site_spans[note.text].append(span)
                elif note.length and is_bad(note):
                    artefacts.append(span)
                    self.artefact_counts[note.text.removeprefix(f"{ARTEFACT} ")] += 1
                elif note.text in phases:
                    self._phases.append(note)
                elif note.text.startswith(CHANGES):
                    self.changes.append(note)
                elif not note.is_live_stage:
                    self.markers.append(note)
        self.gaps, self._artefacts = Spans(gaps), Spans(artefacts)
        # As in the live chain, or one missed sample a second would leave no whole window.
        bridged = round(BRIDGED_S * rate_hz)
        self._long_gaps = self.gaps.longer_than(bridged)
        self._missing = [Spans(site_spans[f"{MISSING} {site}"]).longer_than(bridged) for site in sites]
        self._off = [Spans(site_spans[f"{CONTACT_OFF} {site}"] + site_spans[NO_CONTACT]) for site in sites]

    @property
    def has_new_target(self) -> bool:
        return any(note.text.startswith("set reward_rate=") for note in self.changes)

    def states(self, site: int, start: int, end: int) -> Flags:
        states = np.zeros(end - start, np.uint8)
        states[self._artefacts.cover(start, end)] = State.ARTEFACT
        states[self._missing[site].cover(start, end)] = State.MISSING
        # The first release marked an open lead as both missing and off.
        states[self._off[site].cover(start, end)] = State.CONTACT_OFF
        states[self._long_gaps.cover(start, end)] = State.MISSING
        return states

    def phases(self) -> list[Stretch]:
        """In order, never overlapping."""
        return [
            Stretch(note.text.capitalize(), note.text, note.start, min(following.start, self.length))
            for note, following in pairwise([*self._phases, Annotation(self.length, DONE)])
            if note.text != DONE and note.start < min(following.start, self.length)
        ]

    def stretches(self, rate_hz: float) -> list[Stretch]:
        """The phases but pauses, numbered if they recur. A lone training, or a whole, is cut into parts."""
        if not self._phases:
            parts = _parts(Stretch("Part", PART, 0, self.length), rate_hz, _MOST_PARTS)
            return _numbered(parts, set()) if len(parts) > 1 else []
        phases = self.phases()
        # A block goes on after a further baseline or a pause.
        planned = [(at, each) for at, each in enumerate(phases) if each.phase in (TRAINING, REST, CLOSING)]
        resumed = {b for (i, a), (j, b) in pairwise(planned) if a.phase == b.phase and j > i + 1}
        phases = [each for each in phases if each.phase != PAUSED]
        trainings = [each for each in phases if each.phase == TRAINING]
        if len(set(trainings) - resumed) != 1:
            return _numbered(phases, resumed)
        total, stretches = sum(each.end - each.start for each in trainings), []
        for each in phases:
            most = round(_MOST_PARTS * (each.end - each.start) / total) if each.phase == TRAINING else 1
            stretches += _parts(each, rate_hz, most)
        return _numbered(stretches, resumed - set(trainings))


def _parts(whole: Stretch, rate_hz: float, most: int) -> list[Stretch]:
    count = max(1, min(int((whole.end - whole.start) / rate_hz / _SHORTEST_PART_S), most))
    edges = np.linspace(whole.start, whole.end, count + 1).round().astype(int).tolist()
    return [whole._replace(start=start, end=end) for start, end in pairwise(edges)]


def _numbered(stretches: list[Stretch], resumed: set[Stretch]) -> list[Stretch]:
    totals, seen = Counter(each.phase for each in stretches if each not in resumed), Counter[str]()
    named = []
    for each in stretches:
        seen[each.phase] += each not in resumed
        number = f" {seen[each.phase]}" * (totals[each.phase] > 1)
        named.append(each._replace(name=each.name + number + ", resumed" * (each in resumed)))
    return named
