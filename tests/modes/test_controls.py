"""A pause, a change of the reward rate, and what a screen is told of the training."""

import numpy as np
import pytest

from appliance.errors import InputError
from appliance.runtime.loop import Loop
from appliance.stream import SILENT, Block
from tests.modes.test_feedback import protocol
from tests.modes.test_new_baseline import BLOCKS, phases
from tests.signals import background, channels, configure, sine


def run(eeg, *settings, at=()):
    """`at` holds pairs of a time and what is then done to the mode."""
    loop, steps, first = Loop(configure(*settings), 250, channels("Oz")), [], 0
    for time_s, act in (*at, (len(eeg) // 250, lambda mode: None)):
        steps.append(loop.process(Block(first, eeg[None, first : time_s * 250].copy())))
        first = time_s * 250
        act(loop.mode)
    return steps, loop.mode


def pause(from_s, to_s):
    return (from_s, lambda mode: mode.pause(True)), (to_s, lambda mode: mode.pause(False))


def test_a_pause_is_silent_and_its_block_keeps_its_time(tmp_path):
    steps, _ = run(background(80), protocol(tmp_path, BLOCKS), at=pause(25, 35))
    assert phases(steps)[1:5] == [(20, "training"), (25, "paused"), (35, "training"), (50, "training")]
    assert (steps[1].reward == SILENT).all()
    assert (steps[1].cues, steps[2].cues[0]) == ((("rest", 25 * 250),), ("train", 35 * 250))


def test_a_paused_baseline_starts_over():
    steps, _ = run(background(40), at=pause(10, 15))
    assert phases(steps) == [(0, "baseline"), (10, "paused"), (15, "baseline"), (35, "training")]


@pytest.mark.parametrize("adapt", [0, 0.25])
@pytest.mark.parametrize(("time_s", "rate"), [(50, 0.8), (200, 0.8), (200, 0.1)])
def test_a_new_reward_rate_holds_at_once(adapt, time_s, rate):
    settings = ("feedback.baseline=150", f"feedback.adapt={adapt}")
    steps, _ = run(background(260), *settings, at=[(time_s, lambda mode: mode.set_reward_rate(rate))])
    assert np.mean(steps[1].reward[-60 * 250 :] > 0.5) == pytest.approx(rate, abs=0.06)


def test_a_rate_that_is_set_in_the_first_baseline_holds_from_the_start_of_training(tmp_path):
    eeg = background(24)
    (_, changed), _ = run(eeg, at=[(5, lambda mode: mode.set_reward_rate(0.8))])
    (given,), _ = run(eeg, protocol(tmp_path, "reward_rate = 0.8\n[[reward]]\nband_hz = [8, 12]"))
    assert changed.reward == pytest.approx(given.reward[5 * 250 :])


def test_fixed_thresholds_keep_their_rate(tmp_path):
    _, mode = run(background(1), protocol(tmp_path, "[[reward]]\nband_hz = [8, 12]\nthreshold = 9"))
    assert mode.view()["most_reward_rate"] is None
    with pytest.raises(InputError, match="thresholds are fixed"):
        mode.set_reward_rate(0.5)


def test_the_view_tells_the_block_the_score_and_each_rule():
    theta = sine(5.5, 25, 230) * np.clip(np.arange(230 * 250) / 250 - 226, 0, 1)
    (step,), mode = run(background(230) + theta, "feedback.protocol=smr")
    view, is_met = mode.view(), step.reward > 0.5
    assert (view["block"], view["blocks"], view["score_s"]) == (2, 6, is_met.sum() / 250)
    assert view["block_reward_rate"] == is_met[220 * 250 :].sum() / np.count_nonzero(step.reward[220 * 250 :])
    _, theta, _ = view["rules"]
    assert (theta["kind"], theta["value"]) == ("inhibit", pytest.approx(25, rel=0.5))
    assert theta["value"] > theta["threshold"]
