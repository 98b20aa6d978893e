"""When a baseline does not fit the training that follows it. The loop, the report and the page share this."""

from collections import deque
from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

Place = TypeVar("Place")

CHECK_EVERY_S = 5

_PINNED_S = 60.0  # Of clean training, over which the reward is judged.
_FAR_SHARE = 0.75  # Of the checks, since even a strong rhythm may fade for 15 s.
# Training does not move an amplitude or a ratio this many times. Closing the eyes does.
_FARTHEST = 2.5
# Pinned is outside these shares of reward, with odds that are also this many times off the target's.
_FEW, _MOST, _ODDS = 0.03, 0.85, 12.0


def is_far(kind: str | None, value: float | None, baseline: float | None) -> bool:
    """A coherence near zero changes many times over by chance, so none is far."""
    if not (value and baseline) or kind == "coherence":
        return False
    return max(value / baseline, baseline / value) > _FARTHEST


class _Step(NamedTuple, Generic[Place]):
    start: Place
    clean_samples: float
    rewarded_samples: float
    is_far: bool


class PinnedWindow(Generic[Place]):
    """The last minute of clean training. It goes on through rests, or short blocks would never fill it."""

    def __init__(self, rate_hz: float, smoothings_s: Iterable[float]) -> None:
        # A smooth measure stays on one side of its threshold for longer by chance.
        self.length_samples = _PINNED_S * rate_hz * max([1.0, *smoothings_s])
        self._steps: deque[_Step[Place]] = deque()

    def add(self, start: Place, clean_samples: float, rewarded_samples: float, is_far: bool) -> None:
        """Take the training since the last check. `start` says where that began, in the caller's terms."""
        if clean_samples:
            self._steps.append(_Step(start, clean_samples, rewarded_samples, is_far))
            while self._clean_samples - self._steps[0].clean_samples >= self.length_samples:
                self._steps.popleft()

    def clear(self) -> None:
        self._steps.clear()

    def pinned_since(self, target: float | None) -> Place | None:
        """The window's start, if the reward is pinned. With no target rate, only the measure is judged."""
        steps, clean = self._steps, self._clean_samples
        if clean < self.length_samples:
            return None
        # From the first step on, so that a shorter change is heard to its end.
        stayed_far = steps[0].is_far and sum(step.is_far for step in steps) >= _FAR_SHARE * len(steps)
        reward_share = sum(step.rewarded_samples for step in steps) / clean
        return steps[0].start if stayed_far or (target and _is_extreme(reward_share, target)) else None

    @property
    def _clean_samples(self) -> float:
        return sum(step.clean_samples for step in self._steps)


def _is_extreme(reward_share: float, target: float) -> bool:
    for_reward, for_target = reward_share * (1 - target), target * (1 - reward_share)
    if reward_share > _MOST:
        return for_reward > _ODDS * for_target
    return reward_share < _FEW and for_target > _ODDS * for_reward
