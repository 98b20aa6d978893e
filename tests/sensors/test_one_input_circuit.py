"""The EPS, non-contact and INA333 sensors forwards, against the figures of their theses."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, signal

from appliance.sensors.non_contact import coupling_farad
from tests.sensors.boards import EPS, INA333, NON_CONTACT, RIGS, phasor
from tests.signals import background, block_sizes, sine, split

every_rig = pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
SINGLE = NON_CONTACT.changed(reference=False, gain=10)


def decibels(gain):
    return 20 * np.log10(abs(gain))


def corner_hz(rig, gain, between_hz, contact=None):
    return optimize.brentq(lambda hz: abs(rig.response(hz, contact)) - gain / np.sqrt(2), *between_hz)


@functools.cache
def noise_uv(rig, contact, rate_hz, seconds):
    return rig.forwards(np.zeros((1, seconds * rate_hz)), rate_hz, [contact])[0]


def noise_nv(rig, contact, hz, rate_hz, seconds):
    """The density near a frequency, referred to the input."""
    raw_uv = noise_uv(rig, contact, rate_hz, seconds)
    all_hz, density = signal.welch(raw_uv, rate_hz, nperseg=round(16 * rate_hz / hz), detrend="linear")
    near = (all_hz > 0.8 * hz) & (all_hz < 1.2 * hz)
    return 1000 * np.sqrt(np.mean(density[near] / abs(rig.response(all_hz[near], contact)) ** 2))


def settling_s(rig, step_uv, contact):
    raw_uv = rig.changed(bias_current_fa=0).forwards(np.full(2500, step_uv), contacts=[contact], noise=0)[0]
    return np.flatnonzero(raw_uv > 0.05 * raw_uv[5])[-1] / 250


@every_rig
@pytest.mark.parametrize("rate_hz", [100, 250, 4000])
@pytest.mark.parametrize("worse", [1, 30])
def test_the_simulation_has_the_analytic_response(rig, rate_hz, worse):
    usual = rig.module.USUAL_CONTACT[0]
    contact = usual * worse if rig is INA333 else usual / worse
    hz = [1, 10, 35]
    raw_uv = rig.forwards([sine(f, 100, 20, rate_hz, np.pi / 2) for f in hz], rate_hz, [contact] * 3, noise=0)
    found = [phasor(row[:-50], f, rate_hz) / 100 for row, f in zip(raw_uv, hz, strict=True)]
    assert found == pytest.approx(rig.response(hz, contact), rel=0.005)


@every_rig
@settings(max_examples=5)
@given(block_sizes)
def test_the_size_of_blocks_does_not_matter(rig, sizes):
    drive_uv = np.array([background(1), background(1, seed=1), sine(50, 100, 1)])

    def run(sizes):
        circuit = rig.build(250, [None, lambda t: rig.module.USUAL_CONTACT[0] * (1 + t)])
        return np.hstack([circuit.process(b.samples_uv[:2], b.samples_uv[2]) for b in split(drive_uv, sizes)])

    np.testing.assert_array_equal(run(sizes), run([250]))


@every_rig
def test_the_output_clips_at_its_swing_whatever_the_contact(rig):
    raw_uv = rig.forwards([sine(10, 1e6, 2)] * 3, contacts=[None, np.zeros_like, np.inf])
    assert np.isfinite(raw_uv).all()
    assert abs(raw_uv).max() == rig.parts.swing_v * 1e6


@every_rig
def test_each_calibrated_part_changes_the_response_in_its_own_way(rig):
    hz = np.geomspace(0.2, 45, 50)
    changed = [rig.changed(**{name: getattr(rig.parts, name) * 1.01}) for name in rig.module.CALIBRATED]
    effects = np.array([np.log(other.response(hz) / rig.response(hz)).view(float) for other in changed])
    assert np.linalg.cond(effects) < 200


def test_eps_has_its_stated_gain_band_and_noise():
    shorted = 1.0
    assert abs(EPS.response(3, shorted)) == pytest.approx(49.49, rel=0.002)
    assert [corner_hz(EPS, 49.49, span, shorted) for span in [(0.01, 3), (3, 500)]] == pytest.approx(
        [0.1, 78], rel=0.001
    )
    assert [noise_nv(EPS, shorted, hz, 100, 2000) for hz in (1, 20)] == pytest.approx([30, 30], rel=0.05)


def test_the_eps_box_adds_its_gain_corners_and_notch():
    added = RIGS["eps box"].response([0.5, 4, 30, 50]) / EPS.response([0.5, 4, 30, 50])
    assert decibels(added[:3]) == pytest.approx([37, 40, 37], abs=0.9)
    assert decibels(added[3]) < 0


def test_ina333_has_its_stated_gain_notch_and_corners():
    wide = INA333.changed(high_pass_hz=0.001, low_pass_hz=1e5)
    assert decibels(wide.response([0.1, 60])) == pytest.approx([48.5, 48.5 - 38.9], abs=0.02)
    low_hz, high_hz = (corner_hz(wide, 266, span) for span in [(1, 60), (60, 1000)])
    assert 60 / (high_hz - low_hz) == pytest.approx(0.3, rel=0.01)
    assert decibels(INA333.response([0.16, 122]) / wide.response([0.16, 122])) == pytest.approx(
        [-3, -3], abs=0.02
    )


@pytest.mark.parametrize("rig", [INA333, NON_CONTACT], ids=["ina333", "non-contact"])
def test_equal_contacts_reject_common_mode_by_100_db(rig):
    raw_uv = rig.forwards(np.zeros(1000), mains_uv=sine(50, 50_000, 4), noise=0)[0]
    assert decibels(50_000 * rig.response(50) / phasor(raw_uv[:-50], 50, 250)) == pytest.approx(100, abs=0.1)


def test_non_contact_has_its_stated_band_and_noise():
    found_hz = [corner_hz(NON_CONTACT, 100, span) for span in [(0.001, 3), (3, 1e5)]]
    assert found_hz == pytest.approx([0.04, 20_000], rel=0.01)
    assert noise_nv(SINGLE, 100e-12, 1, 100, 2000) == pytest.approx(5000, rel=0.05)
    assert noise_nv(SINGLE, 100e-12, 1000, 4000, 5) == pytest.approx(200, rel=0.05)
    assert noise_nv(SINGLE, 1e-12, 1, 100, 200) > 10_000


def test_the_plate_couples_as_stated():
    assert coupling_farad(NON_CONTACT.changed(insulation_permittivity=1).parts, 0) == pytest.approx(
        12.5e-12, rel=0.01, abs=0
    )
    assert coupling_farad(NON_CONTACT.parts, 0) > 30e-12
    assert coupling_farad(NON_CONTACT.parts, 500) == pytest.approx(8 * 8.854e-12 * 0.015, rel=0.01, abs=0)


def test_neutralising_keeps_the_gain_as_the_distance_grows():
    farads = [coupling_farad(SINGLE.parts, mm) for mm in (0, 0.5, 5)]
    plain = SINGLE.changed(neutralised=0)
    assert [abs(plain.response(5, c)) / 10 for c in farads] == pytest.approx(
        [c / (c + 12e-12) for c in farads], rel=0.01
    )
    assert min(abs(SINGLE.response(5, c)) / 10 for c in farads) > 0.95


def test_the_active_bias_settles_a_large_step_in_2_s_rather_than_4_5():
    assert settling_s(SINGLE, 100_000.0, 1e-12) == pytest.approx(2, rel=0.05)
    assert settling_s(SINGLE, 100_000.0, 30e-12) == pytest.approx(2, rel=0.05)
    assert settling_s(SINGLE, 1000.0, 1e-12) == pytest.approx(4.5, rel=0.05)


def test_the_bias_current_charges_the_plate():
    input_v = SINGLE.forwards(np.zeros(100), contacts=[10e-12], noise=0)[0] / 10e6
    assert 10e-12 * (input_v[30] - input_v[5]) / 0.1 == pytest.approx(2.8e-15, rel=0.05, abs=0)


def test_a_moving_plate_modulates_the_charge_that_it_holds():
    def swaying(times_s):
        return 25e-12 * (1 + 0.01 * np.sin(2 * np.pi * 5 * times_s))

    raw_uv = SINGLE.changed(bias_current_fa=0).forwards(np.full(5000, 5000.0), contacts=[swaying], noise=0)[0]
    assert abs(phasor(raw_uv[2500:], 5, 250)) / 10 == pytest.approx(0.01 * 5000, rel=0.05)
