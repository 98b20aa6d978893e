import numpy as np
import pytest
from scipy import linalg, signal

from appliance.dsp.envelope import Envelope
from appliance.errors import InputError
from tests.signals import eegmmidb, sine

CASES = [("S003R02", 0), ("S004R02", 0), ("S003R02", 0.1), ("S004R02", 0.1)]


def offline_correlation(eeg, live, band_hz, delay_s):
    """Of a live envelope at 160 Hz, with that of an ideal band-pass of `delay_s` before."""
    hz = np.fft.fftfreq(len(eeg), 1 / 160)
    offline = abs(np.fft.ifft(2 * np.fft.fft(eeg) * ((hz >= band_hz[0]) & (hz <= band_hz[1]))))
    return np.corrcoef(np.roll(live, -round(160 * delay_s))[320:-320], offline[320:-320])[0, 1]


def correlation(data, run, delay_s):
    eeg = eegmmidb(data, run)
    return offline_correlation(eeg, Envelope(160, (8, 12), delay_s).process(eeg), (8, 12), delay_s)


def plain_correlation(eeg, delay_s):
    """The peer: a second of complex taps, fitted by least squares with a weight of 1/f (Smetanin 2020)."""
    hz = np.fft.fftfreq(4096, 1 / 160)
    wanted = 2 * np.exp(-2j * np.pi * hz * delay_s) * ((hz >= 8) & (hz <= 12))
    root_weight = np.maximum(abs(hz), 0.1) ** -0.5
    lags = np.exp(-2j * np.pi * np.outer(hz, np.arange(160) / 160))
    taps = linalg.lstsq(lags * root_weight[:, None], wanted * root_weight)[0]
    return offline_correlation(eeg, abs(signal.lfilter(taps, 1, eeg)), (8, 12), delay_s)


@pytest.mark.parametrize(("run", "delay_s"), CASES)
def test_it_follows_the_offline_envelope_as_well_as_the_plain_complex_fir(data, run, delay_s):
    assert correlation(data, run, delay_s) >= plain_correlation(eegmmidb(data, run), delay_s) - 0.01


@pytest.mark.parametrize("rate_hz", [100, 173.61, 250, 3000])
@pytest.mark.parametrize(
    ("band_hz", "frequency_hz"), [((8, 12), 9), ((8, 12), 10), ((8, 12), 11.3), ((4, 8), 6), ((15, 25), 18)]
)
def test_a_sine_reads_its_amplitude(rate_hz, band_hz, frequency_hz):
    envelope = Envelope(rate_hz, band_hz, 0.1).process(sine(frequency_hz, 40, 4, rate_hz))
    assert envelope[round(2 * rate_hz) :] == pytest.approx(40, rel=0.05)


def test_a_sine_at_the_centre_reads_its_amplitude_with_no_delay():
    assert Envelope(250, (8, 12), 0).process(sine(10, 40, 4))[500:] == pytest.approx(40, rel=0.03)


@pytest.mark.parametrize("rate_hz", [250, 2000])
@pytest.mark.parametrize("delay_s", [0.1, 0.3])
def test_a_burst_peaks_after_the_stated_delay(rate_hz, delay_s):
    times_s = np.arange(6 * rate_hz) / rate_hz
    burst = sine(10, 40, 6, rate_hz) * np.exp(-(((times_s - 3) / 0.4) ** 2))
    peak_s = Envelope(rate_hz, (8, 12), delay_s).process(burst).argmax() / rate_hz
    assert peak_s == pytest.approx(3 + delay_s, abs=0.02)


@pytest.mark.parametrize("frequency_hz", [0.2, 50, 60])
def test_drift_and_hum_are_down_34_db(frequency_hz):
    assert Envelope(250, (8, 12), 0.1).process(sine(frequency_hz, 100, 8))[500:].max() < 2


def test_a_band_past_the_rate_is_refused():
    with pytest.raises(InputError, match="end by 45 Hz"):
        Envelope(100, (40, 60), 0.1)
