"""A kiosk: it waits for a visitor, lets them hear their alpha grow as their eyes close, and starts over."""

import math

import numpy as np
from numpy.typing import NDArray

from appliance.config import schema
from appliance.config.protocol import Reward
from appliance.config.sound import Voice
from appliance.modes.base import FEEDBACK_TRACES, Mode, Response, Setup
from appliance.modes.gate import Gate
from appliance.modes.rules import Rules
from appliance.stream import SILENT, Annotation, Cue, Flags, Frame, Grade, Samples, Site

NOTICE_S, FITTED_S, LEFT_S = 0.5, 3.0, 2.0
_ALPHA = Reward(band_hz=(8.0, 12.0))
_DELAY_S = 0.1
_REWARD_RATE = 0.3
_REACTION_S = 1.5  # To a cue, so not yet part of the phase's measure.
_LEAST_CLEAN_S = 2.0
_CUES: dict[str, Cue] = {
    "fitting": "contact",
    "eyes open": "eyes open",
    "eyes closed": "eyes closed",
    "result": "done",
}


class _Streak:
    """For each sample, for how many samples a condition has held."""

    def __init__(self) -> None:
        self.length = 0

    def update(self, holds: NDArray[np.bool_]) -> NDArray[np.int64]:
        numbers = np.arange(1, len(holds) + 1)
        lengths = numbers - np.maximum.accumulate(np.where(holds, -self.length, numbers))
        self.length = int(lengths[-1]) if len(holds) else self.length
        return lengths


class Kiosk(Mode):
    traces = FEEDBACK_TRACES
    makes_sound = True
    voice: Voice | None = Voice()

    def __init__(self, settings: schema.Kiosk, rate_hz: float, delay_samples: int, site: Site) -> None:
        self.keeps_signal = settings.keep_eeg
        self.phase = "waiting"
        self._rate_hz = rate_hz
        self._lengths_s = {"eyes open": settings.eyes_open_s, "eyes closed": settings.eyes_closed_s}
        self._result_s = settings.result_s
        self._rules = Rules([_ALPHA], rate_hz, _DELAY_S)
        self._gate = Gate(rate_hz, [_ALPHA.band_hz], self._rules.span_samples, delay_samples, {0: site})
        self._on, self._good, self._off, self._lifted = (_Streak() for _ in range(4))
        self._age = 0
        self._clean_uv: list[Samples] = []
        self._open_uv = 0.0
        self._result: dict[str, float] | None = None
        self._visitors = self._finished = 0
        self.earlier_visitors = 0
        """Those of the runs before this one."""
        self._is_still_on = False
        """From the result until the headband comes off. No game begins meanwhile."""
        self._rules.reward(np.empty((1, 0)), np.empty(0, np.uint8), np.empty(0))  # Loads the kernel early.

    def process(self, frame: Frame) -> Response:
        trusted, annotations = self._gate.process(frame)
        grade, count = frame.grade[0], len(trusted)
        on, good, off, lifted = (
            self._on.update(grade != Grade.OFF),
            self._good.update(grade == Grade.GOOD),
            self._off.update(grade == Grade.OFF),
            self._lifted.update(frame.contact_codes()[0] == Grade.OFF),  # Not for want of samples.
        )
        envelope_uv, levels = self._rules.measure(frame.eeg_uv, trusted)
        heard = np.zeros(count)
        cues: list[tuple[Cue, int]] = []
        first = 0
        while first < count:
            moves_on, has_left = self._endings(
                on[first:], good[first:], (lifted if self._is_still_on else off)[first:]
            )
            ends = moves_on | has_left
            end = first + int(ends.argmax()) + 1 if ends.any() else count
            self._play(envelope_uv[first:end], levels[:, first:end], trusted[first:end], heard[first:end])
            if ends.any():
                before, is_gone = self.phase, has_left[end - first - 1]
                self._is_still_on &= not is_gone
                self._enter("waiting" if is_gone else self._next_phase())
                annotations += [Annotation(frame.start + end - 1, self.phase)] * (self.phase != before)
                cues += [(_CUES[self.phase], frame.start + end - 1)] if self.phase in _CUES else []
            first = end
        return Response(np.array([envelope_uv, np.maximum(heard, 0)]), heard, tuple(annotations), tuple(cues))

    def marks_itself(self, marker: Annotation) -> bool:
        return not marker.length and marker.text in ("waiting", *_CUES)

    def finish(self, end: int) -> list[Annotation]:
        return self._gate.finish(end)

    def view(self) -> dict[str, object]:
        phase, age_s = self.phase, self._age / self._rate_hz
        length_s = self._length_s(phase)
        fitted = min(self._good.length / self._rate_hz, age_s) / FITTED_S if phase == "fitting" else 0.0
        return {
            "seconds_left": length_s and max(0.0, length_s - age_s),
            "progress": min(1.0, age_s / length_s if length_s else fitted),
            "visitors": self._visitors,
            "visitors_in_all": self.earlier_visitors + self._visitors,
            "still_on": self._is_still_on,
            "result": self._result,
        }

    def figures(self) -> dict[str, object]:
        return {"visitors": self._visitors, "finished": self._finished}

    def _length_s(self, phase: str) -> float | None:
        return self._result_s if phase == "result" else self._lengths_s.get(phase)

    def _endings(
        self, on: NDArray[np.int64], good: NDArray[np.int64], off: NDArray[np.int64]
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The samples at which this phase could be complete, and those by which the visitor has left."""
        ages = self._age + np.arange(1, len(on) + 1)
        if self.phase == "waiting" and not self._is_still_on:
            return on >= NOTICE_S * self._rate_hz, np.zeros(len(on), bool)
        if self.phase == "fitting":
            complete = np.minimum(good, ages) >= FITTED_S * self._rate_hz
        else:
            complete = ages >= (self._length_s(self.phase) or math.inf) * self._rate_hz
        return complete, off >= LEFT_S * self._rate_hz

    def _play(self, envelope_uv: Samples, levels: Samples, trusted: Flags, heard: Samples) -> None:
        if self.phase in self._lengths_s:
            settled = self._age + np.arange(len(trusted)) >= _REACTION_S * self._rate_hz
            self._clean_uv.append(envelope_uv[settled & (trusted == 1)])
        if self.phase == "eyes closed":
            self._rules.reward(np.ascontiguousarray(levels), trusted, heard)
        elif self.phase != "eyes open":
            heard[:] = SILENT
        self._age += len(trusted)

    def _next_phase(self) -> str:
        if self.phase not in self._lengths_s:
            return {"waiting": "fitting", "fitting": "eyes open", "result": "waiting"}[self.phase]
        clean_uv = np.concatenate(self._clean_uv)
        if len(clean_uv) < _LEAST_CLEAN_S * self._rate_hz:
            return "fitting"  # Better another try than a made-up result.
        amplitude_uv = float(np.sqrt(np.mean(clean_uv**2)))
        if self.phase == "eyes open":
            self._open_uv = amplitude_uv
            self._rules.set_thresholds(np.log(clean_uv + 1e-9)[None], _REWARD_RATE, 0.0)
            return "eyes closed"
        self._finished += 1
        self._is_still_on = True
        ratio = (amplitude_uv / self._open_uv) ** 2
        self._result = {"alpha_open_uv": self._open_uv, "alpha_closed_uv": amplitude_uv, "power_ratio": ratio}
        return "result"

    def _enter(self, phase: str) -> None:
        self._visitors += (self.phase, phase) == ("waiting", "fitting")
        if phase == "waiting":
            self._result = None
        self._clean_uv.clear()
        self.phase, self._age = phase, 0


def make(setup: Setup) -> Mode:
    return Kiosk(setup.config.kiosk, setup.rate_hz, setup.delay_samples, setup.sites[0])
