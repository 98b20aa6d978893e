"""The trained measure, taken again from a recording's EEG as the loop takes it."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from appliance.analysis.report.annotation_index import (
    BASELINE,
    TRAINING,
    AnnotationIndex,
    State,
    Stretch,
    phases_in,
)
from appliance.baseline_fit import CHECK_EVERY_S, PinnedWindow, is_far
from appliance.dsp.envelope import Envelope
from appliance.sources.base import with_gaps_filled
from appliance.storage.manifest_schema import MeasuredPhase
from appliance.storage.readers import open_signal
from appliance.storage.sessions import About, Band, Phases, Trained
from appliance.stream import Block

REWARDED = 0.5


class _Sums(NamedTuple):
    """Sums over clean samples. `above` and `below` are amplitudes, or for a coherence powers."""

    clean: float
    rewards: float
    above: float
    below: float
    real: float
    imaginary: float


class TrainedSums:
    """Sums of the measure and the reward over clean samples, cut at each second and each block's edge.

    The Envelope trace is not used: it has one band only, and in the baseline not the one around a peak.
    """

    def __init__(self, about: About, trained: Trained) -> None:
        assert about.feedback
        self._feedback, self._trained, self._kind = about.feedback, trained, trained.kind
        self._adapts = about.config.feedback.adapt > 0
        sites = trained.sites or (open_signal(about.folder, default_count=1).channels[0].name,)
        file = open_signal(about.folder, channels=[*sites, "Reward"])
        self.sites, self._rate_hz = sites, file.rate_hz
        self._index = AnnotationIndex(file.blocks(), list(sites), file.rate_hz, phases_in(about))
        ends = [end for each in self._index.stretches(file.rate_hz) for end in (each.start, each.end)]
        self._edges = np.unique([*range(0, file.length, round(file.rate_hz)), *ends, file.length])
        self._sums = np.zeros((len(_Sums._fields), len(self._edges)))
        """(field of `_Sums`, edge): the sum of all that comes before the edge."""
        self._add(with_gaps_filled(file.blocks()))

    def clean_s(self, start: int, end: int) -> float:
        return self._between(start, end).clean / self._rate_hz

    def mean(self, start: int, end: int) -> float | None:
        _, _, above, below, real, imaginary = self._between(start, end)
        if above <= 0 or below <= 0:
            return None
        return (real**2 + imaginary**2) / (above * below) if self._kind == "coherence" else above / below

    def phases(self) -> Phases:
        """As the loop would have stored it. After a pinned reward, no training counts until a baseline."""
        phases, pinned_from = [], None
        stretches = self._index.phases()
        for at, (_, phase, start, end) in enumerate(stretches):
            if phase == BASELINE or not at:
                baseline = self.mean(start, end) if phase == BASELINE else None
                pinned_from = self._pinned_from(stretches[at + (phase == BASELINE) :], baseline)
            cut = min(max(start, pinned_from), end) if phase == TRAINING and pinned_from is not None else end
            phases += [
                MeasuredPhase(
                    phase,
                    start_s=first / self._rate_hz,
                    length_s=(last - first) / self._rate_hz,
                    clean_s=self.clean_s(first, last),
                    mean=self.mean(first, last),
                    pinned=pinned,
                )
                for first, last, pinned in ((start, cut, False), (cut, end, True))
                if first < last
            ]
        return tuple(phases)

    def _pinned_from(self, stretches: list[Stretch], baseline: float | None) -> int | None:
        """Where the baseline ceased to fit the training that comes before the next one, if it did."""
        feedback = self._feedback
        rules = (*feedback.definition.reward, *feedback.definition.inhibit)
        # A sham's reward says nothing of this baseline, and a blind one would tell the arm.
        is_earned = not feedback.is_blind and feedback.condition != "sham"
        # As in the loop, a threshold that stays put may be met always. A changed target is not known here.
        is_judged = is_earned and self._adapts and not any(rule.threshold for rule in rules)
        target = feedback.target_reward_rate if is_judged and not self._index.has_new_target else None
        window = PinnedWindow[tuple[int, int]](self._rate_hz, (rule.smooth_s for rule in rules))
        for _, phase, start, end in stretches:
            if phase == BASELINE:
                break
            if phase != TRAINING:
                continue
            first, last = np.searchsorted(self._edges, [start, end])
            for step in pairwise([*self._edges[first:last:CHECK_EVERY_S].tolist(), end]):
                sums, far = self._between(*step), is_far(self._kind, self.mean(*step), baseline)
                window.add((start, step[0]), sums.clean, sums.rewards, far)
                if since := window.pinned_since(target):
                    # The block's earlier training counts only if it was long enough to be judged fair.
                    return since[1] if self._between(*since).clean >= window.length_samples else since[0]
        return None

    def _between(self, start: int, end: int) -> _Sums:
        first, last = np.searchsorted(self._edges, [start, end]).clip(max=len(self._edges) - 1)
        return _Sums(*(self._sums[:, last] - self._sums[:, first]).tolist())

    def _envelope(self, band_hz: Band) -> Envelope:
        stop_hz = self._trained.stop_hz
        overlaps = stop_hz and stop_hz[0] < band_hz[1] and band_hz[0] < stop_hz[1]
        return Envelope(self._rate_hz, band_hz, self._trained.delay_s, None if overlaps else stop_hz)

    def _add(self, blocks: Iterable[Block]) -> None:
        trained = self._trained
        bands_hz = (trained.band_hz, trained.over_hz or trained.band_hz)[: 1 + (self._kind != "amplitude")]
        envelopes = [self._envelope(band_hz) for band_hz in bands_hz]
        span, last_off = envelopes[0].span_samples, -1
        for start, values, _ in blocks:
            count, eeg_uv = values.shape[1], values[:-1]
            numbers = np.arange(start, start + count)
            states = np.max([self._index.states(row, start, start + count) for row in range(len(eeg_uv))], 0)
            # As in the loop, nothing counts while the filters remember the start or a loss of contact.
            offs = np.maximum.accumulate(np.where(states >= State.CONTACT_OFF, numbers, last_off))
            last_off = int(offs[-1])
            clean = (states == State.CLEAN) & (numbers - offs >= span) & np.isfinite(eeg_uv).all(axis=0)
            analytic_uv = np.ones((2, 2, count))  # (band, part, sample)
            for envelope, site_uv, parts_uv in zip(
                envelopes, (eeg_uv[0], eeg_uv[-1]), analytic_uv, strict=False
            ):
                envelope.run(np.nan_to_num(site_uv), parts_uv)
            (own_re, own_im), (other_re, other_im) = analytic_uv
            powers_uv2 = (analytic_uv**2).sum(axis=1)
            terms = [clean, values[-1] > REWARDED]
            if self._kind == "coherence":
                terms += [
                    *powers_uv2,
                    own_re * other_re + own_im * other_im,
                    own_im * other_re - own_re * other_im,
                ]
            else:
                terms += [np.sqrt(powers_uv2[0]), np.sqrt(powers_uv2[1]) if self._kind == "ratio" else clean]
            first, last = np.searchsorted(self._edges, [start, start + count - 1], "right")
            cuts = np.append(0, self._edges[first:last] - start)
            self._sums[: len(terms), first : last + 1] += np.add.reduceat(
                np.array(terms) * clean, cuts, axis=1
            )
        self._sums = self._sums.cumsum(axis=1)
