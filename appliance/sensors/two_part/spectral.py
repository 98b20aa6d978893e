"""The thesis's own methods, which solve for the scalp in each FFT bin.

They are exact for a fixed contact with no noise. They divide by the small difference between the channels,
so thermal noise alone ruins them.
"""

import numpy as np

from appliance.config.two_part import TwoPart
from appliance.sensors.two_part.amplifier import amplifiers
from appliance.stream import Samples

WINDOW_S = 4.0


def spectral(raw_uv: Samples, rate_hz: float, parts: TwoPart) -> Samples:
    """Take (raw channel, sample) and give (site, sample), from one FFT of the whole record."""
    count = raw_uv.shape[1]
    if count < 2:
        return np.zeros((len(raw_uv) // 2, count))
    first, second = amplifiers(parts)
    s = 2j * np.pi * np.fft.rfftfreq(count, 1 / rate_hz)[1:]
    outputs = np.fft.rfft(raw_uv)
    current1 = outputs[0::2, 1:] / first.transimpedance(s)
    current2 = outputs[1::2, 1:] / second.transimpedance(s)
    product = current1 * current2 * (second.input_impedance(s) - first.input_impedance(s))
    # Nothing is known of the mean, or of a bin in which the currents are equal.
    scalp = np.zeros_like(outputs[0::2])
    np.divide(product, current1 - current2, out=scalp[:, 1:], where=current1 != current2)
    return np.fft.irfft(scalp, count)


def windowed(raw_uv: Samples, rate_hz: float, parts: TwoPart) -> Samples:
    """As `spectral`, in consecutive pieces of 4 s."""
    size = round(WINDOW_S * rate_hz)
    pieces = np.split(raw_uv, range(size, raw_uv.shape[1], size), axis=1)
    return np.concatenate([spectral(piece, rate_hz, parts) for piece in pieces], axis=1)
