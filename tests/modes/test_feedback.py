import numpy as np
import pytest

from appliance.errors import InputError
from appliance.runtime.loop import Loop
from appliance.stream import Block
from tests.signals import background, channels, configure, eegmmidb, sine


def train(eeg, *settings, rate_hz=250):
    loop = Loop(configure(*settings), rate_hz, channels("Oz"))
    step = loop.process(Block(0, eeg[None]))
    return step.reward, {a.text: a.start / rate_hz for a in step.annotations}


@pytest.mark.parametrize("person", ["S003", "S004"])
def test_the_reward_rises_when_real_eyes_close(data, person):
    eyes_open, closed = (eegmmidb(data, person + run)[: 60 * 160] for run in ("R01", "R02"))
    reward, phases = train(np.concatenate([eyes_open, closed]), rate_hz=160)
    assert phases == {"baseline": 0, "training": 20}
    assert not reward[: 20 * 160].any()
    assert reward[61 * 160 :].mean() > reward[20 * 160 : 60 * 160].mean() + 0.4


@pytest.mark.parametrize("rate", [0.2, 0.7])
def test_a_steady_rhythm_is_rewarded_at_the_set_rate(rate):
    reward, _ = train(background(400), "feedback.baseline=200", f"feedback.reward_rate={rate}")
    assert np.mean(reward[200 * 250 :] > 0.5) == pytest.approx(rate, abs=0.05)


def test_gain_does_not_matter():
    assert train(background(30))[0] == pytest.approx(train(100 * background(30))[0], abs=1e-3)


def test_a_gap_and_its_ringing_earn_nothing():
    eeg = background(40) + np.concatenate([np.zeros(20 * 250), sine(10, 80, 20)])
    eeg[30 * 250 : 31 * 250] = np.nan
    reward, _ = train(eeg)
    assert reward[29 * 250 : 30 * 250].min() > 0.9
    assert not reward[30 * 250 : 32 * 250].any()
    assert reward[33 * 250 :].min() > 0.9


def test_the_baseline_waits_for_contact():
    reward, phases = train(np.concatenate([np.zeros(30 * 250), background(30)]))
    assert 39 < phases["training"] < 42
    assert not reward[: 39 * 250].any()
    assert 0.1 < reward[42 * 250 :].mean() < 0.6


def test_an_unknown_protocol_lists_the_known():
    with pytest.raises(InputError, match=r"beta-x.*alpha"):
        train(background(1), "feedback.protocol=beta-x")
