"""Neurofeedback on the first site: a baseline sets a threshold, and amplitude above it is rewarded."""

import numpy as np

from appliance.config import schema
from appliance.dsp.envelope import Envelope
from appliance.dsp.kernel import kernel
from appliance.errors import InputError
from appliance.modes.base import Response
from appliance.modes.baseline import Baseline
from appliance.stream import EEG_RANGE_UV, Annotation, Channel, Flags, Frame, Grade, Samples

PROTOCOL_BANDS_HZ = {"alpha": (8.0, 12.0)}

_OFF = int(Grade.OFF)
_STEEPNESS = 6  # The reward is 0.1 at 0.7 times the threshold, and 0.9 at 1.45 times.


class Feedback:
    traces: tuple[Channel, ...] = (
        Channel("Envelope", 0, EEG_RANGE_UV, digital_min=0),
        Channel("Reward", 0, 1, digital_min=0, unit=""),
    )
    makes_sound = True

    def __init__(self, settings: schema.Feedback, rate_hz: float) -> None:
        if settings.protocol not in PROTOCOL_BANDS_HZ:
            raise InputError(f"Unknown protocol {settings.protocol}. Use: {', '.join(PROTOCOL_BANDS_HZ)}.")
        self._settings = settings
        self._band_hz = PROTOCOL_BANDS_HZ[settings.protocol]
        self._envelope = Envelope(rate_hz, self._band_hz, settings.delay_s)
        # The envelope is no use until the filter has forgotten the start, or the last bad sample.
        self._closed_samples = self._envelope.span_samples
        self._baseline = Baseline(round(settings.baseline * rate_hz), self._envelope.span_samples)
        self._threshold_uv: float | None = None
        self.phase = "baseline"

    def process(self, frame: Frame) -> Response:
        envelope_uv = self._envelope.process(frame.eeg_uv[0])
        traces = np.empty((2, len(envelope_uv)))
        self._closed_samples = _gate(
            envelope_uv, frame.grade, frame.missing, traces, self._closed_samples, self._envelope.span_samples
        )
        reward = traces[1]
        if self._threshold_uv is None:
            return Response(traces, reward, self._take_baseline(frame.start, envelope_uv, reward))
        _reward(envelope_uv, reward, self._threshold_uv)
        return Response(traces, reward)

    def figures(self) -> dict[str, object]:
        return {"band_hz": self._band_hz, "threshold_uv": self._threshold_uv}

    def _take_baseline(self, start: int, envelope_uv: Samples, reward: Samples) -> tuple[Annotation, ...]:
        annotations = [Annotation(0, "baseline")] if start == 0 and len(reward) else []
        taken = self._baseline.take(envelope_uv, reward > 0)
        reward[:taken] = 0
        if self._baseline.complete:
            self._threshold_uv = self._baseline.quantile(1 - self._settings.reward_rate)
            self.phase = "training"
            annotations.append(Annotation(start + taken, "training"))
        _reward(envelope_uv, reward, self._threshold_uv or 1.0)
        return tuple(annotations)


@kernel
def _gate(envelope_uv: Samples, grade: Flags, missing: Flags, traces: Samples, closed: int, span: int) -> int:
    """Fill the traces with the envelope, and a reward of 1 wherever one may be given."""
    for n in range(len(envelope_uv)):
        closed = span if grade[0, n] == _OFF else max(closed - 1, 0)
        traces[0, n] = envelope_uv[n]
        traces[1, n] = closed == 0 and not missing[0, n]
    return closed


@kernel
def _reward(envelope_uv: Samples, reward: Samples, threshold_uv: float) -> None:
    """Scale each reward by a soft step that is one half at the threshold."""
    for n in range(len(envelope_uv)):
        odds = (envelope_uv[n] / max(threshold_uv, 1e-9)) ** _STEEPNESS
        reward[n] *= odds / (1 + odds)
