import msgspec
import numpy as np
import pytest
from hypothesis import given
from scipy import signal

from appliance.config.easyeeg import EasyEeg
from appliance.errors import InputError
from appliance.sensors.easyeeg import CALIBRATED, USUAL_CONTACT, EasyEegCircuit, EasyEegSensor, response
from tests.benchmarks.easyeeg import THESIS, fixed, hum, simulate, swaying, tone
from tests.signals import background, block_sizes, sine, split

UNEQUAL = EasyEeg(feedback1_pf=20, highpass1_hz=0.5, lowpass2_hz=33)


def test_the_gain_is_coupling_over_22_pf_between_corners_of_0_7_and_40_hz():
    gains = 2 * abs(response(THESIS, [0.7, 5.3, 40], [22e-12, 11e-12]))
    assert gains == pytest.approx(np.outer([1, 0.5], [0.707, 0.98, 0.707]), rel=0.005)


@pytest.mark.parametrize("rate_hz", [1000, 3000])
@pytest.mark.parametrize("frequency_hz", [1, 10, 45, 340])
def test_the_circuit_follows_the_analytic_response(rate_hz, frequency_hz):
    eeg_uv = sine(frequency_hz, 100, 14, rate_hz, phase=np.pi / 2)
    raw_uv = simulate(eeg_uv, fixed(11, 20), rate_hz=rate_hz, parts=UNEQUAL, noise=0)
    found = [tone(channel, frequency_hz, rate_hz) / 100 for channel in raw_uv]
    assert found == pytest.approx(response(UNEQUAL, [frequency_hz], [11e-12, 20e-12])[:, 0], rel=0.002)


def test_the_response_determines_every_calibrated_part():
    def curve(parts):
        logs = np.log(response(parts, np.geomspace(0.5, 45, 20), USUAL_CONTACT))
        return np.ravel([logs.real, logs.imag])

    nudged = [msgspec.structs.replace(THESIS, **{name: getattr(THESIS, name) * 1.01}) for name in CALIBRATED]
    assert np.linalg.cond([curve(parts) - curve(THESIS) for parts in nudged]) < 10


def test_the_pilot_is_a_square_wave_weakened_by_the_low_pass_and_on_its_own_clock():
    raw_uv = simulate(np.zeros(42_000), fixed(22, 11), rate_hz=3000, pilot_error_ppm=2000)
    found_uv = [abs(tone(raw_uv[0], number * 270.54, 3000)) for number in (1, 2, 3)]
    assert found_uv == pytest.approx([10_000 / 6.837, 0, 10_000 / 3 / 20.32], abs=1)


def test_an_electrode_has_1_uv_per_root_hz_at_10_hz_and_ten_times_that_at_1_hz():
    hz, density = signal.welch(simulate(np.zeros(400_000), fixed(11, 20)), 1000, nperseg=8000)
    for centre_hz, expected in ((1, 10), (10, 1)):
        near = abs(hz / centre_hz - 1) < 0.13
        stage = 2 * abs(response(THESIS, hz[near], [22e-12, 22e-12]))
        assert np.sqrt(np.mean(density[:, near] / stage**2)) == pytest.approx(expected, rel=0.1)


def test_the_converter_clips_at_0_758_v_rms_behind_30_db():
    raw_uv = simulate(sine(10, 1e6, 1, 1000), fixed(11, 20))
    assert abs(raw_uv).max() == pytest.approx(0.758e6 * 2**0.5 / 10**1.5, rel=0.001)


@given(block_sizes)
def test_block_size_does_not_change_the_circuit(sizes):
    inputs = np.array([background(1, 1000), background(1, 1000, seed=1), hum(50, 1000, 1000)])

    def run(sizes):
        circuit = EasyEegCircuit(THESIS, 1000, 2, np.random.default_rng(0), contacts=swaying(1) + fixed(7, 9))
        return np.hstack([circuit.process(b.samples_uv[:2], b.samples_uv[2]) for b in split(inputs, sizes)])

    np.testing.assert_allclose(run(sizes), run([1000]), rtol=0, atol=1e-9)


def test_a_rate_too_low_for_the_pilot_names_one_that_works():
    with pytest.raises(InputError, match="at least 772 Hz, such as 1000 Hz"):
        EasyEegSensor(THESIS, 771, 1)
    with pytest.raises(InputError, match="at least 772 Hz"):
        simulate(np.zeros(10), fixed(11, 20), rate_hz=250)
