import numpy as np
import pytest
from scipy import signal

from appliance.analysis.sleep.train_cues import read_runs, spectrum_of, stored_form
from appliance.dsp.slow_waves import FILE, SlowWavePredictor, band_gain, stored_spectrum
from tests.modes.slow_waves import deep_sleep, mean_and_spread, true_phases_deg


def phases_deg(eeg_uv, rate_hz, lead_s=0.08, target_deg=0, *, learns=False):
    """At the largest fifth of the waves of the second half."""
    predictor = SlowWavePredictor(rate_hz, target_deg, None, stored_spectrum())
    lead, epoch, waves = predictor.lead_for(round(lead_s * rate_hz)), round(30 * rate_hz), []
    for start in range(0, len(eeg_uv), epoch):
        waves += [
            (start + at + lead, size) for at, size in predictor.process(eeg_uv[start : start + epoch], lead)
        ]
        if learns:
            predictor.learn()
    places, sizes = np.transpose(waves[len(waves) // 2 :])
    return true_phases_deg(eeg_uv, rate_hz, places[sizes > np.quantile(sizes, 0.8)] / rate_hz)


def test_the_band_is_scipys():
    hz = np.geomspace(0.1, 10, 30)
    gain = signal.freqs(*signal.butter(2, (0.5, 2), "bandpass", analog=True), hz)[1]
    assert band_gain(hz) == pytest.approx(abs(gain) ** 2)


@pytest.mark.parametrize(
    ("rate_hz", "lead_s", "target_deg"),
    [(100, 0, 0), (173.61, 0.08, 180), (250, 0.15, -45), (2000, 0.08, 90)],
)
def test_it_hits_any_phase_at_any_rate_and_lead(rate_hz, lead_s, target_deg):
    hit_deg = phases_deg(deep_sleep(420, rate_hz), rate_hz, lead_s, target_deg, learns=True)
    mean_deg, spread_deg = mean_and_spread(hit_deg - target_deg)
    assert abs(mean_deg) < 10
    assert spread_deg < 25


def test_the_gain_does_not_matter():
    eeg_uv = deep_sleep(180)
    assert phases_deg(1e-4 * eeg_uv, 250, learns=True) == pytest.approx(phases_deg(eeg_uv, 250, learns=True))


def test_it_learns_a_sleeper_whose_signal_drifts():
    drift = signal.sosfilt(
        signal.butter(2, 0.1, fs=100, output="sos"), np.random.default_rng(0).normal(size=90_000)
    )
    eeg_uv = deep_sleep(900, 100) + 200 * drift / drift.std()
    (_, stored_deg), (mean_deg, spread_deg) = (
        mean_and_spread(phases_deg(eeg_uv, 100, learns=learns)) for learns in (False, True)
    )
    assert abs(mean_deg) < 10
    assert spread_deg < min(25, stored_deg)


def test_a_flat_signal_has_no_waves_and_teaches_nothing():
    predictor = SlowWavePredictor(250, 0, None, stored_spectrum())
    assert predictor.process(np.zeros(8000), 0) == []
    predictor.learn()
    assert predictor.process(deep_sleep(10), 0)


def test_the_stored_spectrum_is_what_its_command_builds(data):
    assert stored_form(spectrum_of(read_runs(data / "sleep-ucddb/n3-runs"))) == FILE.read_text()
