"""Measures of rendered or captured sound, which know nothing of how it was made."""

import numpy as np
from scipy import signal

LIMIT = 10 ** (-6 / 20)
CLICK = 10 ** (-70 / 20)


def level_db(sound):
    return 10 * np.log10(np.mean(np.square(sound, dtype=float)) + 1e-20)


def levels_db(sound, rate_hz, window_s):
    size = round(window_s * rate_hz)
    return np.array(
        [level_db(sound[start : start + size]) for start in range(0, len(sound) - size + 1, size)]
    )


def loudest_click(sound, rate_hz):
    """The peak above 4 kHz, where the chord has nothing. Silence is added, so an abrupt end counts too."""
    padded = np.pad(sound.astype(float), ((100, 100), (0, 0)))
    high_pass = signal.butter(16, 4000, "highpass", fs=rate_hz, output="sos")
    return np.abs(signal.sosfilt(high_pass, padded, axis=0)).max()
