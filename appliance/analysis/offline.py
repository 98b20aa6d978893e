"""A stored signal taken through the live chain, for the commands that work on files."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from appliance.analysis.spans import Spans, is_loss, loss_texts
from appliance.analysis.whole import Whole, bridged, check_size, read_whole
from appliance.config.schema import Config
from appliance.dsp.beats import BeatFinder
from appliance.dsp.envelope import Envelope
from appliance.dsp.guard import BRIDGED_S
from appliance.errors import InputError
from appliance.sensors.base import Reading
from appliance.sensors.chain import Chain
from appliance.sensors.two_part.spectral import spectral, windowed
from appliance.sources.base import with_gaps_filled
from appliance.sources.replay import Replay
from appliance.stream import Annotation, Block, Flags, Frame, Grade, Samples

_SETTLING_S = 1.0  # A span that is over by then is only the sensor starting, and is passed over.


class Offline:
    """Good for one pass. `progress` is told the share done."""

    def __init__(
        self,
        path: Path,
        config: Config,
        default_count: int | None = None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._replay = Replay(path, config, None if config.input.reference else default_count)
        self.file, self.rate_hz = self._replay.file, self._replay.rate_hz
        self.chain = Chain(config, self.rate_hz, self.file.channels)
        self.annotations: list[Annotation] = []
        """Those met so far."""
        self._config = config
        self._progress = progress

    def frames(self) -> Iterator[Frame]:
        """The frames as the loop has them. A site is also off where the file's spans say so."""
        losses: list[Annotation] = []
        for block in with_gaps_filled(self.file.blocks()):
            self.annotations += self._replay.without_derived(block).annotations
            # Scalp µV no longer show what the sensor knew of its contact. A sensor's own output still does.
            if self._config.run.sensor == "direct":
                losses += filter(is_loss, block.annotations)
                since = max(block.start, _SETTLING_S * self.rate_hz)
                losses = [note for note in losses if note.start + note.length > since]
            frame = self.chain.process(block, self._marked_grade(block, losses) if losses else None)
            self._progress(frame.end / self.file.length)
            yield frame

    def aligned(self) -> Iterator[Reading]:
        """With the sensor's delay taken out: as long as the input, and in step with it."""
        for frame in self._frames_and_tail():
            skip = max(0, self.chain.sensor.delay_samples - frame.start)
            eeg_uv, contact = (np.ascontiguousarray(a[:, skip:]) for a in (frame.eeg_uv, frame.contact))
            yield Reading(eeg_uv, frame.grade[:, skip:], contact)

    def whole(self) -> Whole:
        """All of it at once, in step with the input, with NaN where a site was off."""
        check_size(self.file.length, len(self.chain.sites))
        eeg_uv = np.hstack([np.where(grade == Grade.OFF, np.nan, uv) for uv, grade, _ in self.aligned()])
        return Whole(eeg_uv, self.rate_hz, self.chain.sites, self.annotations)

    def envelope(
        self, band_hz: tuple[float, float], delay_s: float, stop_hz: tuple[float, float] | None
    ) -> Iterator[Samples]:
        """The first site's envelope, as it drives the feedback."""
        follower = Envelope(self.rate_hz, band_hz, delay_s, stop_hz)
        return (follower.process(frame.eeg_uv[0]) for frame in self.frames())

    def beats_s(self) -> list[float]:
        """Of the first site."""
        finder = BeatFinder(self.rate_hz)
        found = (
            beat
            for reading in self.aligned()
            for beat, _ in finder.process(reading.eeg_uv[0], reading.grade[0])
        )
        return [beat / self.rate_hz for beat in found]

    def by_thesis(self, method: str) -> Iterator[Samples]:
        """The two-part sensor's `spectral` or `windowed` method, with no cleaning."""
        config = self._config
        if config.run.sensor != "two-part" or config.input.reference or config.input.bipolar:
            raise InputError(f"--method {method} needs --sensor two-part, and no re-referencing.")
        raw_uv = bridged(read_whole(self.file).samples_uv)
        eeg_uv = {"spectral": spectral, "windowed": windowed}[method](raw_uv, self.rate_hz, config.two_part)
        yield from np.array_split(eeg_uv, 1 + self.file.length // 4096, axis=1)

    def _marked_grade(self, block: Block, losses: list[Annotation]) -> Flags:
        bridged_samples = round(BRIDGED_S * self.rate_hz)
        grade = np.zeros(block.samples_uv.shape, np.uint8)
        for channel, row in zip(self.file.channels, grade, strict=True):
            texts = loss_texts(channel.name)
            spans = Spans((start, start + length) for start, text, length in losses if text in texts)
            row[spans.longer_than(bridged_samples).cover(block.start, block.start + len(row))] = Grade.OFF
        return grade

    def _frames_and_tail(self) -> Iterator[Frame]:
        last = None
        for last in self.frames():
            yield last
        if last:
            yield self.chain.flush(last)
