"""Measures of rendered or captured sound, which know nothing of how it was made."""

import numpy as np
from scipy import signal

RATE_HZ = 48_000
LIMIT = 10 ** (-6 / 20)
CLICK = 10 ** (-70 / 20)


def render(synth, reward, seconds, channels=2):
    out = np.full((round(seconds * synth.rate_hz), channels), np.nan, np.float32)
    synth.render(out, reward)
    return out


def pitch_hz(sound, rate_hz):
    """The strongest frequency of one channel."""
    hz, power = signal.periodogram(sound.astype(float), rate_hz, "hann", nfft=max(len(sound), 4 * rate_hz))
    return hz[power.argmax()]


def level_db(sound):
    return 10 * np.log10(np.mean(np.square(sound, dtype=float)) + 1e-20)


def levels_db(sound, rate_hz, window_s):
    size = round(window_s * rate_hz)
    return np.array(
        [level_db(sound[start : start + size]) for start in range(0, len(sound) - size + 1, size)]
    )


def loudest_click(sound, rate_hz, above_hz=4000):
    """The peak above the pitches that are played. Silence is added, so an abrupt end counts too."""
    padded = np.pad(sound.astype(float), ((100, 100), (0, 0)))
    high_pass = signal.butter(16, above_hz, "highpass", fs=rate_hz, output="sos")
    return np.abs(signal.sosfilt(high_pass, padded, axis=0)).max()
