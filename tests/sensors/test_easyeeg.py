import numpy as np
import pytest
from hypothesis import given
from msgspec.structs import astuple
from scipy import signal

from appliance.config.easyeeg import EasyEeg
from appliance.dsp.guard import Guard
from appliance.sensors.easyeeg import EasyEegSensor
from appliance.stream import Grade
from tests.benchmarks.easyeeg import THESIS, fixed, hum, reconstruct, rejection_db, simulate, swaying, tone
from tests.sensors.accuracy import synthetic_eeg, waveform_error
from tests.signals import background, block_sizes, channels, rms, sine, split


def test_the_default_pilot_is_clear_of_mains_harmonics_and_their_aliases():
    harmonics_hz = np.outer([50, 60], np.arange(1, 100))
    aliases_hz = abs(harmonics_hz - 1000 * np.round(harmonics_hz / 1000))
    assert abs(harmonics_hz - THESIS.pilot_hz).min() >= 20
    assert abs(aliases_hz - THESIS.pilot_hz).min() >= 10


@pytest.mark.parametrize("picofarads", [(7, 7), (7, 24), (24, 11), (24, 24)])
@pytest.mark.parametrize(("mains_hz", "ppm"), [(50.1, -200), (59.9, 200)])
def test_gain_is_within_2_percent_with_the_pilots_clock_off_and_mains_harmonics(picofarads, mains_hz, ppm):
    eeg_uv = sine(10, 200, 14, 1000)
    reading = reconstruct(
        simulate(eeg_uv, fixed(*picofarads), hum(mains_hz, 5000, 14_000), pilot_error_ppm=ppm)
    )
    assert abs(tone(reading.eeg_uv, 10)) == pytest.approx(200, rel=0.02)
    assert abs(reading.contact[:, 1200:].T / picofarads - 1).max() < 0.02
    assert (reading.grade[1200:] == Grade.GOOD).all()


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_rejection_is_30_db_better_than_plain_subtraction(mains_hz):
    raw_uv = simulate(background(10, 1000), fixed(11, 20), hum(mains_hz, 1000, 10_000), pilot_error_ppm=200)
    assert rejection_db(raw_uv, mains_hz) > 30


def test_calibrated_parts_keep_the_rejection_of_an_unequal_board():
    built = EasyEeg(feedback2_pf=24, highpass1_hz=0.6, lowpass1_hz=37, lowpass2_hz=43)
    raw_uv = simulate(background(10, 1000), fixed(11, 20), hum(50, 1000, 10_000), parts=built)
    assert rejection_db(raw_uv, 50) < 30 < rejection_db(raw_uv, 50, built)


@pytest.mark.parametrize("rate_hz", [772, 1000, 3000, 8000])
def test_the_response_is_flat_from_1_to_45_hz_after_at_most_40_ms(rate_hz):
    assert EasyEegSensor(THESIS, rate_hz, 1).delay_samples <= 0.04 * rate_hz
    frequencies_hz = (1, 4, 10, 30, 45)
    eeg_uv = sum(sine(hz, 50, 18, rate_hz, phase=np.pi / 2) for hz in frequencies_hz)
    found_uv = reconstruct(simulate(eeg_uv, fixed(11, 20), rate_hz=rate_hz, noise=0), rate_hz).eeg_uv
    for hz in frequencies_hz:
        baseline = (1j * hz / (1j * hz + 0.025)) ** 2
        assert tone(found_uv, hz, rate_hz, from_s=8) == pytest.approx(50 * baseline, rel=0.005)


@pytest.mark.parametrize("rate_hz", [1000, 3000])
def test_the_pilot_and_its_harmonics_are_gone_even_when_the_channels_do_not_cancel(rate_hz):
    raw_uv = simulate(np.zeros(12 * rate_hz), fixed(11, 20), rate_hz=rate_hz, noise=0, pilot_error_ppm=200)
    raw_uv[1] *= -1
    reading = reconstruct(raw_uv, rate_hz)
    assert reading.grade[-1] == Grade.GOOD
    assert rms(np.diff(reading.eeg_uv[-rate_hz:])) < 0.1
    assert rms(reading.eeg_uv[-rate_hz:]) < 0.5


def test_a_swaying_contact_is_followed():
    eeg_uv = synthetic_eeg(np.random.default_rng(0), 1000, 30)
    reading = reconstruct(simulate(eeg_uv, swaying(0.5), hum(50, 1000, 30_000), noise=0))
    assert waveform_error(reading.eeg_uv, eeg_uv[: len(reading.eeg_uv)], 1000) < 0.03
    assert (reading.grade[1200:] == Grade.GOOD).all()


@pytest.mark.parametrize(
    ("pf", "grade"), [(7, Grade.GOOD), (5, Grade.POOR), (3, Grade.POOR), (1.5, Grade.OFF)]
)
def test_the_weaker_electrode_sets_the_grade(pf, grade):
    for pair in ((pf, 20), (20, pf)):
        reading = reconstruct(simulate(background(3, 1000), fixed(*pair)))
        assert (reading.grade[1200:] == grade).all()
        assert reading.contact[:, 1200:].mean(axis=1) == pytest.approx(pair, rel=0.01)


def test_the_grade_does_not_flicker_at_its_threshold():
    grade = reconstruct(simulate(background(5, 1000), fixed(0.27 * 22, 20))).grade[1200:]
    assert np.count_nonzero(np.diff(grade)) <= 1


FAULT = slice(6000, 8000)
EEG_UV = signal.sosfiltfilt(signal.butter(8, 40, fs=1000, output="sos"), background(16, 1000))
HUM_UV = hum(50, 1000, 16_000)


def with_fault(name):
    raw_uv = simulate(EEG_UV, fixed(11, 20), HUM_UV, noise=0)
    during = np.zeros(len(EEG_UV))
    during[FAULT] = 1
    if name == "overload":
        return simulate(EEG_UV + 1e6 * during * sine(0.75, 1, 16, 1000), fixed(11, 20), HUM_UV, noise=0)
    if name == "lifted":
        lifted = [lambda times_s: np.where((times_s >= 6) & (times_s < 8), 0.1e-12, 11e-12)]
        return simulate(EEG_UV, lifted + fixed(20), HUM_UV, noise=0)
    if name == "no pilot":
        raw_uv[:, FAULT] -= simulate(0 * EEG_UV, fixed(11, 20), noise=0)[:, FAULT]
    else:
        values = {"zero": 0, "railed": 33_900, "nan": np.nan, "absurd": 9e8}
        raw_uv[0, FAULT] = {**values, "held": raw_uv[0, FAULT.start], "identical": raw_uv[1, FAULT]}[name]
    return raw_uv


@pytest.mark.parametrize(
    "name", ["zero", "held", "railed", "nan", "absurd", "identical", "no pilot", "lifted", "overload"]
)
def test_a_fault_gives_off_and_nothing_huge_and_recovery_within_3_s(name):
    sensor = EasyEegSensor(THESIS, 1000, 1)
    guard = Guard(1000, channels("a", "b", range_uv=33_900), sensor.saturation_uv)
    eeg_uv, grade, contact = sensor.process(*astuple(guard.process(with_fault(name)))[:2])
    assert np.isfinite(contact).all()
    assert abs(eeg_uv).max() < 1500
    assert (grade[0, 2000 : FAULT.start] == Grade.GOOD).all()
    assert (grade[0, FAULT.start + 40 : FAULT.stop] == Grade.OFF).all()
    recovered = FAULT.stop + 3000
    assert (grade[0, recovered:] == Grade.GOOD).all()
    error_uv = eeg_uv[0, recovered + 32 :] - EEG_UV[recovered:-32]
    assert abs(error_uv).max() < 50
    assert rms(np.diff(error_uv[::50])) < 2


def test_the_converters_offset_is_forgotten():
    raw_uv = simulate(EEG_UV, fixed(11, 20), noise=0)
    shifted_uv = reconstruct(raw_uv + np.array([[3000], [-2000]])).eeg_uv
    assert abs(shifted_uv - reconstruct(raw_uv).eeg_uv)[3000:].max() < 20


def test_a_step_too_large_for_eeg_is_forgotten_within_3_s():
    step_uv = 20_000.0 * (np.arange(16_000) >= 8000)
    assert abs(reconstruct(simulate(step_uv, fixed(11, 20), noise=0)).eeg_uv[11_000:]).max() < 50


@given(block_sizes)
def test_neither_block_size_nor_another_site_changes_a_reading(sizes):
    sound_uv = simulate(EEG_UV[:1500], swaying(1), HUM_UV[:1500])
    raw_uv = np.vstack([np.zeros_like(sound_uv), sound_uv])
    sensor = EasyEegSensor(THESIS, 1000, 2)
    readings = [
        sensor.process(block.samples_uv, np.zeros(block.samples_uv.shape, np.uint8))
        for block in split(raw_uv, sizes)
    ]
    whole = EasyEegSensor(THESIS, 1000, 1).process(sound_uv, np.zeros(sound_uv.shape, np.uint8))
    assert whole.eeg_uv.any()
    for pieces, expected in zip(zip(*readings, strict=True), whole, strict=True):
        np.testing.assert_array_equal(np.hstack(pieces)[len(expected) :], expected)
