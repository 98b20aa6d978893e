import numpy as np
import pytest
from scipy import integrate, signal

from appliance.dsp.bands import BANDS_HZ, BandMeter
from tests.signals import background, sine


def test_each_reading_is_scipys_periodogram_of_the_last_window():
    eeg = np.array([background(9, seed=1) + 300, background(9, seed=2)])
    meter = BandMeter(250, 2, 2.0)
    meter.process(eeg)
    frequencies_hz, density = signal.periodogram(eeg[:, -500:], 250, "hann")
    for number, (low_hz, high_hz) in enumerate(BANDS_HZ.values()):
        inside = (frequencies_hz >= low_hz) & (frequencies_hz <= high_hz)
        wanted = integrate.trapezoid(density[:, inside], frequencies_hz[inside])
        assert meter.powers_uv2[:, number] == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("rate_hz", [100, 173.61, 1000])
@pytest.mark.parametrize(("band", "frequency_hz"), list(enumerate([2, 6, 10.3, 20, 40])))
def test_a_sine_has_half_its_squared_amplitude_in_its_band(rate_hz, band, frequency_hz):
    meter = BandMeter(rate_hz, 1, 2.0)
    meter.process(sine(frequency_hz, 10, 3, rate_hz)[None])
    assert meter.powers_uv2[0] == pytest.approx(50 * np.eye(5)[band], abs=0.1)


def test_hours_of_signal_and_a_huge_glitch_leave_no_trace():
    old, fresh = BandMeter(250, 1, 2.0), BandMeter(250, 1, 2.0)
    eeg = background(4 * 3600)
    eeg[1000] = 1e8
    old.process(eeg[None])
    fresh.process(eeg[None, -500:])
    assert old.powers_uv2 == pytest.approx(fresh.powers_uv2, rel=1e-4)
