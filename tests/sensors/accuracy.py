"""How a reconstruction is judged against the truth."""

import numpy as np
from scipy import signal

BANDS_HZ = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
    "total": (0.5, 45),
}


def judged(samples, rate_hz):
    """All but the first 10 s and the last 2 s."""
    return samples[round(10 * rate_hz) : -round(2 * rate_hz)]


def waveform_error(estimate, truth, rate_hz):
    """The rms error in 1-30 Hz, as a fraction of the truth's rms there."""
    band = signal.butter(4, (1, 30), "bandpass", fs=rate_hz, output="sos")
    error, truth = (judged(signal.sosfiltfilt(band, x), rate_hz) for x in (estimate - truth, truth))
    return np.sqrt(np.mean(error**2) / np.mean(truth**2))


def band_power_errors(estimate, truth, rate_hz):
    """Each band's signed error as a fraction of its true power, by Welch's method in 4 s pieces."""
    both = np.array([judged(estimate, rate_hz), judged(truth, rate_hz)])
    hz, density = signal.welch(both, rate_hz, nperseg=round(4 * rate_hz))
    powers = {
        name: density[:, (low <= hz) & (hz < high)].sum(axis=1) for name, (low, high) in BANDS_HZ.items()
    }
    return {name: found / true - 1 for name, (found, true) in powers.items()}
