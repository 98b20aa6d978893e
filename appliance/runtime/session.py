"""One run: takes a source through the loop to the sound and the card, until it ends or is stopped."""

import contextlib
import logging
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import msgspec

from appliance.audio.speaker import Speaker
from appliance.audio.voices import check_voice
from appliance.config.modes import MODES
from appliance.config.protocol import with_sound
from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.modes.kiosk import Kiosk
from appliance.runtime.backfill import BackfillRecorder
from appliance.runtime.clock import SampleClock
from appliance.runtime.kiosk import count_visitors
from appliance.runtime.loop import Loop, Step
from appliance.runtime.mode_catalog import study_warning
from appliance.runtime.outputs import OpenRadio
from appliance.runtime.parts import PartOpener
from appliance.runtime.problem_history import ProblemHistory
from appliance.runtime.problems import Kind, Problems, present
from appliance.runtime.recorder import Recorder
from appliance.runtime.sound import WavSound
from appliance.runtime.timing import Timing
from appliance.runtime.trigger import TRIGGER
from appliance.sources.base import Source, block_s, limited, paced, with_gaps_filled
from appliance.sources.headset import HeadsetSource
from appliance.sources.radio import RadioSource
from appliance.sources.replay import is_derived
from appliance.stream import CHANGES, Annotation, Block

log = logging.getLogger(__name__)

STALLED_S = 5.0
LONGEST_PAUSES_S = 3600.0
"""Pauses lengthen a run by no more than this, so that one that is forgotten still ends."""
_STIMULI = ("standard", "rare")
_RECENT_S = 2.0
_NOTE_PROBLEMS_EVERY_S = 0.5
_SWITCH_S = 0.0005  # How long the loop or the radio may wait for the interpreter.


class Session:
    """Building one checks the settings and makes the folder. `run` must follow, and closes everything."""

    def __init__(
        self,
        config: Config,
        source: Source,
        clock: SampleClock | None = None,
        *,
        continues: str | None = None,
        lot: str | None = None,
        open_radio: OpenRadio | None = None,
        spare_place: Path | None = None,
        tolerant: bool = False,
    ) -> None:
        """A `tolerant` session goes on without a part that cannot be opened, and names it as a problem."""
        self.config = config
        self.source = source
        self.loop = Loop(config, source.rate_hz, source.channels, lot)
        self._block_s = block_s(config)
        self.latest: Step | None = None
        self.recent: deque[Step] = deque(maxlen=round(_RECENT_S / self._block_s))
        self.last_marker = ""
        self.error: Exception | None = None
        """Why the run ended early, if it did."""
        self.last_block_s = time.monotonic()
        self.is_closing = False
        self.history = ProblemHistory()
        self.unit_problems: Problems = {}
        """The supervisor sets these, so that the folder keeps them too."""
        self.volume, self.voice = config.audio.volume, self.loop.mode.voice
        self._changing = threading.Lock()
        self._clock = clock or SampleClock(source.rate_hz)
        self._timing = Timing()
        self._is_blind = MODES[config.run.mode].uses_protocol and bool(config.feedback.blind)
        self._baseline_timing: dict[str, object] | None = None
        """All that a blind run tells of its timing. From then on the sound's cost depends on the arm."""
        self._study_warning = study_warning(config)
        if self._study_warning:
            log.warning("%s", self._study_warning)
        self._noted_s = 0.0
        self._has_stimuli = False
        self._keeps_signal = self.loop.mode.keeps_signal and source.may_be_kept
        places = [Path(config.run.out), *filter(None, [spare_place])]
        if isinstance(self.loop.mode, Kiosk):
            self.loop.mode.earlier_visitors = count_visitors(places, config.run)
        make = partial(BackfillRecorder, config, source) if isinstance(source, RadioSource) else Recorder
        with contextlib.ExitStack() as parts:
            opener = PartOpener(config, self.loop, self._clock, source.delay_s, parts, tolerant=tolerant)
            self.sound, self.trigger = opener.sound(), opener.trigger()
            self.outputs = opener.outputs(open_radio)
            self.cues = opener.cues(self.sound, places[::-1], continues, lot, self._annotate)
            self._left_out = opener.left_out
            self.recorder: Recorder = make(
                places,
                self.loop,
                self._figures,
                blocking=config.run.fast,
                block_s=self._block_s,
                keeps_signal=self._keeps_signal,
                continues=continues,
                # A wearable whose card is full can still transmit.
                tolerated=(InputError, RunError) if tolerant else (RunError,) if open_radio else (),
            )
            self._parts = parts.pop_all()

    @property
    def elapsed_s(self) -> float:
        return self.latest.frame.end / self.loop.rate_hz if self.latest else 0.0

    @property
    def paused_s(self) -> float:
        """What pauses add to the run's duration."""
        return min(self.loop.mode.paused_samples / self.loop.rate_hz, LONGEST_PAUSES_S)

    @property
    def silent_s(self) -> float:
        """How long a loop that should be turning has not."""
        return 0.0 if self.is_closing else time.monotonic() - self.last_block_s

    @property
    def is_recording(self) -> bool:
        """Whether samples are coming, and are being kept."""
        is_sampling = self.latest and not (self.is_closing or self.source.problem)
        return bool(is_sampling) and self.silent_s < STALLED_S and self.recorder.is_keeping

    def problems(self) -> Problems:
        """For any thread."""
        has_stalled = self.latest and self.silent_s >= STALLED_S
        source = self.source.problem or ("The source has stopped giving samples." if has_stalled else None)
        found = self._left_out | self.recorder.problems() | present({Kind.STUDY: self._study_warning})
        sound = self.sound.problem or (self.cues.problem if self.cues else None)
        for output in self.outputs:
            found |= output.problems()
        return present({Kind.SOURCE: source, Kind.SOUND: sound}) | found

    def run(self, stop: threading.Event) -> None:
        """Whatever ends it, the recording is left whole."""
        sys.setswitchinterval(_SWITCH_S)
        delivered, self.last_block_s = self.source.blocks(), time.monotonic()
        try:
            for block in self._timed(delivered):
                self.last_block_s = now_s = time.monotonic()
                if block.samples_uv.shape[1]:
                    self._step(block)
                else:
                    for annotation in self.loop.outside_markers(block):
                        self._annotate(annotation)
                    self._hold_reward()
                if self.source.problem or now_s - self._noted_s >= _NOTE_PROBLEMS_EVERY_S:
                    self._noted_s = now_s
                    self._note_problems()
                if stop.is_set():
                    break
        except Exception as error:
            self.error = error
            raise
        finally:
            self.is_closing = True
            with contextlib.ExitStack() as closing:
                closing.callback(self._close_recording)
                closing.push(self._parts)
                closing.callback(delivered.close)
                self._note_problems()

    def mark(self, text: str) -> float:
        """Put a marker on the sample being taken now. Gives its time in the folder. For any thread."""
        text = f"marker {text}" if is_derived(text) else text  # Or it would be read back as a phase.
        self._mark(index := self._index_now(), text)
        part = self.recorder.part
        return (index - (part.first_sample if part else 0)) / self.loop.rate_hz

    def change(self, volume: float | None, sound: str | None, reward_rate: float | None) -> None:
        """Change whichever are given, or none of them if one is refused. For any thread."""
        with self._changing:
            voice = None
            if sound is not None:
                if not self.voice:
                    raise InputError(f"The {self.config.run.mode} mode has no sound to choose.")
                check_voice(voice := with_sound(self.voice, sound, "the request"))
            if reward_rate is not None:
                self.loop.mode.set_reward_rate(reward_rate)
            self.volume, self.voice = self.volume if volume is None else volume, voice or self.voice
            self.sound.change(self.volume, voice)
            for text, value in zip(CHANGES, (volume, sound, reward_rate), strict=True):
                if value is not None:
                    self._annotate(Annotation(self._index_now(), f"{text}{value}"))

    def result(self) -> dict[str, object]:
        part = self.recorder.part
        return {
            "folder": part and part.folder,
            "folders": self.recorder.folders,
            "duration_s": self.elapsed_s,
            "continues": part and part.continues,
            **self._figures(0),
        }

    def _figures(self, first_sample: int) -> dict[str, object]:
        mode = self.loop.mode
        return {
            "config": msgspec.to_builtins(self.config),
            "ended_by": str(self.error) if self.error else None,
            "problems": self.history.figures(first_sample / self.loop.rate_hz),
            "source": self.source.figures(),
            "outputs": {output.name: output.figures() for output in self.outputs},
            "mains_hz": self.loop.chain.mains_hz,
            # Another mode's figures, such as an average response, would be a kiosk's EEG after all.
            self.config.run.mode: mode.figures() if self._keeps_signal == mode.keeps_signal else None,
            **({"cues": self.cues.figures()} if self.cues else {}),
            **self._clock.figures(first_sample),
            "timing": self._baseline_timing or self._timing_figures(),
        }

    def _timing_figures(self) -> dict[str, object]:
        return {
            "sensor_delay_s": self.loop.chain.sensor.delay_samples / self.loop.rate_hz,
            **self._timing.figures(),
            "sound": self.sound.figures(),
        }

    def _hold_reward(self) -> None:
        """A speaker drops a reward that is half a second old, which would chop it between long bursts."""
        source, step = self.source, self.latest
        is_waiting = isinstance(source, HeadsetSource) and source.is_between_bursts
        if is_waiting and step and isinstance(self.sound, Speaker):
            self.sound.play(step.reward)

    def _note_problems(self) -> None:
        failure = {Kind.RUN: str(self.error)} if self.error else {}
        if self.history.update(self.problems() | failure, self.unit_problems, self.elapsed_s):
            self.recorder.has_news = True

    def _close_recording(self) -> None:
        tail = None
        try:
            if self.cues:
                self.cues.mark_played()
            tail = self.loop.chain.flush(self.latest.frame) if self.latest else None
            for annotation in self.loop.mode.finish(self.latest.frame.end if self.latest else 0):
                self._annotate(annotation)
        finally:  # Whatever broke the loop may break these too.
            self.recorder.close(tail)
            if not self.latest and self.recorder.folder:
                # Retries on dead hardware, or a stop while a headset is sought, must not litter the card.
                shutil.rmtree(self.recorder.folder, ignore_errors=True)

    def _index_now(self) -> int:
        if self.config.run.fast:
            return self.latest.frame.end if self.latest else 0
        return self._index_at(self._clock.now_s())

    def _index_at(self, monotonic_s: float) -> int:
        return self._clock.index_at(monotonic_s + self.source.delay_s)

    def _mark(self, index: int, text: str) -> None:
        self._annotate(Annotation(index, text))
        self.loop.mode.marked(Annotation(index, text))
        self.last_marker = text

    def _mark_stimuli(self, step: Step) -> None:
        """A tone is marked only if it was played: on a device when it reached the DAC, else on its sample."""
        config = self.config
        tones = [(cue, self._index_at(dac_s + config.oddball.offset_s)) for cue, dac_s in self.sound.played()]
        for cue, index in step.cues if config.run.fast or isinstance(self.sound, WavSound) else tones:
            if cue in _STIMULI:
                self._mark(index, cue)

    def _annotate(self, annotation: Annotation) -> None:
        self.recorder.annotate(annotation)
        for output in self.outputs:
            output.annotate(annotation)

    def _timed(self, delivered: Iterator[Block]) -> Iterator[Block]:
        blocks = with_gaps_filled(delivered)
        if duration_s := self.config.run.duration_s:
            rate_hz = self.loop.rate_hz
            blocks = limited(
                blocks, max(1, round(duration_s * rate_hz)), lambda: round(self.paused_s * rate_hz)
            )
        if self.config.run.fast or self.source.live:
            return blocks
        return paced(blocks, self.loop.rate_hz, self._block_s)

    def _step(self, block: Block) -> None:
        """This runs after each sleep, with cold caches, where every call that it avoids counts."""
        began_s = time.perf_counter()
        if cues := self.cues:
            block = cues.prepare(block)
        step = self.loop.process(block)
        if cues:
            cues.play()
        if self._is_blind and not self._baseline_timing and self.loop.mode.phase == "training":
            self._baseline_timing = self._timing_figures()
        for cue, index in step.cues:
            self.sound.cue(cue, index)
            self._has_stimuli |= cue in _STIMULI
            if cue in ("contact", "done"):  # A kiosk's count has grown, and a power cut must not lose that.
                self.recorder.has_news = True
        self.sound.play(step.reward)
        self._timing.add(time.perf_counter() - began_s)
        end, is_live = block.start + len(step.reward), not self.config.run.fast
        if self.latest is None:
            origin_s, ago_s = self.source.origin_s, end / self.loop.rate_hz if is_live else 0.0
            self.recorder.begin(ago_s if origin_s is None else self._clock.now_s() - origin_s)
        self.latest = step
        self.recorder.put(step)
        for annotation in block.annotations:
            self.loop.mode.marked(annotation)
            self.last_marker = self.last_marker if annotation.length else annotation.text
        if is_live:
            self.recent.append(step)
            self._clock.arrived(end, self.source.origin_s)
        if self._has_stimuli:
            self._mark_stimuli(step)
        if self.trigger:
            for edge_s in self.trigger.times_s():
                self._mark(self._index_at(edge_s), TRIGGER)
        for output in self.outputs:
            output.put(step)
