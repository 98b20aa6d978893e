"""The EPS, non-contact and INA333 sensors backwards."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from msgspec.structs import astuple
from scipy import signal

from appliance.dsp.guard import Guard
from appliance.stream import Grade
from tests.sensors.accuracy import synthetic_eeg, waveform_error
from tests.sensors.boards import EPS, INA333, NON_CONTACT, RIGS, phasor
from tests.signals import background, block_sizes, channels, rms, sine, split

every_rig = pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)


def eeg(seconds, sites=1):
    return np.array([synthetic_eeg(np.random.default_rng(seed), 250, seconds) for seed in range(sites)])


def in_band(samples_uv, low_hz=4):
    return signal.sosfilt(signal.butter(4, (low_hz, 30), "bandpass", fs=250, output="sos"), samples_uv)


@every_rig
@pytest.mark.parametrize("rate_hz", [100, 128, 250, 1000, 16_000])
def test_the_result_is_flat_and_in_phase_from_1_to_30_hz(rig, rate_hz):
    hz = np.array([1, 3, 10, 20, 30])
    turns = np.outer(hz, np.arange(rate_hz) / rate_hz)
    raw_uv = np.tile((50 * rig.response(hz)[:, None] * np.exp(2j * np.pi * turns)).real, 40)
    eeg_uv = rig.backwards(raw_uv, rate_hz).eeg_uv[:, :-rate_hz]
    gains = np.array([phasor(row, f, rate_hz) / 50 for row, f in zip(eeg_uv, hz, strict=True)])
    assert abs(20 * np.log10(abs(gains))).max() < 0.2
    assert (abs(np.angle(gains, deg=True)) < [6, 3, 3, 3, 3]).all()
    assert rig.sensor(rig.parts, rate_hz, 1).delay_samples <= 0.04 * rate_hz


@pytest.mark.parametrize(
    ("name", "limit"), [("eps", 0.05), ("eps box", 0.07), ("ina333", 0.03), ("non-contact", 0.3)]
)
def test_eeg_comes_back_through_the_noisy_circuit(name, limit):
    rig, eeg_uv = RIGS[name], eeg(70)
    reading = rig.backwards(rig.forwards(eeg_uv))
    assert waveform_error(reading.eeg_uv[0], eeg_uv[0], 250) < limit
    assert (reading.grade == Grade.GOOD).all()


@every_rig
def test_a_converter_offset_changes_nothing(rig):
    raw_uv = rig.forwards(eeg(120))
    plain, shifted = (rig.backwards(raw_uv + offset_uv).eeg_uv for offset_uv in (0, 100_000))
    assert abs(shifted - plain)[:, 750:].max() < 5


@every_rig
@settings(max_examples=8)
@given(block_sizes)
def test_the_size_of_blocks_does_not_matter(rig, sizes):
    raw_uv = rig.forwards(eeg(6, 2), mains_uv=sine(60, 300, 6))
    raw_uv[1, 400:450] = 3e6

    def run(sizes):
        sensor = rig.sensor(rig.parts, 250, 2)
        guard = Guard(250, channels("a", "b", range_uv=3e6), sensor.saturation_uv)
        readings = [
            sensor.process(*astuple(guard.process(block.samples_uv))[:2]) for block in split(raw_uv, sizes)
        ]
        return np.hstack([np.vstack(reading) for reading in readings])

    np.testing.assert_array_equal(run(sizes), run([1500]))


FAULTS = {
    "zero": lambda raw_uv, rail_uv: 0.0,
    "flat": lambda raw_uv, rail_uv: 0.7 * rail_uv,
    "railed": lambda raw_uv, rail_uv: -rail_uv,
    "both rails": lambda raw_uv, rail_uv: rail_uv * np.sign(raw_uv),
    "absurd": lambda raw_uv, rail_uv: 9e8,
    "missing": lambda raw_uv, rail_uv: np.nan,
    "copied": lambda raw_uv, rail_uv: raw_uv,
}


@functools.cache
def three_sites(rig):
    eeg_uv = eeg(20, 3)
    return eeg_uv, rig.forwards(eeg_uv, noise=0, mains_uv=sine(60, 20, 20))


@every_rig
@pytest.mark.parametrize("fault", FAULTS)
def test_a_dead_channel_is_off_and_recovers_within_3_s(rig, fault):
    eeg_uv, raw_uv = map(np.copy, three_sites(rig))
    raw_uv[0, 1250:2500] = FAULTS[fault](raw_uv[2, 1250:2500], rig.parts.swing_v * 1e6)
    found_uv, grade, contact = rig.backwards(raw_uv)
    assert np.isfinite(contact).all()
    assert abs(found_uv).max() < 6000
    assert (grade[0, 1310:2500] == Grade.OFF).all()
    assert (grade[1] == Grade.GOOD).all()
    assert (grade[0, 3250:] == Grade.GOOD).all()
    after = slice(3250, 4000)
    assert abs(found_uv[0, after]).max() < 300
    assert rms(in_band(found_uv[0] - eeg_uv[0])[after]) < 0.15 * rms(in_band(eeg_uv[0])[after])


@every_rig
def test_a_lost_sample_does_not_disturb_what_follows(rig):
    raw_uv = rig.forwards(eeg(30))
    whole_uv = rig.backwards(raw_uv).eeg_uv
    raw_uv[0, 5000] = np.nan
    assert abs(rig.backwards(raw_uv).eeg_uv - whole_uv)[0, 5075:].max() < 1


@every_rig
def test_the_tail_of_a_real_overload_is_taken_out(rig):
    eeg_uv = eeg(40)
    raw_uv = rig.forwards(eeg_uv + 80_000 * (np.arange(10_000) >= 1250), noise=0)
    last = np.flatnonzero(abs(raw_uv[0]) > 0.98e6 * rig.parts.swing_v)[-1]
    found_uv, grade, _ = rig.backwards(raw_uv)
    assert (grade[0, last + 750 :] == Grade.GOOD).all()
    assert abs(found_uv[0, last:]).max() < 1500
    after = slice(last + 750, last + 2000)
    assert rms(in_band(found_uv[0] - eeg_uv[0])[after]) < 0.2 * rms(in_band(eeg_uv[0])[after])


@pytest.mark.parametrize("settling_s", [1, 2, 4])
def test_non_contact_is_masked_for_its_settling_time_after_saturation(settling_s):
    rig = NON_CONTACT.changed(settling_s=settling_s)
    raw_uv = rig.forwards(eeg(12) + 100_000 * (np.arange(3000) >= 500))
    last = np.flatnonzero(raw_uv[0] > 0.98 * 2.5e6)[-1]
    off = np.flatnonzero(rig.backwards(raw_uv).grade[0] == Grade.OFF)
    assert (off[-1] - last) / 250 == pytest.approx(settling_s, abs=0.05)
    assert len(off) == off[-1] - off[0] + 1


@pytest.mark.parametrize("mains_hz", [50, 60, 49.9])
@pytest.mark.parametrize(
    "rig", [EPS, NON_CONTACT.changed(reference=False, neutralised=0.9)], ids=["eps", "non-contact"]
)
def test_the_mains_match_finds_a_loose_and_a_lifted_electrode(rig, mains_hz):
    contacts = [None, None, None, 30e-12 if rig is EPS else 5e-12, 0.1e-12]
    raw_uv = rig.forwards(eeg(8, 5), contacts=contacts, mains_uv=sine(mains_hz, 2000, 8))
    _, grade, contact = rig.backwards(raw_uv)
    shares = np.array([abs(rig.response(mains_hz, c) / rig.response(mains_hz)) for c in contacts])
    assert list(grade[:, -1]) == [Grade.GOOD] * 3 + [Grade.POOR, Grade.OFF]
    assert contact[::2, -1] == pytest.approx(2000 * shares, rel=0.03, abs=10)
    assert contact[1::2, -1] == pytest.approx(100 * shares, abs=1)


def test_of_two_eps_electrodes_the_weaker_is_blamed_while_it_is_loose():
    def slipping(times_s):
        return np.where((times_s > 4) & (times_s < 10), 30e-12, 1e-9)

    raw_uv = EPS.forwards(eeg(16, 2), contacts=[None, slipping], mains_uv=sine(50, 1000, 16))
    grade = EPS.backwards(raw_uv).grade
    assert (grade[0] == Grade.GOOD).all()
    assert list(grade[1, [900, 1500, 2400, 3250]]) == [Grade.GOOD, Grade.POOR, Grade.POOR, Grade.GOOD]


@pytest.mark.parametrize("mains_uv", [0, 20, 30_000])
def test_64_good_eps_electrodes_are_good_in_any_hum(mains_uv):
    raw_uv = EPS.forwards(eeg(6, 64), mains_uv=sine(50, mains_uv, 6))
    assert (EPS.backwards(raw_uv).grade[:, 500:] == Grade.GOOD).all()


def test_one_eps_electrode_alone_shows_its_hum_and_matches_itself():
    reading = EPS.backwards(EPS.forwards(background(5), mains_uv=sine(60, 700, 5)))
    assert reading.contact[:, -1] == pytest.approx([700, 100], rel=0.01)


@pytest.mark.parametrize("mains_hz", [50, 60])
@pytest.mark.parametrize(
    ("rig", "bad"), [(INA333, 500e3), (NON_CONTACT, 2e-12)], ids=["ina333", "non-contact"]
)
def test_hum_that_the_reference_does_not_cancel_shows_a_poor_contact(rig, bad, mains_hz):
    raw_uv = rig.forwards(eeg(8, 2), contacts=[None, bad], mains_uv=sine(mains_hz, 50_000, 8))
    _, grade, hum_uv = rig.backwards(raw_uv)
    assert list(grade[:, -1]) == [Grade.GOOD, Grade.POOR]
    expected_uv = 50_000 * abs(rig.response(mains_hz, bad) / rig.response(mains_hz) - 1)
    assert hum_uv[1, -1] == pytest.approx(expected_uv, rel=0.03)


def test_a_lifted_wet_electrode_is_off():
    raw_uv = INA333.forwards(eeg(8), contacts=[lambda times_s: np.where(times_s > 3, 1e12, 1e4)])
    assert (INA333.backwards(raw_uv).grade[0, 775:] == Grade.OFF).all()
