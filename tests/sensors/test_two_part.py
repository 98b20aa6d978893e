import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from appliance.config.two_part import TwoPart
from appliance.sensors.two_part.causal import TwoPartSensor
from appliance.stream import Grade
from tests.sensors import accuracy
from tests.sensors.accuracy import (
    BOARDS,
    CASES,
    THESIS,
    Case,
    band_power_errors,
    fixed,
    judged,
    read_ngspice,
    reconstruct,
    waveform_error,
)

TARGETS = {
    "ideal-100k": 0.02,
    "ideal-1M": 0.02,
    "ideal-10M": 0.02,
    "ideal-steps": 0.12,
    "noisy-1M": 0.07,
    "noisy-10M": 0.07,
    "noisy-30M": 0.09,
    "noisy-drift": 0.11,
    "mains-10M": 0.08,
}
both_boards = pytest.mark.parametrize("parts", BOARDS.values(), ids=BOARDS)


def draw(case=CASES["noisy-10M"], seed=0, rate_hz=250, seconds=40, parts=THESIS):
    rng = np.random.default_rng(seed)
    truth_uv = accuracy.synthetic_eeg(rng, rate_hz, seconds)
    return accuracy.simulate(case, truth_uv, rate_hz, rng, parts), truth_uv


def process(sensor, raw_uv, damaged=None):
    return sensor.process(raw_uv.copy(), np.zeros(raw_uv.shape, np.uint8) if damaged is None else damaged)


def error_between(eeg_uv, truth_uv, start_s, end_s):
    band = signal.butter(4, (1, 30), "bandpass", fs=250, output="sos")
    span = slice(round(start_s * 250), round(end_s * 250))
    return np.std(signal.sosfiltfilt(band, (eeg_uv - truth_uv)[span])) / np.std(truth_uv[span])


@pytest.mark.parametrize(("name", "target"), TARGETS.items())
def test_waveform_error_on_the_ngspice_runs(data, name, target):
    raw_uv, truth_uv = read_ngspice(data, name)
    assert waveform_error(reconstruct(raw_uv, 250).eeg_uv, truth_uv, 250) < target


def test_a_board_with_other_parts_works_once_they_are_known(data):
    parts = accuracy.calibrated_parts(data)
    raw_uv, truth_uv = read_ngspice(data, "built-10M")
    assert waveform_error(reconstruct(raw_uv, 250, parts).eeg_uv, truth_uv, 250) < 0.09


@pytest.mark.parametrize("name", ["ideal-100k", "ideal-1M", "ideal-10M"])
def test_band_powers_are_within_half_a_percent_without_noise(data, name):
    raw_uv, truth_uv = read_ngspice(data, name)
    errors = band_power_errors(reconstruct(raw_uv, 250).eeg_uv, truth_uv, 250)
    assert errors == pytest.approx(dict.fromkeys(errors, 0), abs=0.005)


@pytest.mark.parametrize(("name", "ohm"), [("noisy-1M", 1e6), ("noisy-10M", 1e7)])
def test_band_powers_are_within_five_percent_but_for_the_thermal_noise_in_gamma(data, name, ohm):
    raw_uv, truth_uv = read_ngspice(data, name)
    errors = band_power_errors(reconstruct(raw_uv, 250).eeg_uv, truth_uv, 250)
    noise = band_power_errors(accuracy.with_known_contact(raw_uv, 250, ohm, 0.01), truth_uv, 250)
    assert errors == pytest.approx(dict.fromkeys(errors, 0) | {"gamma": noise["gamma"]}, abs=0.05)


def test_resistance_is_within_15_percent_with_noise(data):
    resistance_mohm = judged(reconstruct(read_ngspice(data, "noisy-10M")[0], 250).contact, 250)
    assert np.percentile(resistance_mohm, [5, 50, 95]) == pytest.approx(10, rel=0.15)


def bonn_draws(data, case):
    for rng in map(np.random.default_rng, range(30)):
        truth_uv = accuracy.bonn_eeg(rng, data)
        yield accuracy.simulate(case, truth_uv, 250, rng), truth_uv


@pytest.mark.parametrize(("name", "most"), [("noisy-1M", 1.05), ("noisy-10M", 1.15), ("noisy-30M", 1.3)])
def test_on_many_draws_estimating_a_fixed_contact_is_nearly_as_good_as_knowing_it(data, name, most):
    ohm = CASES[name].contact(np.zeros(1))[0]
    ratios = [
        waveform_error(reconstruct(raw_uv, 250).eeg_uv, truth_uv, 250)
        / waveform_error(accuracy.with_known_contact(raw_uv, 250, ohm, CASES[name].rc_s), truth_uv, 250)
        for raw_uv, truth_uv in bonn_draws(data, CASES[name])
    ]
    assert np.median(ratios) < most


@pytest.mark.parametrize("name", ["ideal-steps", "noisy-drift", "mains-10M"])
def test_on_many_draws_the_median_meets_the_target(data, name):
    draws = bonn_draws(data, CASES[name])
    errors = [waveform_error(reconstruct(raw_uv, 250).eeg_uv, truth_uv, 250) for raw_uv, truth_uv in draws]
    assert np.median(errors) < TARGETS[name]


@pytest.mark.parametrize("rate_hz", [100, 125, 160, 173.61, 250, 1000, 3000, 16_000])
@both_boards
def test_it_works_at_any_rate_within_40_ms(rate_hz, parts):
    assert TwoPartSensor(parts, rate_hz, 1).delay_samples <= 0.04 * rate_hz
    for name, limit in (("ideal-10M", 0.01), ("noisy-10M", 0.1)):
        raw_uv, truth_uv = draw(CASES[name], rate_hz=rate_hz, parts=parts)
        reading = reconstruct(raw_uv, rate_hz, parts)
        assert waveform_error(reading.eeg_uv, truth_uv, rate_hz) < limit
        assert (judged(reading.grade, rate_hz) == Grade.GOOD).all()


@pytest.mark.parametrize("ohm", [3e5, 4.7e6, 6e7])
@pytest.mark.parametrize("rc_s", [0.002, 0.017, 0.05])
def test_it_finds_any_noiseless_contact(ohm, rc_s):
    raw_uv, truth_uv = draw(Case(fixed(ohm), rc_s, noise=0))
    reading = reconstruct(raw_uv, 250)
    assert waveform_error(reading.eeg_uv, truth_uv, 250) < 0.02
    assert reading.contact[-1] == pytest.approx(ohm / 1e6, rel=0.05)


def test_a_quite_different_board_needs_only_its_parts():
    parts = TwoPart(input1_mohm=10, input2_mohm=4.7, feedback1_gohm=1, feedback2_gohm=0.5, output2_nf=220)
    raw_uv, truth_uv = draw(parts=parts)
    assert waveform_error(reconstruct(raw_uv, 250, parts).eeg_uv, truth_uv, 250) < 0.06


@both_boards
def test_a_rise_of_alpha_is_not_taken_for_a_change_of_contact(parts):
    rng = np.random.default_rng(0)
    times_s = np.arange(15_000) / 250
    truth_uv = accuracy.synthetic_eeg(rng, 250, 60) + 100 * np.sin(20 * np.pi * times_s) * (times_s > 30)
    reading = reconstruct(accuracy.simulate(CASES["noisy-10M"], truth_uv, 250, rng, parts), 250, parts)
    assert reading.contact[times_s > 33] == pytest.approx(10, rel=0.15)


@given(st.lists(st.integers(0, 5000), max_size=20))
def test_any_split_into_blocks_gives_the_same_output(cuts):
    raw_uv = draw(CASES["ideal-steps"], seconds=20)[0]
    raw_uv[:, 2000:2100] = 0
    sensor = TwoPartSensor(THESIS, 250, 1)
    pieces = [process(sensor, block) for block in np.split(raw_uv, sorted([*cuts, 7, 7, 8]), axis=1)]
    for field, whole in enumerate(process(TwoPartSensor(THESIS, 250, 1), raw_uv)):
        np.testing.assert_array_equal(np.hstack([piece[field] for piece in pieces]), whole)


def test_sites_do_not_affect_each_other():
    raws_uv = [draw(CASES[name], seconds=10)[0] for name in ("noisy-1M", "noisy-30M", "ideal-steps")]
    raws_uv.insert(1, np.zeros((2, 2500)))
    together = process(TwoPartSensor(THESIS, 250, 4), np.vstack(raws_uv))
    for site, raw_uv in enumerate(raws_uv):
        for joint, alone in zip(together, process(TwoPartSensor(THESIS, 250, 1), raw_uv), strict=True):
            np.testing.assert_array_equal(joint[site], alone[0])


# The wide board's second channel has a fifth of the gain, so the offset is larger at the scalp.
@pytest.mark.parametrize(("parts", "most_uv"), [(THESIS, 3), (BOARDS["wide"], 8)])
def test_an_offset_at_the_converter_changes_nothing(parts, most_uv):
    raw_uv = draw(parts=parts)[0]
    plain, offset = (process(TwoPartSensor(parts, 250, 1), raw_uv + uv) for uv in (0, [[8e3], [-5e3]]))
    assert abs(offset.eeg_uv - plain.eeg_uv).max() < most_uv


def test_an_hour_with_a_wandering_offset_neither_drifts_nor_loses_the_contact():
    raw_uv, truth_uv = draw(seconds=3600)
    reading = reconstruct(raw_uv + np.linspace([0, 3e3], [5e3, -3e3], len(truth_uv)).T, 250)
    assert abs(reading.eeg_uv.reshape(60, -1).mean(axis=1))[1:].max() < 5
    assert error_between(reading.eeg_uv, truth_uv, 3300, 3599) < 0.07
    assert (judged(reading.grade, 250) == Grade.GOOD).all()


FAULTS = {
    "flat": lambda span_uv: 0,
    "held": lambda span_uv: span_uv[:, :1],
    "one held": lambda span_uv: [span_uv[0], np.full_like(span_uv[1], span_uv[1, 0])],
    "railed": lambda span_uv: 1.5e6,
    "identical": lambda span_uv: span_uv[0],
    "wild": lambda span_uv: np.random.default_rng(0).uniform(-1e6, 1e6, span_uv.shape),
    "absurd": lambda span_uv: span_uv * 1e300,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("start_s", [0, 20])
@both_boards
def test_a_fault_is_off_and_over_within_3_s(fault, start_s, parts):
    raw_uv, truth_uv = draw(parts=parts)
    span = slice(start_s * 250, 25 * 250)
    raw_uv[:, span] = FAULTS[fault](raw_uv[:, span])
    eeg_uv, grade, resistance_mohm = (x[0] for x in process(TwoPartSensor(parts, 250, 1), raw_uv))
    assert abs(eeg_uv).max() <= 5000
    assert 0 <= resistance_mohm.min() <= resistance_mohm.max() < 300
    assert (grade[span][50:] == Grade.OFF).all()
    assert (grade[28 * 250 :] == Grade.GOOD).all()
    assert error_between(eeg_uv[10:], truth_uv[:-10], 28, 32) < 0.15


def test_damaged_samples_are_off_and_leave_no_trace():
    raw_uv = draw()[0]
    damaged = np.zeros(raw_uv.shape, np.uint8)
    damaged[1, 5000:5010] = 1
    plain, spoilt = (
        process(TwoPartSensor(THESIS, 250, 1), raw_uv + uv * damaged, damaged) for uv in (0, 1e5)
    )
    assert (spoilt.grade[0, 5000:5010] == Grade.OFF).all()
    np.testing.assert_array_equal(spoilt.eeg_uv, plain.eeg_uv)


@both_boards
def test_the_signal_is_back_within_3_s_of_overloading_the_amplifiers(parts):
    rng = np.random.default_rng(0)
    truth_uv = accuracy.synthetic_eeg(rng, 250, 40)
    truth_uv[5000:5050] += 50_000
    reading = reconstruct(accuracy.simulate(CASES["noisy-10M"], truth_uv, 250, rng, parts), 250, parts)
    assert (reading.grade[5005:5050] == Grade.OFF).all()
    assert (reading.grade[5800:] == Grade.GOOD).all()
    assert abs(reading.eeg_uv[5800:]).max() < 1000
    assert error_between(reading.eeg_uv, truth_uv, 23.2, 39) < 0.15


@pytest.mark.parametrize(("ohm", "grade"), [(1e5, Grade.GOOD), (1e7, Grade.GOOD), (5e7, Grade.POOR)])
def test_the_grade_follows_the_resistance(ohm, grade):
    assert (judged(reconstruct(draw(Case(fixed(ohm)))[0], 250).grade, 250) == grade).all()


@both_boards
def test_a_lifted_electrode_is_off_until_it_is_back(parts):
    case = Case(lambda times_s: np.where(abs(times_s - 25) < 5, 1e10, 1e7))
    grade = reconstruct(draw(case, parts=parts)[0], 250, parts).grade
    assert (grade[22 * 250 : 30 * 250] == Grade.OFF).all()
    assert (grade[33 * 250 :] == Grade.GOOD).all()


def test_swapped_channels_are_off_on_the_thesis_board():
    assert (judged(reconstruct(draw()[0][::-1].copy(), 250).grade, 250) == Grade.OFF).all()


@both_boards
@pytest.mark.parametrize("dead", [0, 1])
def test_a_dead_channel_is_off(parts, dead):
    raw_uv = draw(parts=parts)[0]
    raw_uv[dead] = np.random.default_rng(1).normal(0, 10, raw_uv.shape[1])
    assert (judged(reconstruct(raw_uv, 250, parts).grade, 250) == Grade.OFF).all()
