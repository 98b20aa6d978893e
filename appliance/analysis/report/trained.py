"""What a feedback recording trained, and that measure taken again from its EEG as the loop takes it."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from appliance.analysis.report.about import About
from appliance.analysis.report.annotation_index import BASELINE, TRAINING, AnnotationIndex, State
from appliance.dsp.envelope import Envelope
from appliance.sources.base import with_gaps_filled
from appliance.storage.manifest_schema import DefinedRule, Measure, MeasuredPhase
from appliance.storage.readers import open_signal
from appliance.stream import Block, Samples

_REWARDED = 0.5
# The loop's own test of a pinned reward, as modes/phase_log.py explains it.
_PINNED_S, _STEP_S = 45.0, 5
_FEW, _MOST, _ODDS, _FAR_SHARE = 0.03, 0.85, 12.0, 0.8
FARTHEST = 2.5
"""Times its baseline. Closing the eyes can move an amplitude or a ratio further, and training does not."""
# For an amplitude or a ratio, above and below are amplitudes. For a coherence they are powers.
_CLEAN, _REWARDS, _ABOVE, _BELOW, _REAL, _IMAGINARY = _ROWS = range(6)

Band = tuple[float, float]


class Trained(NamedTuple):
    """The first reward rule's measure."""

    kind: Literal["amplitude", "ratio", "coherence"]
    sites: tuple[str, ...]
    band_hz: Band
    over_hz: Band | None
    direction: str
    delay_s: float
    stop_hz: Band | None

    def is_far(self, value: float | None, baseline: float | None) -> bool:
        if not (value and baseline) or self.kind == "coherence":
            return False
        return max(value / baseline, baseline / value) > FARTHEST

    def envelope(self, rate_hz: float, band_hz: Band) -> Envelope:
        stop_hz = self.stop_hz
        overlaps = stop_hz and stop_hz[0] < band_hz[1] and band_hz[0] < stop_hz[1]
        return Envelope(rate_hz, band_hz, self.delay_s, None if overlaps else stop_hz)


def trained_in(about: About) -> Trained | None:
    """The first release stored no measure, and always trained the first site."""
    feedback = about.feedback
    if not (feedback and (rule := feedback.main_rule)):
        return None
    defined = next(iter(feedback.definition.reward), DefinedRule())
    first_site = [each.name.removeprefix("EEG ") for each in about.channels if each.name.startswith("EEG ")][
        :1
    ]
    measure = feedback.measure or Measure("ratio" if rule.over_hz else "amplitude", tuple(first_site))
    delay_s = about.config.feedback.delay_s if defined.delay_s is None else defined.delay_s
    return Trained(
        measure.kind, measure.sites, rule.band_hz, rule.over_hz, rule.direction, delay_s, defined.stop_hz
    )


class TrainedSums:
    """Sums of the measure and the reward over clean samples, cut at each second and each block's edge.

    The Envelope trace is not used: it has one band only, and in the baseline not the one around a peak.
    """

    def __init__(self, about: About, trained: Trained) -> None:
        assert about.feedback
        self._feedback, self._trained, self._kind = about.feedback, trained, trained.kind
        sites = trained.sites or (open_signal(about.folder, default_count=1).channels[0].name,)
        file = open_signal(about.folder, channels=[*sites, "Reward"])
        self.sites, self._rate_hz = sites, file.rate_hz
        self._index = AnnotationIndex(file.blocks(), list(sites), file.rate_hz, has_phases=True)
        ends = [end for each in self._index.stretches(file.rate_hz) for end in (each.start, each.end)]
        self._edges = np.unique([*range(0, file.length, round(file.rate_hz)), *ends, file.length])
        self._sums = np.zeros((len(_ROWS), len(self._edges)))
        """(row, edge): of all that comes before the edge."""
        self._add(with_gaps_filled(file.blocks()))

    def clean_s(self, start: int, end: int) -> float:
        return float(self._between(start, end)[_CLEAN] / self._rate_hz)

    def mean(self, start: int, end: int) -> float | None:
        above, below, real, imaginary = self._between(start, end)[_ABOVE:].tolist()
        if above <= 0 or below <= 0:
            return None
        return float(
            (real**2 + imaginary**2) / (above * below) if self._kind == "coherence" else above / below
        )

    def measure(self) -> Measure:
        """As the loop would have stored it. After a pinned reward, no training counts until a baseline."""
        phases, baseline, is_unfit = [], None, False
        for _, phase, start, end in self._index.phases():
            if phase == BASELINE:
                baseline, is_unfit = self.mean(start, end), False
            cut = end if phase != TRAINING else start if is_unfit else self._pinned_from(start, end, baseline)
            is_unfit |= cut < end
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
        return Measure(self._kind, self.sites, tuple(phases))

    def _pinned_from(self, start: int, end: int, baseline: float | None) -> int:
        """Where the baseline ceased to fit this stretch of training, or else `end`."""
        feedback = self._feedback
        rules = (*feedback.definition.reward, *feedback.definition.inhibit)
        # A sham's reward says nothing of this baseline, and a blind one would tell the arm.
        is_earned = not feedback.is_blind and feedback.condition != "sham"
        target = feedback.target_reward_rate if is_earned and not any(r.threshold for r in rules) else None
        first, last = np.searchsorted(self._edges, [start, end])
        steps = slice(first, last + 1, _STEP_S)
        edges, (clean, rewards) = self._edges[steps], self._sums[:_ABOVE, steps]
        above, below = np.diff(self._sums[_ABOVE:_REAL, steps]).tolist()
        is_far = [self._trained.is_far(b and a / b, baseline) for a, b in zip(above, below, strict=True)]
        far, judged = np.cumsum([0, *is_far]), np.cumsum([0, *(np.diff(clean) > 0)])
        window = _PINNED_S * self._rate_hz * max([1.0, *(rule.smooth_s for rule in rules)])
        ends = np.searchsorted(clean, clean + window)
        for at, until in enumerate(ends[ends < len(clean)].tolist()):
            far_share = (far[until] - far[at]) / (judged[until] - judged[at])
            reward_share = (rewards[until] - rewards[at]) / (clean[until] - clean[at])
            if far_share >= _FAR_SHARE or (target and _is_extreme(reward_share, target)):
                return int(edges[at]) if clean[at] - clean[0] >= window else start
        return end

    def _between(self, start: int, end: int) -> Samples:
        first, last = np.searchsorted(self._edges, [start, end]).clip(max=len(self._edges) - 1)
        return np.asarray(self._sums[:, last] - self._sums[:, first])

    def _add(self, blocks: Iterable[Block]) -> None:
        trained = self._trained
        bands_hz = (trained.band_hz, trained.over_hz or trained.band_hz)[: 1 + (self._kind != "amplitude")]
        envelopes = [trained.envelope(self._rate_hz, band_hz) for band_hz in bands_hz]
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
            terms = [clean, values[-1] > _REWARDED]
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


def _is_extreme(share: float, target: float) -> bool:
    for_reward, for_target = share * (1 - target), target * (1 - share)
    return (
        for_reward > _ODDS * for_target if share > _MOST else share < _FEW and for_target > _ODDS * for_reward
    )
