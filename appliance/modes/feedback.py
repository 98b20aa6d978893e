"""Neurofeedback on the first site: a baseline, then the protocol's blocks and rests."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import to_builtins
from msgspec.structs import replace

from appliance.config import schema
from appliance.config.protocol import Blocks
from appliance.modes.base import FEEDBACK_TRACES, Mode, Response, Setup, Training
from appliance.modes.baseline import Baseline
from appliance.modes.gate import Gate
from appliance.modes.rules import Rules
from appliance.stream import SILENT, Annotation, Cue, Flags, Frame, Samples

_CUES: dict[str, Cue] = {"rest": "rest", "closing baseline": "rest", "done": "done"}


def _after_baseline(blocks: Blocks | None) -> Iterator[tuple[str, float]]:
    """Each phase, and how many seconds it lasts."""
    if blocks is None:
        yield "training", math.inf
        return
    for number in range(blocks.count):
        if number and blocks.rest_s:
            yield "rest", blocks.rest_s
        yield "training", blocks.train_s
    if blocks.closing_s:
        yield "closing baseline", blocks.closing_s
    yield "done", math.inf


class Feedback(Mode):
    traces = FEEDBACK_TRACES
    makes_sound = True

    def __init__(
        self, settings: schema.Feedback, training: Training, rate_hz: float, delay_samples: int
    ) -> None:
        protocol, self._sham, self._is_sham, self._seal = training
        self.voice = protocol.sound
        self.phase = "baseline"
        self._settings = settings
        self._protocol = protocol
        self._rate_hz = rate_hz
        self._rules = Rules([*protocol.reward, *protocol.inhibit], rate_hz, settings.delay_s)
        trained_hz = [band for rule in protocol.reward for band in (rule.band_hz, rule.over_hz) if band]
        self._gate = Gate(rate_hz, trained_hz, self._rules.span_samples, delay_samples)
        self._baseline = Baseline(round(settings.baseline * rate_hz), self._rules.span_samples)
        self._phases = _after_baseline(protocol.blocks)
        self._phase_samples_left = math.inf
        self._peak_hz: float | None = None
        self._samples = self._trained = self._trained_clean = self._rewarded = 0

    def process(self, frame: Frame) -> Response:
        trusted, annotations = self._gate.process(frame)
        eeg_uv, count = frame.eeg_uv[0], len(trusted)
        traces = np.empty((2, count))
        self._samples += count
        if self.phase == "training" and count < self._phase_samples_left:  # Nearly always, so kept short.
            self._train(eeg_uv, trusted, traces, count)
            return Response(traces, traces[1], tuple(annotations))

        if count and not frame.start:
            annotations.append(Annotation(0, "baseline"))
        cues: list[tuple[Cue, int]] = []
        silent, first = np.zeros(count, bool), 0
        while True:
            if self._phase_is_over() and first < count:
                self._next_phase()
                annotations.append(Annotation(frame.start + first, self.phase))
                cues += [(_CUES[self.phase], frame.start + first)] if self.phase in _CUES else []
            end = first + self._samples_in_phase(eeg_uv[first:], trusted[first:])
            self._advance(eeg_uv[first:end], trusted[first:end], part := np.empty((2, end - first)))
            traces[:, first:end] = part
            silent[first:end] = self.phase == "done"
            if (first := end) == count:
                return Response(traces, np.where(silent, SILENT, traces[1]), tuple(annotations), tuple(cues))

    def finish(self, end: int) -> list[Annotation]:
        return self._gate.finish(end)

    def view(self) -> dict[str, object]:
        left = self._baseline.samples_left if self.phase == "baseline" else self._phase_samples_left
        return {
            "seconds_left": None if math.isinf(left) else left / self._rate_hz,
            "artefact": self._gate.in_artefact,
        }

    def figures(self) -> dict[str, object]:
        has_rate = self._trained_clean and not self._seal  # A sham's rate is its donor's.
        return {
            "protocol": self._settings.protocol,
            "definition": to_builtins(self._protocol),
            "condition": "blind" if self._seal else "sham" if self._is_sham else "real",
            "seal": self._seal,
            "band_hz": self._rules.bands_hz[0],
            "peak_hz": self._peak_hz,
            "target_reward_rate": self._protocol.reward_rate,
            "reward_rate": self._rewarded / self._trained_clean if has_rate else None,
            "artefact_share": self._gate.artefact_samples / max(self._samples, 1),
            "rules": self._rules.figures(has_thresholds=self.phase != "baseline"),
        }

    def _phase_is_over(self) -> bool:
        return not (self._baseline.samples_left if self.phase == "baseline" else self._phase_samples_left)

    def _samples_in_phase(self, eeg_uv: Samples, trusted: Flags) -> int:
        if self.phase == "baseline" and len(trusted):
            return self._baseline.take(eeg_uv, trusted)
        return int(min(len(trusted), self._phase_samples_left))

    def _next_phase(self) -> None:
        if self.phase == "baseline":
            self._learn_baseline()
        self.phase, seconds = next(self._phases)
        self._phase_samples_left = seconds if math.isinf(seconds) else max(1, round(seconds * self._rate_hz))

    def _learn_baseline(self) -> None:
        """Play it through new rules, since only now is it known where their first band lies."""
        baseline, (first, *others) = self._baseline, self._protocol.reward
        self._peak_hz = baseline.alpha_peak_hz(self._rate_hz)
        if self._protocol.around_peak and self._peak_hz:
            half_hz = min((first.band_hz[1] - first.band_hz[0]) / 2, self._peak_hz - 1)
            first = replace(first, band_hz=(self._peak_hz - half_hz, self._peak_hz + half_hz))
        rules = Rules([first, *others, *self._protocol.inhibit], self._rate_hz, self._settings.delay_s)
        _, levels = rules.measure(baseline.eeg_uv, baseline.trusted)
        rules.set_thresholds(
            levels[:, baseline.trusted == 1], self._protocol.reward_rate, self._settings.adapt
        )
        self._rules = rules

    def _advance(self, eeg_uv: Samples, trusted: Flags, traces: Samples) -> None:
        """Fill the two traces for samples of one phase."""
        count = len(trusted)
        if self.phase == "training":
            self._train(eeg_uv, trusted, traces, count)
        else:
            self._phase_samples_left -= count
            traces[0], traces[1] = self._rules.measure(eeg_uv, trusted)[0], 0

    def _train(self, eeg_uv: Samples, trusted: Flags, traces: Samples, count: int) -> None:
        self._phase_samples_left -= count
        rewarded, clean = self._rules.train(eeg_uv, trusted, traces)
        if self._sham is not None:  # Gated too, or a blink would give the sham away.
            sham = self._sham.take(np.arange(self._trained, self._trained + count), mode="wrap") * trusted
            traces[1] = np.where(self._is_sham, sham, traces[1])
            rewarded = int(np.count_nonzero(traces[1] > 0.5))
        self._trained += count
        self._trained_clean += clean
        self._rewarded += rewarded


def make(setup: Setup) -> Mode:
    assert setup.training
    return Feedback(setup.config.feedback, setup.training, setup.rate_hz, setup.delay_samples)
