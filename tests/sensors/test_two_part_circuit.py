import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from appliance.config.two_part import TwoPart
from appliance.sensors.two_part.circuit import TwoPartCircuit
from tests.sensors.accuracy import CASES, THESIS, Case, drift, fixed, read_ngspice, simulate, synthetic_eeg


def thesis_gain(hz, input_ohm, input_farad, contact_ohm, rc_s):
    s = 2j * np.pi * hz
    feedback = 1 / (1 / 5e9 + s * 0.6e-12)
    high_pass = 18e6 / (18e6 + 1 / (s * 100e-9))
    return -feedback * high_pass / (input_ohm + 1 / (s * input_farad) + contact_ohm / (1 + s * rc_s))


@pytest.mark.parametrize("name", ["ideal-100k", "ideal-1M", "ideal-10M"])
def test_it_agrees_with_ngspice(data, name):
    raw_uv, truth_uv = read_ngspice(data, name)
    ours_uv = simulate(CASES[name], truth_uv, 250, np.random.default_rng(0))
    assert np.std((ours_uv - raw_uv)[:, :-20]) < 0.001 * np.std(raw_uv)


def test_it_agrees_with_ngspice_between_the_steps_of_a_contact(data):
    raw_uv, truth_uv = read_ngspice(data, "ideal-steps")
    ours_uv = simulate(CASES["ideal-steps"], truth_uv, 250, np.random.default_rng(0))
    # Its steps take some time and ours none, which leaves a different charge to fade slowly after each.
    between_uv = (ours_uv - raw_uv)[:, 375:16875].reshape(2, -1, 750)[:, :, 50:-50]
    assert np.std(signal.detrend(between_uv)) < 0.002 * np.std(raw_uv)


@pytest.mark.parametrize("name", ["noisy-1M", "noisy-10M"])
def test_its_noise_is_that_of_the_ngspice_runs(data, name):
    theirs_uv = read_ngspice(data, name)[0] - read_ngspice(data, name.replace("noisy", "ideal"))[0]
    ours_uv = simulate(CASES[name], np.zeros(theirs_uv.shape[1]), 250, np.random.default_rng(0))
    hz, (ours, theirs) = signal.welch(np.array([ours_uv, theirs_uv]), 250)
    for low, high in ((1, 15), (15, 45)):
        band = (low <= hz) & (hz < high)
        assert ours[:, band].mean(axis=1) == pytest.approx(theirs[:, band].mean(axis=1), rel=0.15)


@pytest.mark.parametrize("rate_hz", [100, 173.61, 250, 3000])
@pytest.mark.parametrize("hz", [0.5, 10, 38])
def test_a_sine_comes_out_as_the_transfer_function_says(rate_hz, hz):
    turns = np.exp(2j * np.pi * hz * np.arange(round(50 * rate_hz)) / rate_hz)
    case = Case(fixed(3e7), rc_s=0.003, noise=0, mismatch=0.2)
    raw_uv = simulate(case, turns.real, rate_hz, np.random.default_rng(0))
    gains = thesis_gain(hz, 18e6, 100e-9, 30e6, 0.003), thesis_gain(hz, 22e6, 68e-9, 36e6, 0.003)
    for channel_uv, gain in zip(raw_uv, gains, strict=True):
        assert abs(channel_uv - (gain * turns).real)[round(45 * rate_hz) : -20].max() < 0.003 * abs(gain)


def test_hum_reaches_every_site_as_the_scalp_does():
    hum_uv = np.sin(np.arange(500.0))
    hummed, driven = (TwoPartCircuit(THESIS, 250, 2, np.random.default_rng(0)) for _ in range(2))
    expected_uv = driven.process(np.array([hum_uv, hum_uv]), np.zeros(500))
    np.testing.assert_array_equal(hummed.process(np.zeros((2, 500)), hum_uv), expected_uv)


def test_it_saturates_at_the_swing():
    scalp_uv = 1e5 * np.sin(np.arange(1000) / 4)
    raw_uv = simulate(CASES["noisy-1M"], scalp_uv, 250, np.random.default_rng(0), TwoPart(swing_v=1.0))
    assert abs(raw_uv).max() == 1e6


@given(st.lists(st.integers(0, 500), max_size=12))
def test_any_split_into_blocks_gives_the_same_output(cuts):
    scalp_uv = np.array([synthetic_eeg(np.random.default_rng(seed), 250, 2) for seed in range(2)])
    whole, pieces = (TwoPartCircuit(THESIS, 250, 2, np.random.default_rng(0), contact=drift) for _ in "ab")
    blocks = np.split(scalp_uv, sorted(cuts), axis=1)
    joined_uv = np.hstack([pieces.process(block, np.zeros(block.shape[1])) for block in blocks])
    np.testing.assert_allclose(joined_uv, whole.process(scalp_uv, np.zeros(500)), atol=1e-6)


@pytest.mark.parametrize(
    ("section", "named"),
    [
        ("input1_mohm = 0", "input1_mohm"),
        ("feedback2_pf = nan", "feedback2_pf"),
        ("swing_v = inf", "swing_v"),
        ("input1_mohm = 22", "must differ"),
        ("input3_nf = 1", "input3_nf"),
    ],
)
def test_impossible_parts_are_refused_by_name(section, named):
    with pytest.raises(msgspec.ValidationError, match=named):
        msgspec.toml.decode(section, type=TwoPart)
