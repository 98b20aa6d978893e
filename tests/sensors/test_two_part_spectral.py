import numpy as np
import pytest

from appliance.sensors.two_part.spectral import spectral, windowed
from tests.sensors import accuracy
from tests.sensors.accuracy import CASES, THESIS, read_ngspice, waveform_error


@pytest.mark.parametrize("name", ["ideal-100k", "ideal-1M", "ideal-10M"])
def test_a_fixed_noiseless_contact_is_solved_but_for_the_edges_of_windows(data, name):
    raw_uv, truth_uv = read_ngspice(data, name)
    assert waveform_error(spectral(raw_uv, 250, THESIS)[0], truth_uv, 250) < 0.0005
    assert waveform_error(windowed(raw_uv, 250, THESIS)[0], truth_uv, 250) < 0.03


@pytest.mark.parametrize("method", [spectral, windowed])
def test_a_signal_that_repeats_in_each_window_is_solved_on_any_board(method):
    rng = np.random.default_rng(0)
    parts, truth_uv = accuracy.built_parts(rng), np.tile(accuracy.synthetic_eeg(rng, 250, 4), 20)
    raw_uv = accuracy.simulate(CASES["ideal-10M"], truth_uv, 250, rng, parts)[:, 10_000:-1000]
    assert waveform_error(method(raw_uv, 250, parts)[0], truth_uv[10_000:-1000], 250) < 0.001


@pytest.mark.parametrize("method", [spectral, windowed])
def test_thermal_noise_ruins_them(data, method):
    raw_uv, truth_uv = read_ngspice(data, "noisy-10M")
    assert waveform_error(method(raw_uv, 250, THESIS)[0], truth_uv, 250) > 0.5


@pytest.mark.parametrize("method", [spectral, windowed])
@pytest.mark.parametrize("count", [0, 1, 2, 1001])
def test_flat_and_identical_channels_of_any_length_give_zeros(method, count):
    noise_uv = np.random.default_rng(0).standard_normal(count)
    raw_uv = np.array([noise_uv, noise_uv, np.zeros(count), np.zeros(count)])
    np.testing.assert_array_equal(method(raw_uv, 250, THESIS), np.zeros((2, count)), strict=True)
