"""When a baseline does not fit the training that follows it. The loop, the report and the page share this."""

from collections.abc import Sequence

PINNED_S = 60.0
"""Of clean training, over which the reward is judged."""
CHECK_EVERY_S = 5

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


def stayed_far(checks: Sequence[bool]) -> bool:
    """From the first check on, so that a shorter change is heard to its end."""
    return bool(checks and checks[0]) and sum(checks) >= _FAR_SHARE * len(checks)


def is_extreme(reward_share: float, target: float) -> bool:
    for_reward, for_target = reward_share * (1 - target), target * (1 - reward_share)
    if reward_share > _MOST:
        return for_reward > _ODDS * for_target
    return reward_share < _FEW and for_target > _ODDS * for_reward
