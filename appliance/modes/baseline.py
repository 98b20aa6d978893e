"""Collects what is usual for this person, before training starts."""

import numpy as np

from appliance.stream import Flags, Samples

PEAK_SEARCH_HZ = (7.0, 13.0)
_PEAK_OVER_TREND = 1.5


class Baseline:
    """Lasts its set length. Once over half of it is spoiled, it starts again at the next clean sample."""

    def __init__(self, sites: int, length_samples: int, settling_samples: int) -> None:
        """The first `settling_samples` are not used, since the filters that replay them start empty."""
        self.eeg_uv = np.zeros((sites, length_samples))
        self.trusted = np.zeros(length_samples, np.uint8)
        self._settling_samples = min(settling_samples, length_samples // 2)
        self._most_spoiled = min((length_samples + settling_samples) // 2, length_samples - 1)
        self._count = self._spoiled = 0
        self._waiting = False

    @property
    def samples_left(self) -> int:
        return len(self.trusted) - self._count

    def begins_at(self, trusted: Flags) -> bool:
        """Whether it starts, or starts again, with the first of these samples."""
        return not self._count and bool(trusted[0] or not self._waiting)

    def take(self, eeg_uv: Samples, trusted: Flags) -> int:
        """Returns how many of the samples it took: all, unless it reached an end or a new start."""
        if self._waiting and not trusted[0]:
            return int(trusted.argmax()) or len(trusted)
        self._waiting = False
        trusted = trusted[: self.samples_left].copy()
        trusted[: max(0, self._settling_samples - self._count)] = 0
        spoiled = self._spoiled + np.cumsum(1 - trusted)
        taken = int(np.searchsorted(spoiled, self._most_spoiled, "right"))
        if taken < len(spoiled):
            self._count, self._spoiled, self._waiting = 0, 0, True
            return taken + 1
        place = slice(self._count, self._count + taken)
        self.eeg_uv[:, place], self.trusted[place] = eeg_uv[:, :taken], trusted[:taken]
        self._count, self._spoiled = place.stop, int(spoiled[-1])
        return taken

    def alpha_peak_hz(self, row: int, rate_hz: float) -> float | None:
        """The centre of the peak that stands above the 1/f trend, if one does."""
        size = min(round(2 * rate_hz), len(self.trusted))
        windows = np.lib.stride_tricks.sliding_window_view(self.eeg_uv[row] * self.trusted, size)[
            :: size // 2
        ]
        power = (abs(np.fft.rfft(windows * np.hanning(size), 2 * size)) ** 2).mean(axis=0)
        hz = np.fft.rfftfreq(2 * size, 1 / rate_hz)
        searched = (hz >= PEAK_SEARCH_HZ[0]) & (hz <= PEAK_SEARCH_HZ[1])
        around = (hz >= 3) & (hz <= 30) & ~searched
        trend = np.exp(
            np.polyval(np.polyfit(np.log(hz[around]), np.log(power[around] + 1e-12), 1), np.log(hz[searched]))
        )
        hz, excess = hz[searched], np.maximum(power[searched] - trend, 0)
        top = excess.argmax()
        if excess[top] < _PEAK_OVER_TREND * trend[top]:
            return None
        near = abs(hz - hz[top]) <= 1
        return round(float(np.average(hz[near], weights=excess[near])), 2)
