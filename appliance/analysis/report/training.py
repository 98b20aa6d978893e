"""The figures of the trained measure: in each block, over the session, and from session to session."""

import logging
from collections.abc import Iterable

import msgspec

from appliance.analysis.formats import Figures
from appliance.analysis.report.about import read_neighbours
from appliance.analysis.report.annotation_index import BASELINE, CLOSING, TRAINING, Stretch
from appliance.analysis.report.trained import TrainedSums
from appliance.baseline_fit import is_far
from appliance.errors import InputError
from appliance.storage.manifest_schema import LEAST_BASELINE_S, Measure, MeasuredPhase
from appliance.storage.sessions import (
    About,
    Phases,
    Session,
    Trained,
    compared,
    eyes_of,
    sessions_of,
    trained_in,
)

log = logging.getLogger(__name__)

_SAME_S = 0.01


def training_figures(
    about: About, trained: Trained | None, blocks: Iterable[Stretch], rate_hz: float
) -> tuple[Figures, list[Figures | None]]:
    """The report's keys, and the measure in each block."""
    if trained:
        try:
            return _figures(about, trained, blocks, rate_hz)
        except (InputError, OSError) as error:
            log.warning("The report leaves out the trained measure. %s", error)
    return {"measure": None, "progress": [], "progress_left_out": {}}, [None for _ in blocks]


def _figures(
    about: About, trained: Trained, blocks: Iterable[Stretch], rate_hz: float
) -> tuple[Figures, list[Figures | None]]:
    sums = TrainedSums(about, trained)

    def measure_signal(part: About) -> Phases | None:
        """With this session's filter, so that the figures compare."""
        own = trained_in(part)
        assert own
        alike = own._replace(delay_s=trained.delay_s, stop_hz=trained.stop_hz)
        try:
            return (sums if part.name == about.name else TrainedSums(part, alike)).phases()
        except (InputError, OSError):
            return None

    sessions = sessions_of([about, *read_neighbours(about)])
    session = Session(next(each.parts for each in sessions if about in each.parts), trained, measure_signal)
    earlier, left_out = compared(session, sessions)
    before_s = about.first_sample / rate_hz
    phases = [
        msgspec.structs.replace(each, start_s=each.start_s - before_s) for each in session.phases_of(about)
    ]

    def in_block(block: Stretch) -> Figures:
        """The loop's own figures if it kept them, so that the table agrees with the headline to the digit."""
        start_s, length_s = block.start / rate_hz, (block.end - block.start) / rate_hz
        for each in phases:
            if abs(each.start_s - start_s) + abs(each.length_s - length_s) < _SAME_S:
                return {"mean": each.mean, "clean_s": each.clean_s}
        return {"mean": sums.mean(block.start, block.end), "clean_s": sums.clean_s(block.start, block.end)}

    unfit = Measure(trained.kind, phases=tuple(phases)).unfit()
    measure = {
        "kind": trained.kind,
        "sites": list(sums.sites),
        "eyes": eyes_of(about),
        "folders": [part.name for part in session.parts],
        "result": session.result._asdict() if session.result else None,
        "withheld": session.withheld,
        "training_s": sum(session.clean_s(TRAINING)),
        "baseline_s": max(session.clean_s(BASELINE), default=0.0),
        "pinned_s": session.unfit_s,
        "closing": None if session.withheld == "baseline" else _closing(trained, phases),
        "phases": [msgspec.structs.asdict(each) | {"pinned": each in unfit} for each in phases],
    }
    progress = [_row(each, about) for each in (*earlier, session)] if earlier else []
    keys = {"measure": measure, "progress": progress, "progress_left_out": dict(left_out.most_common())}
    return keys, [in_block(block) for block in blocks]


def _closing(trained: Trained, phases: list[MeasuredPhase]) -> dict[str, float] | None:
    """The closing baseline and the last one before it, if that one still fitted and both are long enough."""
    before = None
    for each in phases:
        usable = each if each.clean_s >= LEAST_BASELINE_S else None
        before = usable if each.phase == BASELINE else None if each.pinned else before
    pieces = [each for each in phases if each.phase == CLOSING and each.mean]  # A pause cuts it in two.
    after_s = sum(each.clean_s for each in pieces)
    if not (before and before.mean) or after_s < LEAST_BASELINE_S:
        return None
    after = sum(each.clean_s * (each.mean or 0) for each in pieces) / after_s
    if is_far(trained.kind, after, before.mean):
        return None
    return {"before": before.mean, "after": after, "before_s": before.clean_s, "after_s": after_s}


def _row(session: Session, about: About) -> Figures:
    first, last = session.parts[0], session.parts[-1]
    assert last.feedback
    rule = last.feedback.main_rule
    return {
        "name": about.name if about in session.parts else first.name,
        "folders": [part.name for part in session.parts],
        "start": msgspec.to_builtins(first.start),
        "duration_s": session.duration_s,
        "sites": list(session.trained.sites),
        "eyes": eyes_of(last),
        "condition": last.feedback.condition,
        "result": session.result._asdict() if session.result else None,
        "baseline_threshold": rule and rule.baseline_threshold,
        "threshold": rule and rule.threshold,
        "reward_rate": session.share("reward_rate"),
        "artefact_share": session.share("artefact_share"),
    }
