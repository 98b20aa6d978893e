"""Stages each epoch as it ends, from the past alone."""

from collections import deque
from typing import NamedTuple

import numpy as np

from appliance.dsp.offset import OffsetRemover
from appliance.staging.epochs import BAND_BINS, EPOCH, EPOCH_S, HIGHPASS_HZ, Quality, band_powers, judge
from appliance.staging.features import Past
from appliance.staging.model import MODEL, SCORED, VERSION, Stage, activations
from appliance.stream import LIVE_STAGE, Annotation, Frame, Grade, Samples

_JUDGED_EPOCHS = 120  # An epoch's amplitude is judged beside the last hour's.
_SHOWN_EPOCHS = 12 * 120


class Estimate(NamedTuple):
    """What the stager made of one epoch."""

    stage: Stage = Stage.UNUSABLE
    probabilities: tuple[float, ...] = (0.0,) * len(SCORED)
    """Indexed by `Stage`, from W to REM. They are all 0 for an unusable epoch."""
    end: int = 0
    """The sample at which the epoch ended. The frames bring its last EEG the sensor's delay later."""

    @property
    def confidence(self) -> float:
        return max(self.probabilities)


class LiveStager:
    """Stages the first site. Its epochs are those of the morning report, at any block size."""

    def __init__(self, rate_hz: float, delay_samples: int) -> None:
        self.latest = Estimate()
        """It is unusable until the first epoch has ended. Any thread may read it."""
        self.ended: tuple[Estimate, ...] = ()
        """Those of the last frame."""
        self._epoch_samples = EPOCH_S * rate_hz
        self._delay_samples = delay_samples
        self._epochs = 0
        self._hypnogram = ""
        self._end = round(self._epoch_samples)
        self._eeg_uv = np.zeros((1, self._end + 1))
        self._grade = np.zeros(self._eeg_uv.shape, np.uint8)
        self._highpass = OffsetRemover(rate_hz, 1, HIGHPASS_HZ)
        self._powers_uv2: deque[Samples] = deque(maxlen=_JUDGED_EPOCHS)
        self._past = Past()
        self._past.features(np.empty((0, len(BAND_BINS))))  # Loads the kernel before any sample waits.

    def process(self, frame: Frame) -> tuple[Annotation, ...]:
        """Take frames with no index skipped. Give a span for each epoch that ends in this one."""
        spans: tuple[Annotation, ...] = ()
        self.ended = ()
        start = frame.start - self._delay_samples
        end = start + frame.eeg_uv.shape[1]
        while True:
            began = self.latest.end
            first, last = max(start, began), min(end, self._end)
            if first < last:
                self._eeg_uv[0, first - began : last - began] = frame.eeg_uv[0, first - start : last - start]
                self._grade[0, first - began : last - began] = frame.grade[0, first - start : last - start]
            if end < self._end:
                return spans
            self.latest = latest = self._estimate(self._trace_uv(self._end - began))
            self._hypnogram = (self._hypnogram + latest.stage.letter)[-_SHOWN_EPOCHS:]
            text = f"{LIVE_STAGE} {latest.stage.label} {latest.confidence:.2f}"
            spans += (Annotation(began, text, latest.end - began),)
            self.ended += (latest,)
            self._epochs += 1
            self._end = round((self._epochs + 1) * self._epoch_samples)

    def view(self) -> dict[str, object]:
        latest = self.latest
        stage = latest.stage.label if latest.end else None
        return {"stage": stage, "confidence": round(latest.confidence, 2), "hypnogram": self._hypnogram}

    def figures(self) -> dict[str, object]:
        return {"model_version": VERSION}

    def _trace_uv(self, count: int) -> Samples:
        """The epoch at the model's rate, with NaN where the site was off."""
        eeg_uv, grade = self._eeg_uv[:, :count], self._grade[:, :count]
        self._highpass.run(eeg_uv, grade, eeg_uv)
        # Cutting the spectrum costs a tenth of a sinc filter, and waits for no later sample.
        trace_uv = np.fft.irfft(np.fft.rfft(eeg_uv[0]), EPOCH) * (EPOCH / count)
        trace_uv[np.flatnonzero(grade[0] == Grade.OFF) * EPOCH // count] = np.nan
        return trace_uv

    def _estimate(self, trace_uv: Samples) -> Estimate:
        self._powers_uv2.append(band_powers(trace_uv))
        powers_uv2, quality = judge(np.array(self._powers_uv2))
        features = self._past.features(powers_uv2[-1:])
        if quality[-1] != Quality.USABLE:
            return Estimate(end=self._end)
        (chances,) = activations(MODEL.live, features)[-1]
        return Estimate(SCORED[chances.argmax()], tuple(chances.tolist()), self._end)
