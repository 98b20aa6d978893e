import numpy as np
import pytest
from hypothesis import given
from scipy import signal

from appliance.dsp.artefacts import CLEAN, MUSCLE, SLOW, ArtefactGate
from appliance.stream import Grade
from tests.benchmarks import artefacts as bench
from tests.benchmarks.artefacts import Eeg, Trial, judge
from tests.signals import background, block_sizes, sine, split

RATE_HZ = 250


def quiet(seconds=20, rate_hz=RATE_HZ):
    """The same signal at any rate."""
    return signal.resample_poly(background(seconds, rms=10), rate_hz, RATE_HZ)


def with_added(eeg_uv, added_uv, at_s=10, rate_hz=RATE_HZ):
    eeg_uv, start = eeg_uv.copy(), round(at_s * rate_hz)
    eeg_uv[start : start + len(added_uv)] += added_uv
    return eeg_uv


def between(values, start_s, end_s, rate_hz=RATE_HZ):
    return values[round(start_s * rate_hz) : round(end_s * rate_hz)]


def clench(seconds, rms_uv=30, rate_hz=RATE_HZ):
    return bench.muscle(np.random.default_rng(0), rate_hz, seconds, rms_uv)


def blink(rate_hz=RATE_HZ):
    return 150 * np.hanning(round(0.3 * rate_hz))


def reasons(eeg_uv, grade=None, rate_hz=RATE_HZ):
    grade = np.zeros(len(eeg_uv), np.uint8) if grade is None else grade
    return ArtefactGate(rate_hz, [(8, 12)]).process(eeg_uv, grade)


def off(start_s, end_s, seconds=20):
    grade = np.zeros(seconds * RATE_HZ, np.uint8)
    between(grade, start_s, end_s)[:] = Grade.OFF
    return grade


@pytest.fixture(scope="module")
def people():
    return [bench.simulated(seed, sensor)[0] for seed, sensor in enumerate(["direct", "two-part"] * 2, 20)]


@pytest.mark.parametrize("rate_hz", [100, 160, 250, 1000, 16000])
def test_a_blink_and_a_clench_are_found_and_named_at_any_rate(rate_hz):
    eeg_uv = with_added(quiet(rate_hz=rate_hz), blink(rate_hz), 5, rate_hz)
    found = reasons(with_added(eeg_uv, clench(2, 50, rate_hz), 10, rate_hz), rate_hz=rate_hz)
    assert set(between(found, 5.11, 5.6, rate_hz)) == {SLOW}
    assert set(between(found, 10.1, 12.3, rate_hz)) == {MUSCLE}
    for start_s, end_s in ((0, 5), (6.8, 10), (14, 20)):
        assert not between(found, start_s, end_s, rate_hz).any()


@pytest.mark.parametrize("kind", bench.KINDS)
def test_injected_artefacts_earn_no_reward_once_begun_nor_afterwards(people, kind):
    rng = np.random.default_rng(0)
    _, from_a_tenth, after = bench.rewards([Trial(eeg, kind, rng) for eeg in people])
    assert from_a_tenth < 0.02
    assert after < 0.005


def test_reward_over_whole_artefacts_of_all_kinds_is_under_2_percent(people):
    rng = np.random.default_rng(0)
    assert bench.rewards([Trial(eeg, kind, rng) for eeg in people for kind in bench.KINDS])[0] < 0.02


def test_the_simulated_person_is_left_alone(people):
    assert bench.gated_share(people) < 0.01


@pytest.mark.parametrize("run", ["S003R02", "S004R02"])
def test_large_eyes_closed_alpha_is_left_alone(data, run):
    for eeg in bench.motor_imagery(data, run, bench.POSTERIOR + bench.CENTRAL):
        assert bench.gated_share([eeg]) < 0.05


@pytest.mark.parametrize("kind", "ZO")
def test_bonn_is_left_alone(data, kind):
    assert bench.gated_share(bench.bonn(data, kind, range(11, 51))) < 0.05


@pytest.mark.parametrize("person", ["S003", "S004"])
def test_closing_the_eyes_leaves_the_gate_open(data, person):
    assert np.mean([bench.eyes_closing(data, person, site) > 0 for site in bench.POSTERIOR]) < 0.05


def test_real_blinks_are_gated_before_their_peak(data):
    eeg, peaks = bench.real_blinks(data, "S003R01")
    assert len(peaks) > 15
    assert judge(eeg)[peaks - 2].all()


@pytest.mark.parametrize("phase", [0, 0.3, 1.6, 3])
def test_a_sudden_large_alpha_sine_shuts_the_gate_for_a_moment_at_most(phase):
    found = reasons(with_added(quiet(), sine(10, 100, 10, phase=phase)))
    assert not between(found, 10.25, 20).any()


@pytest.mark.parametrize(("band_hz", "hz", "uv"), [((4, 8), 6, 70), ((12, 15), 14, 50), ((15, 30), 25, 40)])
def test_a_burst_in_a_trained_band_is_spared_and_blinks_are_still_found(band_hz, hz, uv):
    eeg_uv = with_added(quiet(), sine(hz, uv, 2) * signal.windows.tukey(500, 0.4))
    found = judge(Eeg(with_added(eeg_uv, blink(), 15), RATE_HZ), [band_hz])
    assert not between(found, 0, 15).any()
    assert between(found, 15.15, 15.5).all()


def test_a_long_clench_is_not_absorbed():
    found = reasons(with_added(with_added(quiet(30), clench(10), 3), clench(10), 16))
    assert set(between(found, 3.1, 13)) == set(between(found, 16.1, 26)) == {MUSCLE}


def test_lasting_noise_becomes_usual():
    found = reasons(with_added(quiet(70), clench(60)))
    assert between(found, 10.1, 25).all()
    assert not between(found, 55, 70).any()


def test_a_clench_at_the_start_is_soon_forgotten():
    eeg_uv = with_added(with_added(quiet(), clench(2, 100), 0), clench(1), 12)
    assert between(reasons(eeg_uv), 12.1, 13).all()


@pytest.mark.parametrize("size_uv", [500, 4000, 300_000])
def test_a_glitch_is_gated_at_once_named_slow_and_soon_over(size_uv):
    found = reasons(with_added(with_added(quiet(), [size_uv]), blink(), 12.5))
    assert between(found, 10, 10.5).all()
    assert set(between(found, 10.1, 10.5)) == {SLOW}
    assert not between(found, 12, 12.5).any()
    assert between(found, 12.61, 13).all()


def test_what_is_off_is_neither_flagged_nor_learnt():
    eeg_uv = with_added(quiet(), clench(2, 50_000), 5)
    eeg_uv[7 * RATE_HZ :] += 3000
    found = reasons(with_added(eeg_uv, blink(), 8), off(5, 7))
    assert not between(found, 0, 8).any()
    assert between(found, 8.11, 8.5).all()


def test_levels_are_learnt_anew_after_a_refit():
    eeg_uv = quiet()
    eeg_uv[10 * RATE_HZ :] *= 8
    assert np.mean(between(reasons(eeg_uv, off(5, 10)), 10, 20) != CLEAN) < 0.05


def test_an_offset_or_a_flat_start_does_not_shut_the_gate():
    assert not reasons(quiet() - 100_000).any()
    assert not reasons(np.concatenate([np.zeros(1000), quiet()])).any()


def test_gain_does_not_matter_above_the_floors():
    eeg_uv = with_added(with_added(quiet(), blink(), 5), clench(1))
    assert reasons(8 * eeg_uv).any()
    np.testing.assert_array_equal(reasons(8 * eeg_uv), reasons(1024 * eeg_uv))


@given(block_sizes)
def test_blocks_do_not_matter(sizes):
    eeg_uv, grade = with_added(with_added(quiet(), blink(), 5), clench(1)), off(14, 18)
    gate = ArtefactGate(RATE_HZ, [(8, 12)])
    parts = [gate.process(uv[0], grade[start : start + uv.shape[1]]) for start, uv, _ in split(eeg_uv, sizes)]
    np.testing.assert_array_equal(np.concatenate(parts), reasons(eeg_uv, grade))
