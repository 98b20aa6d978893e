"""Goes through a signal, and keeps only the sums that a report needs."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from appliance.analysis.report.about import read_about
from appliance.analysis.report.annotation_index import (
    BASELINE,
    TRAINING,
    AnnotationIndex,
    State,
    Stretch,
    phases_in,
)
from appliance.analysis.report.responses import Responses, stimuli
from appliance.analysis.report.trained import REWARDED
from appliance.analysis.spectrogram import MAX_COLUMNS, Periodograms, Spectrogram
from appliance.config.schema import MAX_CHANNELS, Config
from appliance.dsp.artefacts import ArtefactGate
from appliance.sensors.chain import Chain
from appliance.sources.base import with_gaps_filled
from appliance.storage.readers import SignalFile, open_signal
from appliance.storage.sessions import trained_in
from appliance.stream import Flags, Grade, Samples, name_key

WINDOW_S = 2.0  # Short enough to fit between blinks.
_COLUMN_S, _FEWEST_COLUMNS = 6.0, 120  # Wide enough that a blink seldom empties a column.
_FEWEST_TO_AVERAGE_S = 4
_ECG = re.compile(r"(?<![a-z])e[ck]g", re.I)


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


class Site:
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


class Survey:
    """A report's measurements of a signal, which is taken as scalp µV. `progress` is told the share done."""

    def __init__(
        self, path: Path, config: Config, progress: Callable[[float], None] = lambda share: None
    ) -> None:
        given, wants_ecg = config.input, config.run.signal == "ecg"
        file = open_signal(
            path,
            channels=given.channels,
            rate_hz=given.rate_hz,
            unit=given.unit,
            default_count=MAX_CHANNELS,
            prefer_ecg=wants_ecg,
        )
        self.about = about = read_about(path)
        self.rate_hz, self.length = file.rate_hz, file.length
        names = [channel.name for channel in file.channels]
        self.is_ecg = wants_ecg or about.config.run.signal == "ecg" or all(map(_ECG.search, names))
        self.annotations = AnnotationIndex(file.blocks(), names, file.rate_hz, phases_in(about))
        stretches = self.annotations.stretches(self.rate_hz)
        self.sites = [Site(name, self.rate_hz, self.length, stretches) for name in names]
        # Feedback has marked its own artefacts. Heartbeats and a sleeper's slow waves would pass for some.
        self.seeks_artefacts = not (about.feedback or self.is_ecg or about.config.run.is_night)
        markers = self.annotations.markers
        may_average = self.seeks_artefacts and self.length >= _FEWEST_TO_AVERAGE_S * self.rate_hz
        has_stimuli = may_average and about.config.run.mode != "kiosk" and stimuli(markers, self.rate_hz)
        self.responses = Responses(path, names, self.rate_hz, markers) if has_stimuli else None
        chain = Chain(Config(clean=config.clean), self.rate_hz, file.channels)
        self._take_signal(file, chain, progress)
        self.mains_hz = about.mains_hz or chain.mains_hz
        self.trained = trained_in(about)
        self.lead = self._trained_site() if about.feedback else self._first_good_site()
        """The site that the report is mostly about."""
        # Reward beside band power, even block by block, would tell real from sham.
        if about.feedback and not about.feedback.is_blind:
            self._take_reward(path)

    def _take_signal(self, file: SignalFile, chain: Chain, progress: Callable[[float], None]) -> None:
        gates = [ArtefactGate(self.rate_hz, ()) for _ in self.sites] if self.seeks_artefacts else []
        for frame in map(chain.process, with_gaps_filled(file.blocks())):
            is_lost = frame.grade == Grade.OFF
            for number, site in enumerate(self.sites):
                eeg_uv, grade = frame.eeg_uv[number], frame.grade[number]
                found = np.zeros(len(grade), np.uint8)
                if gates:
                    found[gates[number].process(eeg_uv, grade) > 0] = State.ARTEFACT
                found[grade == Grade.OFF] = State.CONTACT_OFF
                if frame.off_by_loss is not None:
                    found[frame.off_by_loss[number] == 1] = State.ARTEFACT  # Or MISSING, where it is marked.
                marked = self.annotations.states(number, frame.start, frame.end)
                site.add(frame.start, eeg_uv, np.maximum(found, marked))
                is_lost[number] |= marked >= State.CONTACT_OFF
            if self.responses:  # Its band-pass does the cleaning, and the live filters would bend the phase.
                self.responses.add(np.where(is_lost, np.nan, frame.raw_uv))
            progress(frame.end / self.length)

    def _trained_site(self) -> Site:
        wanted = [name_key(name) for name in self.trained.sites[:1]] if self.trained else []
        return next((site for site in self.sites if name_key(site.name) in wanted), self.sites[0])

    def _first_good_site(self) -> Site:
        most = max(site.whole.windows for site in self.sites)
        return next(site for site in self.sites if 2 * site.whole.windows >= most)

    def _take_reward(self, path: Path) -> None:
        for start, (reward,), _ in open_signal(path, channels=["Reward"]).blocks():
            end = start + len(reward)
            clean = self.annotations.states(self.sites.index(self.lead), start, end) == State.CLEAN
            for first, last, tally in self.lead.tallies_in(start, end):
                part = slice(max(first - start, 0), last - start)
                tally.reward_samples += int(clean[part].sum())
                tally.rewarded_samples += int((clean[part] & (reward[part] > REWARDED)).sum())
