"""Says when so many samples are missing that someone should know."""

from collections import deque

import numpy as np

from appliance.stream import Frame

WINDOW_S = 10
_RAISE_SHARE, _CLEAR_SHARE = 0.05, 0.02


class LossMeter:
    def __init__(self, rate_hz: float) -> None:
        self.problem: str | None = None
        self._second_samples = round(rate_hz)
        self._seconds: deque[tuple[int, int]] = deque(maxlen=WINDOW_S)
        self._missing = self._samples = 0

    def add(self, frame: Frame) -> None:
        self._samples += frame.missing.shape[1]
        if np.count_nonzero(frame.missing):
            self._missing += int(frame.missing.all(axis=0).sum())
        if self._samples < self._second_samples:
            return
        self._seconds.append((self._missing, self._samples))
        self._missing = self._samples = 0
        missing, samples = map(sum, zip(*self._seconds, strict=True))
        # Out of a whole window from the start, so that one early stall is not taken for the rule.
        share = missing / max(samples, WINDOW_S * self._second_samples)
        if share >= _RAISE_SHARE:
            self.problem = (
                f"Samples are missing: {100 * missing / samples:.0f} % in {len(self._seconds)} s. "
                "Check the wiring or the radio's range, and stop other programs."
            )
        elif share < _CLEAR_SHARE:
            self.problem = None
