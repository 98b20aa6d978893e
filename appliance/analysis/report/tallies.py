"""The sums that a report keeps of one site: over all of it, and over each block."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from appliance.analysis.report.annotation_index import BASELINE, TRAINING, State, Stretch
from appliance.analysis.spectrogram import MAX_COLUMNS, Periodograms, Spectrogram
from appliance.stream import Flags, Samples

WINDOW_S = 2.0  # Short enough to fit between blinks.
_COLUMN_S, _FEWEST_COLUMNS = 6.0, 120  # Wide enough that a blink seldom empties a column.


@dataclass
class Tally:
    """Sums over a stretch of one site. Those of several stretches add up."""

    state_samples: Samples = field(default_factory=lambda: np.zeros(len(State)))
    density_sum: Samples | float = 0.0
    windows: int = 0
    window_samples: int = 0
    """Those in one window or more."""
    reward_samples: int = 0
    """The clean samples whose reward is known."""
    rewarded_samples: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def density(self) -> Samples | None:
        """Welch's estimate in µV²/Hz, from the windows that are clean throughout."""
        return np.asarray(self.density_sum / self.windows) if self.windows else None

    @property
    def reward_rate(self) -> float | None:
        return self.rewarded_samples / self.reward_samples if self.reward_samples else None

    def share(self, state: State) -> float:
        return float(self.state_samples[state] / max(self.state_samples.sum(), 1))


class SiteTallies:
    def __init__(self, name: str, rate_hz: float, length: int, stretches: list[Stretch]) -> None:
        self.name = name
        self.whole = Tally()
        self.blocks = {stretch: Tally() for stretch in stretches}
        columns = min(max(round(length / rate_hz / _COLUMN_S), _FEWEST_COLUMNS), MAX_COLUMNS)
        self.spectrogram = Spectrogram(rate_hz, length, WINDOW_S, max_columns=columns)
        self.strip = np.zeros((min(length, MAX_COLUMNS), len(State)))
        """(column, state): counts of samples along the recording."""
        size = round(WINDOW_S * rate_hz)
        self._welch = Periodograms(rate_hz, np.hanning(size + 1)[None, :-1], size - size // 2)
        self.hz = self._welch.hz
        self._length, self._last_window = length, -size

    def add(self, start: int, samples_uv: Samples, states: Flags) -> None:
        end = start + len(states)
        columns = np.arange(start, end) * len(self.strip) // self._length
        self.strip += np.bincount(columns * len(State) + states, minlength=self.strip.size).reshape(
            -1, len(State)
        )
        clean_uv = np.where(states == State.CLEAN, samples_uv, np.nan)
        self.spectrogram.add(clean_uv)
        starts, densities = self._welch.process(clean_uv)
        before = np.append(self._last_window, starts)
        self._last_window, before = int(before[-1]), before[:-1]
        for first, last, tally in self.tallies_in(start, end):
            tally.state_samples += np.bincount(
                states[max(first - start, 0) : last - start], minlength=len(State)
            )
            inside = (starts >= first) & (starts + self._welch.size <= last)
            tally.density_sum += densities[inside].sum(axis=0)
            tally.windows += int(inside.sum())
            overlaps = np.where(before >= first, (before + self._welch.size - starts).clip(0), 0)
            tally.window_samples += int((self._welch.size - overlaps)[inside].sum())

    def tallies_in(self, start: int, end: int) -> Iterator[tuple[int, int, Tally]]:
        """The tallies that these samples touch, each with its own start and end."""
        yield 0, self._length, self.whole
        for stretch, tally in self.blocks.items():
            if stretch.start < end and start < stretch.end:
                yield stretch.start, stretch.end, tally

    @property
    def baseline(self) -> Tally:
        """The last one that training followed, or else the first. Any before it was replaced for a reason."""
        trained_until = max((each.start for each in self.blocks if each.phase == TRAINING), default=0)
        baselines = [
            tally
            for each, tally in self.blocks.items()
            if each.phase == BASELINE and each.start <= trained_until
        ]
        return baselines[-1] if baselines else Tally()

    def during(self, phase: str) -> Tally:
        return sum((tally for stretch, tally in self.blocks.items() if stretch.phase == phase), Tally())
