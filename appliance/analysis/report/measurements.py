"""Goes through a signal, and keeps only the sums that a report needs."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from appliance.analysis.report.about import read_about
from appliance.analysis.report.annotation_index import AnnotationIndex, State, phases_in
from appliance.analysis.report.responses import Responses, stimuli
from appliance.analysis.report.tallies import SiteTallies
from appliance.analysis.report.trained import REWARDED
from appliance.config.schema import MAX_CHANNELS, Config
from appliance.dsp.artefacts import ArtefactGate
from appliance.sensors.chain import Chain
from appliance.sources.base import with_gaps_filled
from appliance.storage.readers import SignalFile, open_signal
from appliance.storage.sessions import trained_in
from appliance.stream import Grade, name_key

_FEWEST_TO_AVERAGE_S = 4
_ECG = re.compile(r"(?<![a-z])e[ck]g", re.I)


class Measurements:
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
        self.sites = [SiteTallies(name, self.rate_hz, self.length, stretches) for name in names]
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

    def _trained_site(self) -> SiteTallies:
        wanted = [name_key(name) for name in self.trained.sites[:1]] if self.trained else []
        return next((site for site in self.sites if name_key(site.name) in wanted), self.sites[0])

    def _first_good_site(self) -> SiteTallies:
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
