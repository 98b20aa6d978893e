import numpy as np
import pytest
from hypothesis import given
from scipy import signal

from appliance.dsp.filters import (
    FITTED_SHARE,
    Analog,
    Filter,
    band_passed,
    butterworth,
    design,
    digital_notch,
    high_pass,
    low_pass,
    notch,
)
from tests.signals import background, block_sizes, split

RESPONSES = {
    "gain": Analog(-3.0),
    "band": Analog(50.0) * high_pass(0.1) * high_pass(0.5) * low_pass(40) * low_pass(20_000),
    "broad notch": notch(60, 0.3, 38.9) * low_pass(122),
    "narrow notch": notch(50, 5, 40) * low_pass(30),
    "inverse": (low_pass(30) * low_pass(78)).inverse() * low_pass(300) * low_pass(300),
}


@pytest.mark.parametrize("rate_hz", [100, 104, 128, 250, 1000, 48_000, 100_000])
@pytest.mark.parametrize(("delay", "tolerance"), [(4, 0.01), (3.5, 0.01), (10, 1e-4)])
@pytest.mark.parametrize("name", RESPONSES)
def test_a_design_has_the_analog_gain_and_phase(name, delay, tolerance, rate_hz):
    analog = RESPONSES[name]
    hz = np.geomspace(0.05, FITTED_SHARE * rate_hz * 0.9, 300)
    sections, taps = design(analog, rate_hz, delay)
    found = signal.freqz(taps, 1, hz, fs=rate_hz)[1] * np.exp(2j * np.pi * hz * delay / rate_hz)
    for section in sections:
        found *= signal.freqz(section[:3], section[3:], hz, fs=rate_hz)[1]
    wanted = signal.freqs_zpk(analog.zeros, analog.poles, analog.gain, 2 * np.pi * hz)[1]
    assert abs(found / wanted - 1).max() < tolerance


def test_corners_and_notches_are_where_they_are_asked_for():
    assert high_pass(2).at(2) == pytest.approx(0.5 + 0.5j)
    assert low_pass(2).at(2) == pytest.approx(0.5 - 0.5j)
    assert notch(60, 0.3, 40).at([0, 60]) == pytest.approx([1, 0.01])


@given(block_sizes)
def test_the_filter_agrees_with_scipy_in_blocks_of_any_size(sizes):
    samples = np.array([background(2), background(2, seed=1)])
    sections, taps = signal.butter(5, 0.2, output="sos"), [0.5, -1, 2]
    stream = Filter(2, sections, taps)
    found = np.hstack([stream.process(block.samples_uv) for block in split(samples, sizes)])
    np.testing.assert_allclose(found, signal.sosfilt(sections, signal.lfilter(taps, 1, samples)), atol=1e-9)


@pytest.mark.parametrize(("order", "kind"), [(2, "lowpass"), (4, "highpass")])
def test_butterworth_and_notch_sections_are_scipys(order, kind):
    ours = np.vstack([butterworth(order, 30, 250, high=kind == "highpass"), digital_notch(10, 4, 250)])
    theirs = np.vstack(
        [signal.butter(order, 30, kind, fs=250, output="sos"), np.concatenate(signal.iirnotch(10, 2.5, 250))]
    )
    assert signal.sosfreqz(ours)[1] == pytest.approx(signal.sosfreqz(theirs)[1], abs=1e-9)


@pytest.mark.parametrize(
    ("rate_hz", "band_hz"), [(250, (1, 30)), (100, (9, 49)), (2048, (0.1, 20)), (1000, (0.05, 499.9))]
)
def test_the_zero_phase_band_pass_is_scipys_to_both_ends(rate_hz, band_hz):
    samples = np.array([background(8) + 5000, background(8, seed=1)], order="F")
    expected = signal.sosfiltfilt(signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos"), samples)
    np.testing.assert_allclose(band_passed(samples, rate_hz, band_hz), expected, atol=1e-4)
