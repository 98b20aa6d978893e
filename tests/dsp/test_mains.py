import numpy as np
import pytest

from appliance.dsp.mains import MainsCanceller
from tests.signals import background, rms, sine


def cancel(samples, rate_hz=250, mains_hz=None):
    canceller = MainsCanceller(rate_hz, 1, mains_hz)
    return canceller.process(samples[None])[0], canceller.mains_hz


@pytest.mark.parametrize("rate_hz", [128, 160, 173.61, 250, 1000])
@pytest.mark.parametrize(("hum_hz", "grid_hz"), [(50, 50), (49.8, 50), (48.8, 50), (60, 60), (61.4, 60)])
def test_hum_on_a_large_offset_is_found_and_gone_in_two_seconds(rate_hz, hum_hz, grid_hz):
    eeg = background(12, rate_hz) - 100_000
    cleaned, found_hz = cancel(eeg + sine(hum_hz, 500, 12, rate_hz), rate_hz)
    assert found_hz == grid_hz
    assert rms((cleaned - eeg)[round(2 * rate_hz) :]) < 2


@pytest.mark.parametrize(("rate_hz", "hum_hz", "numbers"), [(1000, 50.1, [2, 3, 4, 5]), (250, 59.9, [2, 3])])
def test_harmonics_go_too_even_when_aliased(rate_hz, hum_hz, numbers):
    hum = sine(hum_hz, 300, 10, rate_hz) + sum(sine(n * hum_hz, 100, 10, rate_hz) for n in numbers)
    assert rms(cancel(hum, rate_hz)[0][5 * rate_hz :]) < 0.3


@pytest.mark.parametrize("frequency_hz", [1, 10, 30, 45])
@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_bands_pass_at_their_amplitude(frequency_hz, mains_hz):
    wanted = sine(frequency_hz, 50, 12)
    cleaned, _ = cancel(wanted + sine(mains_hz, 200, 12))
    assert rms(cleaned[1000:]) == pytest.approx(rms(wanted), rel=0.02)


def test_a_signal_without_hum_is_untouched():
    eeg = background(120)
    cleaned, found_hz = cancel(eeg)
    assert found_hz is None
    assert np.array_equal(cleaned, eeg)


def test_a_glitch_does_not_ring():
    eeg = background(10)
    eeg[1500] = 300_000
    cleaned, _ = cancel(eeg + sine(60, 300, 10))
    assert rms((cleaned - eeg)[1625:]) < 3


def test_a_set_grid_is_kept():
    hum = sine(60, 100, 6)
    cleaned, found_hz = cancel(hum, mains_hz=50)
    assert found_hz == 50
    assert rms(cleaned[1000:]) > 0.95 * rms(hum)
