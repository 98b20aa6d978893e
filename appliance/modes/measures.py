"""From EEG to what each rule measures: an amplitude, a ratio of two, or the coherence of two sites."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from appliance.config.protocol import Rule
from appliance.dsp.envelope import Envelope
from appliance.dsp.kernel import kernel
from appliance.errors import InputError
from appliance.stream import Flags, Samples, Site, name_key

SHORTEST_COHERENCE_S = 1.0  # Over a shorter time, any two signals look coherent.
_TINY = 1e-9

# `above` and `below` are amplitudes. For a coherence they are powers, and the rest is the cross-power.
SUMS = ("above", "below", "real", "imaginary")
_MEASURE = np.dtype(
    [
        *((name, "i8") for name in ("band", "other", "is_coherence")),
        *((name, "f8") for name in ("smoothing", *SUMS)),
    ]
)


class _Band(NamedTuple):
    row: int
    band_hz: tuple[float, float]
    delay_s: float
    stop_hz: tuple[float, float] | None


def rows_of(rule: Rule, sites: Sequence[Site]) -> tuple[int, int]:
    """The rows of the EEG that hold the rule's site and its other site. With no other, they are the same."""
    own = _row(rule.site, sites) if rule.site else 0
    other = _row(rule.other_site, sites) if rule.other_site else own
    if rule.other_site and other == own and not rule.over_hz:
        raise InputError(f"The protocol sets {rule.other_site} against itself. Give its rule another `site`.")
    return own, other


def _row(name: str, sites: Sequence[Site]) -> int:
    for row, site in enumerate(sites):
        if name_key(name) in (name_key(site.name), name_key(site.name.removeprefix("EEG "))):
            return row
    raise InputError(
        f"The protocol needs the site {name}, but this run has {', '.join(site.name for site in sites)}. "
        "Choose a file's with --channel, or name a converter's in its `channels` key."
    )


def smooth_s(rule: Rule) -> float:
    return max(rule.smooth_s, SHORTEST_COHERENCE_S) if rule.with_site else rule.smooth_s


def level_of(rule: Rule, value: float) -> float:
    """A level is a logarithm. For a coherence, it is that of the shared amplitude over the rest."""
    return math.log(value / (1 - value)) / 2 if rule.with_site else math.log(value)


def value_of(rule: Rule, level: float) -> float:
    return 1 / (1 + math.exp(-2 * level)) if rule.with_site else math.exp(level)


def mean_of(rule: Rule, sums: Samples) -> float | None:
    """The rule's measure over a stretch of time, from that stretch's `SUMS`."""
    above, below, real, imaginary = sums.tolist()
    if above <= 0 or below <= 0:
        return None
    return float((real**2 + imaginary**2) / (above * below) if rule.with_site else above / below)


class Measures:
    def __init__(self, rules: Sequence[Rule], sites: Sequence[Site], rate_hz: float, delay_s: float) -> None:
        """`delay_s` is for the rules that have none of their own."""
        numbers: dict[_Band, int] = {}

        def number(rule: Rule, row: int, band_hz: tuple[float, float]) -> int:
            band = _Band(
                row, band_hz, delay_s if rule.delay_s is None else rule.delay_s, rule.stop_for(band_hz)
            )
            return numbers.setdefault(band, len(numbers))

        self.state = np.zeros(len(rules), _MEASURE)
        for rule, state in zip(rules, self.state, strict=True):
            own, other = rows_of(rule, sites)
            state["band"] = number(rule, own, rule.band_hz)
            state["other"] = (
                -1 if rule.kind == "amplitude" else number(rule, other, rule.over_hz or rule.band_hz)
            )
            state["is_coherence"] = rule.kind == "coherence"
            state["smoothing"] = 1 / max(1.0, smooth_s(rule) * rate_hz)
        self._envelopes = [(band.row, Envelope(rate_hz, *band[1:])) for band in numbers]
        self.span_samples = max(envelope.span_samples for _, envelope in self._envelopes)
        self._make_room(0)

    def follow(self, eeg_uv: Samples) -> Samples:
        """Each band's analytic signal, as (band, part, sample). The next call overwrites it."""
        if eeg_uv.shape[1] != self._analytic_uv.shape[2]:
            self._make_room(eeg_uv.shape[1])
        for row, run, analytic_uv in self._runs:
            run(eeg_uv[row], analytic_uv)
        return self._analytic_uv

    def _make_room(self, count: int) -> None:
        self._analytic_uv = np.empty((len(self._envelopes), 2, count))
        self._runs = [
            (row, envelope.run, analytic_uv)
            for (row, envelope), analytic_uv in zip(self._envelopes, self._analytic_uv, strict=True)
        ]


@kernel
def measure(
    measures: NDArray[np.void],
    sums: Samples,
    analytic_uv: Samples,
    trusted: Flags,
    levels: Samples,
    envelope_uv: Samples,
) -> None:
    """Fill each rule's level and the first band's envelope, and add to the first rule's `SUMS`."""
    for n in range(len(trusted)):
        envelope_uv[n] = math.sqrt(analytic_uv[0, 0, n] ** 2 + analytic_uv[0, 1, n] ** 2)
        for m in range(len(measures)):
            state = measures[m]
            if trusted[n]:  # Otherwise the smoothing would remember an artefact.
                terms = _terms(state, analytic_uv, n)
                gain = state["smoothing"] if state["below"] else 1.0
                state["above"] += gain * (terms[0] - state["above"])
                state["below"] += gain * (terms[1] - state["below"])
                state["real"] += gain * (terms[2] - state["real"])
                state["imaginary"] += gain * (terms[3] - state["imaginary"])
                for k in range(len(terms) if m == 0 else 0):
                    sums[k] += terms[k]
            levels[m, n] = _level(state)


@kernel
def _terms(state: np.void, analytic_uv: Samples, n: int) -> tuple[float, float, float, float]:
    own = complex(analytic_uv[state["band"], 0, n], analytic_uv[state["band"], 1, n])
    own_uv2 = own.real**2 + own.imag**2
    if state["other"] < 0:
        return math.sqrt(own_uv2), 1.0, 0.0, 0.0
    other = complex(analytic_uv[state["other"], 0, n], analytic_uv[state["other"], 1, n])
    other_uv2 = other.real**2 + other.imag**2
    if not state["is_coherence"]:
        return math.sqrt(own_uv2), math.sqrt(other_uv2), 0.0, 0.0
    cross = own * other.conjugate()
    return own_uv2, other_uv2, cross.real, cross.imag


@kernel
def _level(state: np.void) -> float:
    if not state["is_coherence"]:
        return math.log((state["above"] + _TINY) / (state["below"] + _TINY))
    coherence = (state["real"] ** 2 + state["imaginary"] ** 2) / (state["above"] * state["below"] + _TINY**2)
    return math.log((coherence + _TINY) / (max(1 - coherence, 0.0) + _TINY)) / 2
