"""A protocol's rules: from EEG to each rule's level, and from levels and thresholds to one reward."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.config.protocol import Inhibit, Reward
from appliance.dsp.bind import FLAG_ROW, SAMPLES, bind
from appliance.dsp.envelope import Envelope
from appliance.dsp.kernel import kernel
from appliance.stream import Flags, Samples

_STEEPNESS = 6.0  # A rule gives 0.1 at 0.7 times its threshold, and 0.9 at 1.45 times.
_RECENT_S = 10.0
_LARGEST_ERROR = 0.15  # A rate further from its target moves the threshold no faster.
_FARTHEST = math.log(5)  # From the baseline's threshold.

# Levels and thresholds are logarithms, signed so that higher is better.
_RULE = np.dtype(
    [
        *((name, "i8") for name in ("band", "over", "inhibits")),
        *((name, "f8") for name in ("sign", "smoothing", "above_uv", "below_uv")),
        *((name, "f8") for name in ("threshold", "baseline", "target", "error", "pace", "forgetting")),
    ]
)


class Rules:
    """The reward is that of the worst rule. It passes one half just when every rule is met."""

    def __init__(self, rules: Sequence[Reward | Inhibit], rate_hz: float, delay_s: float) -> None:
        self._rules = rules
        self._rate_hz = rate_hz
        self.bands_hz = list(
            dict.fromkeys(band for rule in rules for band in (rule.band_hz, rule.over_hz) if band)
        )
        self._envelopes = [Envelope(rate_hz, band_hz, delay_s) for band_hz in self.bands_hz]
        self.span_samples = self._envelopes[0].span_samples
        self._state = np.zeros(len(rules), _RULE)
        for rule, state in zip(rules, self._state, strict=True):
            state["band"] = self.bands_hz.index(rule.band_hz)
            state["over"] = self.bands_hz.index(rule.over_hz) if rule.over_hz else -1
            state["inhibits"] = isinstance(rule, Inhibit)
            state["sign"] = -1 if isinstance(rule, Inhibit) or rule.direction == "down" else 1
            state["smoothing"] = 1 / max(1.0, rule.smooth_s * rate_hz)
            state["forgetting"] = 1 / (_RECENT_S * rate_hz)
        self._make_room(0)
        self._train = bind(_train, (self._state,), self._envelopes_uv, FLAG_ROW, self._levels, SAMPLES)

    def measure(self, eeg_uv: Samples, trusted: Flags) -> tuple[Samples, Samples]:
        """Give the first band's envelope, and each rule's level. The next call overwrites both."""
        self._follow(eeg_uv)
        _level(self._envelopes_uv, trusted, self._state, self._levels)
        return self._rows[0][1], self._levels

    def train(self, eeg_uv: Samples, trusted: Flags, traces: Samples) -> tuple[int, int]:
        """`measure` and `reward` at once, into the two traces. Counts rewarded and trusted samples."""
        self._follow(eeg_uv)
        counts: tuple[int, int] = self._train(self._envelopes_uv, trusted, self._levels, traces)
        return counts

    def _follow(self, eeg_uv: Samples) -> None:
        if len(eeg_uv) != self._levels.shape[1]:
            self._make_room(len(eeg_uv))
        for follow, row_uv in self._rows:
            follow(eeg_uv, row_uv)

    def _make_room(self, count: int) -> None:
        self._envelopes_uv = np.empty((len(self._envelopes), count))
        self._rows = [(each.run, row) for each, row in zip(self._envelopes, self._envelopes_uv, strict=True)]
        self._levels = np.empty((len(self._state), count))

    def reward(self, levels: Samples, trusted: Flags, reward: Samples) -> int:
        """Fill `reward`, let the thresholds learn from it, and count the samples that met every rule."""
        return _judge(levels, trusted, self._state, reward)

    def set_thresholds(self, levels: Samples, reward_rate: float, adapt_per_minute: float) -> None:
        """From the levels of a clean baseline. The reward rules give way together, to meet the rate."""
        state, inhibits = self._state, self._state["inhibits"] == 1
        fixed = np.array([rule.threshold is not None for rule in self._rules])
        given = state["sign"] * np.log([rule.threshold or 1.0 for rule in self._rules])
        state["target"] = [
            rule.pass_rate if isinstance(rule, Inhibit) else reward_rate for rule in self._rules
        ]
        ranked = np.sort(levels)
        strict, lenient = 0.0, 1.0
        for _ in range(16):
            share = (strict + lenient) / 2
            ranks = ((1 - np.where(inhibits, state["target"], share)) * (ranked.shape[1] - 1)).astype(int)
            state["threshold"] = np.where(fixed, given, ranked[np.arange(len(ranks)), ranks])
            if (levels > state["threshold"][:, None]).all(axis=0).mean() < reward_rate:
                strict = share
            else:
                lenient = share
        state["baseline"] = state["threshold"]
        state["pace"] = ~fixed * math.log1p(adapt_per_minute) / (60 * self._rate_hz * _LARGEST_ERROR)

    def figures(self, has_thresholds: bool) -> list[dict[str, object]]:
        """A threshold is in µV, or a plain ratio."""
        return [
            {
                "kind": "inhibit" if state["inhibits"] else "reward",
                "band_hz": rule.band_hz,
                "over_hz": rule.over_hz,
                "direction": "up" if state["sign"] > 0 else "down",
                "baseline_threshold": math.exp(state["sign"] * state["baseline"]) if has_thresholds else None,
                "threshold": math.exp(state["sign"] * state["threshold"]) if has_thresholds else None,
            }
            for rule, state in zip(self._rules, self._state, strict=True)
        ]


@kernel
def _train(
    rules: NDArray[np.void], envelopes_uv: Samples, trusted: Flags, levels: Samples, traces: Samples
) -> tuple[int, int]:
    _level(envelopes_uv, trusted, rules, levels)
    clean = 0
    for n in range(len(trusted)):
        traces[0, n] = envelopes_uv[0, n]
        clean += trusted[n]
    return _judge(levels, trusted, rules, traces[1]), clean


@kernel
def _level(envelopes_uv: Samples, trusted: Flags, rules: NDArray[np.void], levels: Samples) -> None:
    for r in range(len(rules)):
        rule = rules[r]
        for n in range(len(trusted)):
            if trusted[n]:  # Otherwise the smoothing would remember an artefact.
                gain = rule["smoothing"] if rule["below_uv"] else 1.0
                below_uv = envelopes_uv[rule["over"], n] if rule["over"] >= 0 else 1.0
                rule["above_uv"] += gain * (envelopes_uv[rule["band"], n] - rule["above_uv"])
                rule["below_uv"] += gain * (below_uv - rule["below_uv"])
            levels[r, n] = rule["sign"] * math.log((rule["above_uv"] + 1e-9) / (rule["below_uv"] + 1e-9))


@kernel
def _judge(levels: Samples, trusted: Flags, rules: NDArray[np.void], reward: Samples) -> int:
    met = 0
    for n in range(len(trusted)):
        reward[n] = 0.0
        if not trusted[n]:
            continue
        margin = levels[0, n] - rules[0]["threshold"]
        for r in range(1, len(rules)):
            margin = min(margin, levels[r, n] - rules[r]["threshold"])
        reward[n] = 1 / (1 + math.exp(-_STEEPNESS * margin))
        met += margin > 0
        for r in range(len(rules)):
            rule = rules[r]
            passed = levels[r, n] > rule["threshold"] if rule["inhibits"] else margin > 0
            rule["error"] += rule["forgetting"] * (passed - rule["target"] - rule["error"])
            moved = rule["threshold"] + rule["pace"] * min(
                max(rule["error"], -_LARGEST_ERROR), _LARGEST_ERROR
            )
            rule["threshold"] = min(max(moved, rule["baseline"] - _FARTHEST), rule["baseline"] + _FARTHEST)
    return met
