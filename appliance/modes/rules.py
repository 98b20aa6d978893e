"""A protocol's rules: thresholds from a baseline, and from levels and thresholds one reward."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.config.protocol import Inhibit, Reward
from appliance.dsp.bind import FLAG_ROW, SAMPLES, bind
from appliance.dsp.kernel import kernel
from appliance.modes.measures import SUMS, Measures, level_of, mean_of, measure, smooth_s, value_of
from appliance.stream import Flags, Samples, Site

_STEEPNESS = 6.0  # A rule gives 0.1 at 0.7 times its threshold, and 0.9 at 1.45 times.
_RECENT_S, _SMOOTH_S = (10.0, 30.0), 1.0
_LARGEST_ERROR = 0.15  # A rate further from its target moves the threshold no faster.
_FARTHEST = math.log(5)  # From the baseline's threshold.
# Two sites move together, so a level between them varies little. It is stretched to vary as one band's does.
_USUAL_QUARTILE_RANGE = 0.6
_LARGEST_STRETCH = 10.0

# A threshold is a level times `scale`, whose sign makes higher better.
_RULE = np.dtype(
    [
        ("inhibits", "i8"),
        *(
            (name, "f8")
            for name in ("scale", "threshold", "baseline", "target", "error", "pace", "forgetting")
        ),
    ]
)


class Rules:
    """The reward is that of the worst rule. It passes one half just when every rule is met."""

    def __init__(
        self, rules: Sequence[Reward | Inhibit], rate_hz: float, delay_s: float, sites: Sequence[Site] = ()
    ) -> None:
        self.rules = rules
        self._rate_hz = rate_hz
        self._measures = Measures(rules, sites, rate_hz, delay_s)
        self.span_samples = self._measures.span_samples
        self.sums = np.zeros(len(SUMS))
        """Of the first rule's measure, over every trusted sample so far."""
        self._state = np.zeros(len(rules), _RULE)
        self._state["inhibits"] = [isinstance(rule, Inhibit) for rule in rules]
        self._state["scale"] = [1 if _is_up(rule) else -1 for rule in rules]
        # A smooth measure passes in long runs, and a short memory would then miss the mean rate.
        smoothness = min(max(map(smooth_s, rules)) / _SMOOTH_S, 1.0)
        self._state["forgetting"] = 1 / (np.interp(smoothness, (0, 1), _RECENT_S) * rate_hz)
        self._levels = self._baseline_levels = np.empty((len(rules), 0))
        state = (self._measures.state, self.sums, self._state)
        self._train = bind(_train, state, np.empty((0, 2, 0)), FLAG_ROW, self._levels, SAMPLES)

    def measure(self, eeg_uv: Samples, trusted: Flags) -> tuple[Samples, Samples]:
        """Give the first band's envelope, and each rule's level."""
        envelope_uv, levels = np.empty(len(trusted)), np.empty((len(self.rules), len(trusted)))
        measure(self._measures.state, self.sums, self._measures.follow(eeg_uv), trusted, levels, envelope_uv)
        return envelope_uv, levels

    def reward(self, levels: Samples, trusted: Flags, reward: Samples) -> int:
        """Fill `reward`, let the thresholds learn from it, and count the samples that met every rule."""
        return _judge(levels, trusted, self._state, reward)

    def train(self, eeg_uv: Samples, trusted: Flags, traces: Samples) -> tuple[int, int]:
        """`measure` and `reward` at once, into the two traces. Counts rewarded and trusted samples."""
        if len(trusted) != self._levels.shape[1]:
            self._levels = np.empty((len(self.rules), len(trusted)))
        counts: tuple[int, int] = self._train(self._measures.follow(eeg_uv), trusted, self._levels, traces)
        return counts

    def set_thresholds(self, levels: Samples, reward_rate: float, adapt_per_minute: float) -> None:
        """From the levels of a clean baseline."""
        state, quartiles = self._state, np.percentile(levels, (25, 75), 1).T
        for rule, own, (low, high) in zip(self.rules, state, quartiles, strict=True):
            spread = min(max(high - low, _USUAL_QUARTILE_RANGE / _LARGEST_STRETCH), _USUAL_QUARTILE_RANGE)
            own["scale"] = np.sign(own["scale"]) * (_USUAL_QUARTILE_RANGE / spread if rule.other_site else 1)
        pace = math.log1p(adapt_per_minute) / (60 * self._rate_hz * _LARGEST_ERROR)
        state["pace"] = [0.0 if rule.threshold else pace for rule in self.rules]
        state["threshold"] = state["baseline"] = 0.0
        self._baseline_levels = state["scale"][:, None] * levels
        self.aim_at(reward_rate)

    def aim_at(self, reward_rate: float) -> None:
        """The reward rules give way together until the baseline meets the rate. Their adaptation stays."""
        state, levels = self._state, self._baseline_levels
        state["target"] = [
            rule.pass_rate if isinstance(rule, Inhibit) else reward_rate for rule in self.rules
        ]
        fixed = np.array([rule.threshold is not None for rule in self.rules])
        given = state["scale"] * [level_of(rule, rule.threshold or 0.5) for rule in self.rules]
        ranked = np.sort(levels)
        strict, lenient = 0.0, 1.0
        for _ in range(16):
            share = (strict + lenient) / 2
            ranks = (
                (1 - np.where(state["inhibits"], state["target"], share)) * (ranked.shape[1] - 1)
            ).astype(int)
            thresholds = np.where(fixed, given, ranked[np.arange(len(ranks)), ranks])
            if (levels > thresholds[:, None]).all(axis=0).mean() < reward_rate:
                strict = share
            else:
                lenient = share
        state["threshold"] += thresholds - state["baseline"]
        state["baseline"] = thresholds

    def values(self) -> list[float | None]:
        """What each rule measures just now. For any thread."""
        sums = (np.array([state[name] for name in SUMS]) for state in self._measures.state)
        return list(map(mean_of, self.rules, sums))

    def figures(self, has_thresholds: bool) -> list[dict[str, object]]:
        """A threshold is in µV, a plain ratio or a coherence."""
        return [
            {
                "kind": "inhibit" if state["inhibits"] else "reward",
                "band_hz": rule.band_hz,
                "over_hz": rule.over_hz,
                "direction": "up" if _is_up(rule) else "down",
                **{
                    key: value_of(rule, state[name] / state["scale"]) if has_thresholds else None
                    for key, name in (("baseline_threshold", "baseline"), ("threshold", "threshold"))
                },
            }
            for rule, state in zip(self.rules, self._state, strict=True)
        ]


def _is_up(rule: Reward | Inhibit) -> bool:
    return isinstance(rule, Reward) and rule.direction == "up"


@kernel
def _train(
    measures: NDArray[np.void],
    sums: Samples,
    rules: NDArray[np.void],
    analytic_uv: Samples,
    trusted: Flags,
    levels: Samples,
    traces: Samples,
) -> tuple[int, int]:
    measure(measures, sums, analytic_uv, trusted, levels, traces[0])
    clean = 0
    for n in range(len(trusted)):
        clean += trusted[n]
    return _judge(levels, trusted, rules, traces[1]), clean


@kernel
def _judge(levels: Samples, trusted: Flags, rules: NDArray[np.void], reward: Samples) -> int:
    met = 0
    for n in range(len(trusted)):
        reward[n] = 0.0
        if not trusted[n]:
            continue
        margin = rules[0]["scale"] * levels[0, n] - rules[0]["threshold"]
        for r in range(1, len(rules)):
            margin = min(margin, rules[r]["scale"] * levels[r, n] - rules[r]["threshold"])
        reward[n] = 1 / (1 + math.exp(-_STEEPNESS * margin))
        met += margin > 0
        for r in range(len(rules)):
            rule = rules[r]
            passed = rule["scale"] * levels[r, n] > rule["threshold"] if rule["inhibits"] else margin > 0
            rule["error"] += rule["forgetting"] * (passed - rule["target"] - rule["error"])
            moved = rule["threshold"] + rule["pace"] * min(
                max(rule["error"], -_LARGEST_ERROR), _LARGEST_ERROR
            )
            rule["threshold"] = min(max(moved, rule["baseline"] - _FARTHEST), rule["baseline"] + _FARTHEST)
    return met
