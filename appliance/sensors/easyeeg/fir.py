"""A streaming FIR filter with its own taps for each channel."""

import numpy as np

from appliance.dsp.kernel import kernel
from appliance.stream import Samples


class Fir:
    def __init__(self, taps: Samples) -> None:
        """Take (channel, tap)."""
        self._reversed_taps = np.ascontiguousarray(taps[:, ::-1])
        self._past = np.zeros((len(taps), taps.shape[1] - 1))

    def process(self, samples: Samples) -> Samples:
        joined = np.concatenate([self._past, samples], axis=1)
        self._past = joined[:, samples.shape[1] :]
        filtered = np.empty(samples.shape)
        _convolve(np.ascontiguousarray(joined), self._reversed_taps, filtered)
        return filtered


@kernel
def _convolve(joined: Samples, reversed_taps: Samples, filtered: Samples) -> None:
    for c in range(filtered.shape[0]):
        taps = reversed_taps[c]
        for n in range(filtered.shape[1]):
            window, total = joined[c, n:], 0.0
            for tap in range(len(taps)):
                total += taps[tap] * window[tap]
            filtered[c, n] = total
