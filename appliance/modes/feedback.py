"""Neurofeedback: a baseline, then the protocol's blocks and rests. A new baseline may interrupt them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import to_builtins
from msgspec.structs import replace

from appliance.baseline_fit import CHECK_EVERY_S
from appliance.config import schema
from appliance.config.protocol import Blocks, Inhibit, Reward
from appliance.errors import InputError
from appliance.modes.base import FEEDBACK_TRACES, Mode, Response, Setup, Training
from appliance.modes.baseline import Baseline
from appliance.modes.gate import Gate
from appliance.modes.measures import rows_of
from appliance.modes.phase_log import PhaseLog, Totals
from appliance.modes.rules import Rules
from appliance.stream import SILENT, Annotation, Cue, Flags, Frame, Samples, Site

QUICK_BASELINE_S = 15.0
_EYES_CUE_S = 1.0  # Into a baseline, so that the cue before it has ended.
_REACTION_S = 3.0  # Into a new baseline, by when the eyes have followed their cue.
_CUES: dict[str, Cue] = {
    "baseline": "rest",
    "training": "train",
    "rest": "rest",
    "closing baseline": "rest",
    "done": "done",
    "paused": "rest",
}
_OVER = ("closing baseline", "done")


class _Part(NamedTuple):
    phase: str
    length_s: float
    block: int | None = None


def _after_baseline(blocks: Blocks | None) -> Iterator[_Part]:
    if blocks is None:
        yield _Part("training", math.inf, 1)
        return
    for number in range(blocks.count):
        if number and blocks.rest_s:
            yield _Part("rest", blocks.rest_s)
        yield _Part("training", blocks.train_s, number + 1)
    if blocks.closing_s:
        yield _Part("closing baseline", blocks.closing_s)
    yield _Part("done", math.inf)


class Feedback(Mode):
    traces = FEEDBACK_TRACES
    makes_sound = True

    def __init__(
        self,
        settings: schema.Feedback,
        training: Training,
        rate_hz: float,
        delay_samples: int,
        sites: Sequence[Site],
    ) -> None:
        protocol, self._sham, self._is_sham, self._seal = training
        self.voice = protocol.sound
        self.phase = "baseline"
        self._settings, self._protocol, self._rate_hz, self._sites = settings, protocol, rate_hz, sites
        rules: list[Reward | Inhibit] = [*protocol.reward, *protocol.inhibit]
        self._rules = Rules(rules, rate_hz, settings.delay_s, sites)
        self._rows = list(dict.fromkeys(rows_of(rules[0], sites)))
        trained_hz = [band for rule in protocol.reward for band in (rule.band_hz, rule.over_hz) if band]
        watched = {row: sites[row] for rule in rules for row in rows_of(rule, sites)}
        self.watched_rows = tuple(watched)
        self._gate = Gate(rate_hz, trained_hz, self._rules.span_samples, delay_samples, watched)
        self._recovers = settings.adapt > 0 and all(rule.threshold is None for rule in protocol.reward)
        self._log = PhaseLog(rate_hz, rules)
        self._parts = _after_baseline(protocol.blocks)
        self._part = _Part("baseline", 0.0)
        self._part_end = self._check_at = 0.0
        self._baseline: Baseline | None = None
        self._has_thresholds = self._wants_pause = False
        self._wants_baseline = self._has_request = True
        self._reward_rate = protocol.reward_rate
        self._before_block = (0, 0)
        self._eyes_cue_at = -1
        self._peak_hz: float | None = None
        self._samples = self._clean = self._earned = self._trained = self._trained_clean = self._rewarded = 0

    def process(self, frame: Frame) -> Response:
        trusted, annotations = self._gate.process(frame)
        count = len(trusted)
        traces = np.empty((2, count))
        if self.phase == "training" and self._samples + count <= self._check_at and not self._has_request:
            self._train(frame.eeg_uv, trusted, traces)  # Nearly always, so kept short.
            return Response(traces, traces[1], tuple(annotations))

        cues: list[tuple[Cue, int]] = []
        silent, first = np.zeros(count, bool), 0
        while True:
            if first < count and self._move_on():
                annotations.append(Annotation(frame.start + first, self.phase))
                cues += [(_CUES[self.phase], frame.start + first)] if self._samples else []
            end = first + self._samples_in_phase(frame.eeg_uv[:, first:], trusted[first:])
            if 0 <= (to_cue := self._eyes_cue_at - self._samples) < end - first and self._protocol.eyes:
                cue: Cue = "eyes open" if self._protocol.eyes == "open" else "eyes closed"
                cues.append((cue, frame.start + first + to_cue))
            self._advance(frame.eeg_uv[:, first:end], trusted[first:end], traces[:, first:end])
            silent[first:end] = self.phase in ("done", "paused")
            if (first := end) == count:
                return Response(traces, np.where(silent, SILENT, traces[1]), tuple(annotations), tuple(cues))

    def new_baseline(self) -> None:
        if self._part.phase in _OVER:
            raise InputError("The training is over, so it needs no new baseline.")
        self._wants_baseline = self._has_request = True

    def pause(self, is_paused: bool) -> None:
        if is_paused and self.phase == "done":
            raise InputError("The training is over, so there is nothing to pause.")
        self._wants_pause, self._has_request = is_paused, True

    def set_reward_rate(self, reward_rate: float) -> None:
        if reason := self._why_rate_is_fixed():
            raise InputError(reason)
        try:
            self._protocol = replace(self._protocol, reward_rate=reward_rate)
        except ValueError as error:
            raise InputError(f"{error}.") from None
        self._has_request = True

    def finish(self, end: int) -> list[Annotation]:
        return self._gate.finish(end)

    def view(self) -> dict[str, object]:
        baseline, protocol = self._baseline, self._protocol
        left = baseline.samples_left if baseline else max(0.0, self._part_end - self._samples)
        is_paused = self.phase == "paused"
        return {
            "seconds_left": None if math.isinf(left) or is_paused else left / self._rate_hz,
            "artefact": self._gate.in_artefact,
            "eyes": None if is_paused or self.phase == "done" else protocol.eyes,
            "takes_baseline": self._part.phase not in _OVER,
            "takes_pause": self._part.phase != "done",
            "block": self._part.block,
            "blocks": protocol.blocks and protocol.blocks.count,
            "reward_rate": protocol.reward_rate,
            "most_reward_rate": None if self._why_rate_is_fixed() else protocol.most_reward_rate,
            # Beside the sound, these would tell a blind run's condition.
            **({} if self._seal else self._performance()),
        }

    def figures(self) -> dict[str, object]:
        has_rate = self._trained_clean and not self._seal  # A sham's rate is its donor's.
        first = self._rules.rules[0]
        return {
            "protocol": self._settings.protocol,
            "definition": to_builtins(self._protocol),
            "condition": "blind" if self._seal else "sham" if self._is_sham else "real",
            "seal": self._seal,
            "eyes": self._protocol.eyes,
            "band_hz": first.band_hz,
            "peak_hz": self._peak_hz,
            "target_reward_rate": self._protocol.reward_rate,
            "reward_rate": self._rewarded / self._trained_clean if has_rate else None,
            "artefact_share": self._gate.artefact_samples / max(self._samples, 1),
            "rules": self._rules.figures(self._has_thresholds),
            "measure": {
                "kind": first.kind,
                "sites": [self._sites[row].name for row in self._rows],
                "phases": self._log.figures(self._totals()),
            },
        }

    def _performance(self) -> dict[str, object]:
        rules, (clean, rewarded) = self._rules, self._before_block
        clean, rewarded = self._trained_clean - clean, self._rewarded - rewarded
        figures = rules.figures(self._has_thresholds)
        return {
            "score_s": self._rewarded / self._rate_hz,
            "block_reward_rate": rewarded / clean if clean > 0 else None,
            "rules": [
                told | {"measure": rule.kind, "value": value}
                for told, rule, value in zip(figures, rules.rules, rules.values(), strict=True)
            ],
        }

    def _why_rate_is_fixed(self) -> str | None:
        if self._sham is not None:  # A sham would not follow, and that would give it away.
            return "The reward rate cannot be changed in a study."
        is_fixed = all(rule.threshold for rule in self._protocol.reward)
        return (
            "This protocol's thresholds are fixed, so its reward rate cannot be changed."
            if is_fixed
            else None
        )

    def _totals(self) -> Totals:
        return Totals(self._samples, self._clean, self._earned, self._rules.sums.copy())

    def _move_on(self) -> bool:
        """Begin another phase if it is due at the next sample, and say whether one was."""
        self._has_request = False
        if self._reward_rate != self._protocol.reward_rate:
            self._reward_rate = self._protocol.reward_rate
            if self._has_thresholds:
                self._rules.aim_at(self._reward_rate)
                self._log.forget_recent(self._totals())
        is_over = self._samples >= self._part_end
        # Not at a block's end, since the last one must not be followed by a baseline that nothing uses.
        if self.phase == "training" and self._samples >= self._check_at and not is_over:
            self._plan_check()
            if self._recovers and self._log.check_pinned(self._totals(), self._protocol.reward_rate):
                self._wants_baseline = True
        if self._wants_pause:
            if self.phase == "paused":
                return False
            self._wants_baseline |= self._baseline is not None  # Half of one would be of no use.
            self.phase, self._baseline, self._eyes_cue_at = "paused", None, -1
        elif self._wants_baseline:
            self._begin_baseline()
        elif self._baseline.samples_left if self._baseline else not (is_over or self.phase == "paused"):
            return False
        else:
            self._begin_part()
        self._log.begin(self.phase, self._part.block if self.phase == "training" else None, self._totals())
        return True

    def _begin_baseline(self) -> None:
        length_s, settling = self._settings.baseline, self._rules.span_samples
        if self._has_thresholds:
            length_s, settling = (
                min(length_s, QUICK_BASELINE_S) + _REACTION_S,
                round(_REACTION_S * self._rate_hz),
            )
        self._baseline = Baseline(len(self._sites), round(length_s * self._rate_hz), settling)
        self.phase, self._wants_baseline = "baseline", False

    def _begin_part(self) -> None:
        """The next part of the protocol, or what is left of the one that a baseline interrupted."""
        if self._baseline:
            self._learn(self._baseline)
            self._baseline = None
        if self._samples >= self._part_end:
            self._part = part = next(self._parts)
            if part.block:
                self._before_block = (self._trained_clean, self._rewarded)
            length = part.length_s * self._rate_hz
            self._part_end = self._samples + (length if math.isinf(length) else max(1, round(length)))
        self.phase = self._part.phase
        self._plan_check()

    def _plan_check(self) -> None:
        self._check_at = min(self._part_end, self._samples + round(CHECK_EVERY_S * self._rate_hz))

    def _learn(self, baseline: Baseline) -> None:
        """Play it through new rules, since only now is it known where their first band lies."""
        first, *others = self._rules.rules
        if not self._peak_hz:  # Open eyes may have hidden it. Once it is found, the band stays.
            self._peak_hz = baseline.alpha_peak_hz(self._rows[0], self._rate_hz)
            if self._protocol.around_peak and self._peak_hz:
                first = first.around(self._peak_hz)
        rules = Rules([first, *others], self._rate_hz, self._settings.delay_s, self._sites)
        rules.sums[:] = self._log.first.sums
        _, levels = rules.measure(baseline.eeg_uv, baseline.trusted)
        rules.set_thresholds(levels[:, baseline.trusted == 1], self._reward_rate, self._settings.adapt)
        self._clean = self._log.first.clean + int(baseline.trusted.sum())
        self._rules, self._has_thresholds = rules, True

    def _samples_in_phase(self, eeg_uv: Samples, trusted: Flags) -> int:
        if not len(trusted):
            return 0
        if self._baseline:
            if self._baseline.begins_at(trusted):  # Fitting the electrodes may have taken minutes.
                self._eyes_cue_at = self._samples + round(_EYES_CUE_S * self._rate_hz)
            return self._baseline.take(eeg_uv, trusted)
        if self.phase == "paused":
            return len(trusted)
        end = self._check_at if self.phase == "training" else self._part_end
        return int(min(len(trusted), end - self._samples))

    def _advance(self, eeg_uv: Samples, trusted: Flags, traces: Samples) -> None:
        """Fill the two traces for samples of one phase."""
        if self.phase == "training":
            self._train(eeg_uv, trusted, traces)
            return
        traces[0], traces[1] = self._rules.measure(eeg_uv, trusted)[0], 0
        self._samples += len(trusted)
        self._clean += int(trusted.sum())
        self.paused_samples += len(trusted) * (self.phase == "paused")
        if self.phase in ("baseline", "paused"):  # The protocol's own time stands still.
            self._part_end += len(trusted)

    def _train(self, eeg_uv: Samples, trusted: Flags, traces: Samples) -> None:
        count = len(trusted)
        rewarded, clean = self._rules.train(eeg_uv, trusted, traces)
        self._earned += rewarded
        if self._sham is not None:  # Gated too, or a blink would give the sham away.
            sham = self._sham.take(np.arange(self._trained, self._trained + count), mode="wrap") * trusted
            traces[1] = np.where(self._is_sham, sham, traces[1])
            rewarded = int(np.count_nonzero(traces[1] > 0.5))
        self._samples += count
        self._clean += clean
        self._trained += count
        self._trained_clean += clean
        self._rewarded += rewarded


def make(setup: Setup) -> Mode:
    assert setup.training
    return Feedback(setup.config.feedback, setup.training, setup.rate_hz, setup.delay_samples, setup.sites)
