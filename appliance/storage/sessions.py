"""Feedback sessions: the folders of one run, its result, and the earlier sessions that compare with it.

The report and the page both take their figures from here, so it must not import numpy.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec.structs import asdict, replace

from appliance.names import name_key, plain_code
from appliance.storage.manifest import State
from appliance.storage.manifest_schema import (
    LEAST_TRAINING_S,
    DefinedRule,
    Feedback,
    Manifest,
    Measure,
    MeasuredPhase,
    MeasureKind,
    Result,
)

_NUMBERED = re.compile(r"\d{6}_")
_EYES = re.compile(r"eyes (open|closed)", re.I)

Band = tuple[float, float]
Phases = tuple[MeasuredPhase, ...]


class About(Manifest, frozen=True):
    """A recording's folder, and its manifest as it may be shown. A plain file has only its path."""

    folder: Path

    @classmethod
    def of(cls, folder: Path, manifest: Manifest) -> "About":
        """A blind recording loses the figures that depend on the reward, which would tell real from sham."""
        if (feedback := manifest.feedback) and feedback.is_blind:
            rules = tuple(replace(rule, threshold=None) for rule in feedback.rules)
            feedback = replace(feedback, condition="blind", reward_rate=None, rules=rules)
        return cls(folder, **asdict(replace(manifest, feedback=feedback)))

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def is_simulated(self) -> bool:
        return self.config.run.is_simulated

    @property
    def participant(self) -> str | None:
        return self.config.feedback.participant or None

    @property
    def person(self) -> str | None:
        """The same for each spelling of a participant."""
        return self.participant and plain_code(self.participant)


class Trained(NamedTuple):
    """The first reward rule's measure."""

    kind: MeasureKind
    sites: tuple[str, ...]
    band_hz: Band
    over_hz: Band | None
    direction: str
    delay_s: float
    stop_hz: Band | None


def trained_in(about: About) -> Trained | None:
    """What a recording trained. The first release stored no measure, and always trained the first site."""
    feedback = about.feedback
    if not (feedback and (rule := feedback.main_rule)):
        return None
    defined = next(iter(feedback.definition.reward), DefinedRule())
    measure = feedback.measure or Measure()
    is_ratio = rule.over_hz or defined.over_site
    kind = measure.kind or ("coherence" if defined.with_site else "ratio" if is_ratio else "amplitude")
    recorded = [each.name.removeprefix("EEG ") for each in about.channels if each.name.startswith("EEG ")]
    sites = measure.sites or tuple(recorded[:1])
    delay_s = about.config.feedback.delay_s if defined.delay_s is None else defined.delay_s
    return Trained(kind, sites, rule.band_hz, rule.over_hz, rule.direction, delay_s, defined.stop_hz)


@dataclass
class Session:
    """One run, which a restart or a failing card may have spread over several folders."""

    parts: list[About]
    trained: Trained
    measure_signal: Callable[[About], Phases | None] | None = None
    """Measures a part whose manifest is not enough. It gives None if the signal cannot be read."""

    @property
    def runs(self) -> list[About]:
        """The parts with figures of their own. A part after a card's failure has those of its whole run."""
        superseded = {part.continues for part in self.parts if part.first_sample}
        return [part for part in self.parts if part.name not in superseded] or self.parts

    @property
    def duration_s(self) -> float:
        return sum(part.duration_s or 0.0 for part in self.parts)

    @cached_property
    def measure(self) -> Measure:
        phases = [phase for part in self.runs for phase in self.phases_of(part)]
        return Measure(self.trained.kind, self.trained.sites, tuple(phases))

    @property
    def unfit_s(self) -> float:
        return sum(each.length_s for each in self.measure.unfit())

    def clean_s(self, phase: str) -> list[float]:
        return [each.clean_s for each in self.measure.phases if each.phase == phase]

    @property
    def withheld(self) -> Literal["short", "baseline", "unmeasured"] | None:
        """Why there is no result."""
        if not (self.measure_signal or all(map(_is_measured, self.runs))):
            return "unmeasured"
        if self.measure.result():
            return None
        is_long_enough = sum(self.clean_s("training")) >= LEAST_TRAINING_S
        is_pinned = any(each.pinned for each in self.measure.phases)
        return "baseline" if is_pinned or (self.unfit_s and is_long_enough) else "short"

    @property
    def result(self) -> Result | None:
        return None if self.withheld else self.measure.result()

    def share(self, key: Literal["reward_rate", "artefact_share"]) -> float | None:
        """The mean of this share over the session's runs, weighted by their lengths."""
        known = [
            (value, (part.first_sample + (part.samples or 1)) / (part.rate_hz or 1))
            for part in self.runs
            if (value := getattr(part.feedback, key)) is not None
        ]
        return sum(value * weight for value, weight in known) / sum(w for _, w in known) if known else None

    def phases_of(self, part: About) -> Phases:
        measured = self.measure_signal(part) if self.measure_signal and not _is_measured(part) else None
        return (_feedback(part).measure or Measure()).phases if measured is None else measured


def _is_measured(part: About) -> bool:
    """After a crash the stored phases may be a minute old, but only they know of an earlier folder's time."""
    measure = _feedback(part).measure
    return bool(measure and measure.phases and (part.state == State.COMPLETE or part.first_sample))


def eyes_of(about: About) -> str | None:
    """Whether the eyes were open or closed. The first release says it only in a protocol's description."""
    feedback = _feedback(about)
    said = {word.lower() for word in _EYES.findall(feedback.definition.description)}
    return feedback.eyes or (said.pop() if len(said) == 1 else None)


def sessions_of(recordings: Iterable[About]) -> list[Session]:
    """The feedback sessions among these recordings, oldest first."""
    groups = _joined(_in_order([each for each in recordings if trained_in(each)]))
    return [Session(parts, trained) for parts in groups if (trained := trained_in(parts[-1]))]


def compared(own: Session, sessions: Iterable[Session]) -> tuple[list[Session], Counter[str]]:
    """The earlier sessions that compare with this one, and counts of its person's others by reason."""
    alike, left_out, about = {}, Counter[str](), own.parts[-1]
    for other in sessions:
        first = other.parts[0]
        is_another_persons = first.person not in (None, about.person)
        if not is_another_persons and _in_order([own.parts[0], first])[0].name != own.parts[0].name:
            session = Session(other.parts, own.trained, own.measure_signal)
            if reason := _difference(other.parts[-1], about) or session.withheld:
                left_out[reason] += 1
            else:
                alike[first.name] = session
    return [alike[first.name] for first in _in_order([each.parts[0] for each in alike.values()])], left_out


def _in_order(recordings: list[About]) -> list[About]:
    """The running number outlasts a wrong clock, but a stick and the card each have their own."""
    is_one_place = len({each.folder.parent for each in recordings}) == 1
    if is_one_place and all(_NUMBERED.match(each.name) for each in recordings):
        return sorted(recordings, key=lambda each: each.name)
    return sorted(recordings, key=lambda each: (each.start.timestamp() if each.start else 0, each.name))


def _joined(recordings: list[About]) -> list[list[About]]:
    """Each recording with those that continue it, unless its settings were changed in between."""
    known = {each.name: each for each in recordings}
    before = {
        each.name: each.continues
        for each in recordings
        if each.continues in known and not _difference(known[each.continues], each)
    }
    groups: dict[str, list[tuple[int, About]]] = {}
    for each in recordings:
        first, seen = each.name, {each.name}
        while (name := before.get(first)) and name not in seen:
            seen.add(first := name)
        groups.setdefault(first, []).append((len(seen), each))
    return [[part for _, part in sorted(group, key=lambda pair: pair[0])] for group in groups.values()]


def _difference(other: About, about: About) -> str | None:
    """The first thing that keeps two recordings from being compared."""
    theirs, ours = _traits(other), _traits(about)
    return next((key for key in ours if key in theirs and theirs[key] != ours[key]), None)


def _traits(about: About) -> dict[str, object]:
    """The traits that two sessions must share to be compared. A trait that is left out matches any."""
    feedback, trained = _feedback(about), trained_in(about)
    assert trained
    definition, montage = feedback.definition, about.config.input
    bands_hz = [rule.band_hz for rule in feedback.rules if rule.kind == "reward"]
    if definition.around_peak:  # The band follows the person's peak, which moves a little from day to day.
        bands_hz[0] = (0.0, round(trained.band_hz[1] - trained.band_hz[0], 1))
    goals = [(rule.over_hz, rule.direction) for rule in feedback.rules if rule.kind == "reward"]
    sites = [name_key(site).removeprefix("eeg") for site in trained.sites]
    traits: dict[str, object] = {
        "participant": about.person,
        "simulation": about.is_simulated,
        "measure": (trained.kind, len(sites) > 1, bands_hz, goals),
        "site": (
            sorted(sites) if trained.kind == "coherence" else sites,
            {*map(name_key, montage.reference)},
        ),
        "condition": (feedback.condition or "real", feedback.seal and feedback.seal.key_check),
    }
    if (eyes := eyes_of(about)) or feedback.measure:
        traits["eyes"] = eyes
    if feedback.measure:  # Without one, the signal is measured again with the filter of the session in hand.
        traits["filter"] = (trained.delay_s, trained.stop_hz)
    return traits


def _feedback(about: About) -> Feedback:
    assert about.feedback
    return about.feedback
