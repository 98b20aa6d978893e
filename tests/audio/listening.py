"""Measures of rendered or captured sound, which know nothing of how it was made."""

import numpy as np
from scipy import signal

RATE_HZ = 48_000
LIMIT = 10 ** (-6 / 20)
SETTLED_S = 10  # By then a calm voice has its final loudness.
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


def swells(levels_db):
    """The most rises of 10 dB that fit one after another, however slow. No count of such rises is higher."""
    count, trough_db = 0, np.inf
    for now_db in levels_db:
        if now_db - trough_db >= 10:
            count, trough_db = count + 1, now_db
        trough_db = min(trough_db, now_db)
    return count


def strikes_s(sound, rate_hz):
    """When a bar is struck, told by its overtone, which lies above every note and soon dies away."""
    hz, times_s, power = signal.spectrogram(
        sound[:, 0].astype(np.float32), rate_hz, "hann", rate_hz // 10, rate_hz // 10 - rate_hz // 100
    )
    overtones = power[(hz > 1000) & (hz < 2800)].sum(axis=0)
    bed = power[hz < 280].sum(axis=0)  # Its lowest note swells with the bars, so a swell is no strike.
    levels_db = 10 * np.log10(overtones / (bed + 1e-20) + 1e-3)
    return times_s[signal.find_peaks(levels_db[5:] - levels_db[:-5], height=5, distance=30)[0] + 5]
