"""Feedback sessions: the folders of one run, its result, and the earlier sessions that compare with it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from appliance.analysis.report.about import About, read_neighbours
from appliance.analysis.report.trained import Trained, TrainedSums, trained_in
from appliance.errors import InputError
from appliance.storage.manifest import State
from appliance.storage.manifest_schema import Feedback, Measure, MeasuredPhase, Result
from appliance.stream import name_key

_NUMBERED = re.compile(r"\d{6}_")
_EYES = re.compile(r"eyes (open|closed)", re.I)

Withheld = Literal["short", "baseline"]


@dataclass
class Session:
    """One run, which a restart or a failing card may have spread over several folders."""

    parts: list[About]
    trained: Trained
    sums: dict[str, TrainedSums] = field(default_factory=dict)
    """By a part's name, for a signal that has been gone through already."""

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
    def pinned_s(self) -> float:
        return sum(each.length_s for each in self.measure.phases if each.pinned)

    @property
    def withheld(self) -> Withheld | None:
        """Why there is no result."""
        if result := self.measure.result():
            return "baseline" if self.trained.is_far(result.training, result.baseline) else None
        return "baseline" if self.pinned_s else "short"

    @property
    def result(self) -> Result | None:
        return None if self.withheld else self.measure.result()

    def phases_of(self, part: About) -> tuple[MeasuredPhase, ...]:
        """The stored ones, or else those that its signal gives with this session's filter."""
        own, measure = trained_in(part), _feedback(part).measure
        assert own
        stored = measure.phases if measure else ()
        # After a crash they may be a minute old, but only they know of the time before this folder.
        if stored and (part.state == State.COMPLETE or part.first_sample):
            return stored
        if part.name not in self.sums:
            alike = own._replace(delay_s=self.trained.delay_s, stop_hz=self.trained.stop_hz)
            try:
                return TrainedSums(part, alike).measure().phases
            except (InputError, OSError):
                return stored
        return self.sums[part.name].measure().phases


def eyes_of(about: About) -> str | None:
    """The first release's protocols say it only in their descriptions."""
    feedback = _feedback(about)
    said = {word.lower() for word in _EYES.findall(feedback.definition.description)}
    return feedback.eyes or (said.pop() if len(said) == 1 else None)


def read_sessions(about: About, trained: Trained) -> tuple[Session, list[Session], Counter[str]]:
    """This session, the earlier ones that compare with it, and counts of the other earlier ones by reason."""
    others = [each for each in read_neighbours(about) if trained_in(each)]
    groups = _joined(_in_order([about, *others]))
    own = next(parts for parts in groups if about in parts)
    alike, left_out = [], Counter[str]()
    for parts in groups:
        if parts is not own and _in_order([own[0], parts[0]])[0] is parts[0]:
            session = Session(parts, trained)
            if reason := _difference(parts[-1], about) or session.withheld:
                left_out[reason] += 1
            else:
                alike.append(session)
    firsts = _in_order([session.parts[0] for session in alike])
    alike.sort(key=lambda session: firsts.index(session.parts[0]))
    return Session(own, trained), alike, left_out


def _in_order(recordings: list[About]) -> list[About]:
    if all(_NUMBERED.match(each.name) for each in recordings):  # The running number outlasts a wrong clock.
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
    """One that is left out matches any."""
    feedback, trained = _feedback(about), trained_in(about)
    assert trained
    definition, montage = feedback.definition, about.config.input
    bands_hz = [rule.band_hz for rule in feedback.rules if rule.kind == "reward"]
    if definition.around_peak:  # The band follows the person's peak, which moves a little from day to day.
        bands_hz[0] = (0.0, round(trained.band_hz[1] - trained.band_hz[0], 1))
    goals = [(rule.over_hz, rule.direction) for rule in feedback.rules if rule.kind == "reward"]
    sites = [name_key(site).removeprefix("eeg") for site in trained.sites]
    traits: dict[str, object] = {
        "participant": about.participant,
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
