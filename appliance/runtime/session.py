"""One run: takes a source through the loop to the sound and the card, until it ends or is stopped."""

import contextlib
import shutil
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import msgspec

from appliance.config.schema import Config
from appliance.runtime.backfill import BackfillRecorder
from appliance.runtime.clock import SampleClock
from appliance.runtime.loop import Loop, Step
from appliance.runtime.outputs import Output, open_outputs
from appliance.runtime.recorder import Recorder
from appliance.runtime.sound import Silence, Sound, open_sound
from appliance.runtime.timing import Timing
from appliance.runtime.trigger import TRIGGER, open_trigger
from appliance.sources.base import LIVE_BLOCK_S, Source, limited, paced, with_gaps_filled
from appliance.sources.radio import RadioSource
from appliance.sources.replay import is_derived
from appliance.stream import Annotation, Block

_STIMULI = ("standard", "rare")
_RECENT_S = 2.0
_SWITCH_S = 0.0005  # How long the sound or a converter with no FIFO may wait for the interpreter.


class Session:
    """Building one checks the settings and makes the folder. `run` must follow, and closes everything."""

    def __init__(
        self,
        config: Config,
        source: Source,
        clock: SampleClock | None = None,
        continues: str | None = None,
        open_radio: Callable[[Config, Loop], Output] | None = None,
    ) -> None:
        self.config = config
        self.loop = Loop(config, source.rate_hz, source.channels)
        self.latest: Step | None = None
        self.recent: deque[Step] = deque(maxlen=round(_RECENT_S / LIVE_BLOCK_S))
        self.last_marker = ""
        self.error: Exception | None = None
        """Why the run ended early, if it did."""
        self.ended = threading.Event()
        self.last_block_s = time.monotonic()
        """When the loop last went round."""
        self.source = source
        self._continues = continues and Path(continues).name
        self._clock = clock or SampleClock(source.rate_hz)
        self._timing = Timing()
        with contextlib.ExitStack() as undo:
            self.sound: Sound = (
                open_sound(config, source.rate_hz, self.loop.mode.voice)
                if self.loop.mode.makes_sound
                else Silence()
            )
            undo.callback(self.sound.close)
            self.trigger = open_trigger(config)
            undo.callback(self._close_trigger)
            self.outputs: list[Output] = []
            for output in open_outputs(config, self.loop, self._clock, source.delay_s):
                undo.callback(output.close)
                self.outputs.append(output)
            if open_radio:
                self.outputs.append(open_radio(config, self.loop))
            self.recorder = (
                BackfillRecorder(config, self.loop, source, self.figures)
                if isinstance(source, RadioSource)
                else Recorder(Path(config.run.out), self.loop, self.figures, blocking=config.run.fast)
            )
            undo.pop_all()

    @property
    def elapsed_s(self) -> float:
        return self.latest.frame.end / self.loop.rate_hz if self.latest else 0.0

    def run(self, stop: threading.Event) -> None:
        """Whatever ends it, the recording is left whole."""
        sys.setswitchinterval(_SWITCH_S)
        delivered = self.source.blocks()
        try:
            for block in self._timed(delivered):
                self.last_block_s = time.monotonic()
                if block.samples_uv.shape[1]:
                    self._step(block)
                else:
                    for annotation in block.annotations:
                        self._annotate(annotation)
                if stop.is_set():
                    break
        except Exception as error:
            self.error = error
            raise
        finally:
            with contextlib.ExitStack() as closing:
                closing.callback(self.ended.set)
                closing.callback(self._close_recording)
                for output in self.outputs:
                    closing.callback(output.close)
                closing.callback(self._close_trigger)
                closing.callback(self.sound.close)
                delivered.close()

    def _close_trigger(self) -> None:
        if self.trigger:
            self.trigger.close()

    def _close_recording(self) -> None:
        tail = None
        try:
            tail = self.loop.chain.flush(self.latest.frame) if self.latest else None
            for annotation in self.loop.mode.finish(self.latest.frame.end if self.latest else 0):
                self._annotate(annotation)
        finally:  # Whatever broke the loop may break these too.
            self.recorder.close(tail)
            if self.error and not self.latest:  # Retries on dead hardware must not litter the card.
                shutil.rmtree(self.recorder.folder, ignore_errors=True)

    def mark(self, text: str) -> float:
        """Put a marker on the sample being taken now, and give its time. For any thread."""
        text = f"marker {text}" if is_derived(text) else text  # Or it would be read back as a phase.
        if self.config.run.fast:
            index = self.latest.frame.end if self.latest else 0
        else:
            index = self._index_at(self._clock.now_s())
        self._mark(index, text)
        return index / self.loop.rate_hz

    def result(self) -> dict[str, object]:
        return {"folder": self.recorder.folder, "duration_s": self.elapsed_s, **self.figures()}

    def figures(self) -> dict[str, object]:
        return {
            "config": msgspec.to_builtins(self.config),
            "continues": self._continues,
            "ended_by": str(self.error) if self.error else None,
            "source": self.source.figures(),
            "outputs": {output.name: output.figures() for output in self.outputs},
            "mains_hz": self.loop.chain.mains_hz,
            self.config.run.mode: self.loop.mode.figures(),
            **self._clock.figures(),
            "timing": {
                "sensor_delay_s": self.loop.chain.sensor.delay_samples / self.loop.rate_hz,
                **self._timing.figures(),
                "sound": self.sound.figures(),
            },
        }

    def _index_at(self, monotonic_s: float) -> int:
        return self._clock.index_at(monotonic_s + self.source.delay_s)

    def _mark(self, index: int, text: str) -> None:
        self._annotate(Annotation(index, text))
        self.loop.mode.marked(Annotation(index, text))
        self.last_marker = text

    def _mark_stimuli(self, step: Step) -> None:
        """A tone on a device is marked when it reached the DAC; in a file, it lies on its own sample."""
        offset_s = self.config.oddball.offset_s
        tones = [(cue, self._index_at(dac_s + offset_s)) for cue, dac_s in self.sound.played()]
        for cue, index in tones if self.config.audio.is_device and not self.config.run.fast else step.cues:
            if cue in _STIMULI:
                self._mark(index, cue)
        for edge_s in self.trigger.times_s() if self.trigger else ():
            self._mark(self._index_at(edge_s), TRIGGER)

    def _annotate(self, annotation: Annotation) -> None:
        self.recorder.annotate(annotation)
        for output in self.outputs:
            output.annotate(annotation)

    def _timed(self, delivered: Iterator[Block]) -> Iterator[Block]:
        blocks = with_gaps_filled(delivered)
        if self.config.run.duration_s:
            blocks = limited(blocks, max(1, round(self.config.run.duration_s * self.loop.rate_hz)))
        return blocks if self.config.run.fast or self.source.live else paced(blocks, self.loop.rate_hz)

    def _step(self, block: Block) -> None:
        began_s = time.perf_counter()
        step = self.loop.process(block)
        for cue, index in step.cues:
            self.sound.cue(cue, index)
        self.sound.play(step.reward)
        self._timing.add(time.perf_counter() - began_s)
        if self.latest is None:
            taken_s = 0.0 if self.config.run.fast else step.frame.end / self.loop.rate_hz
            self.recorder.begin(datetime.now().astimezone() - timedelta(seconds=taken_s))
        self.latest = step
        if not self.config.run.fast:
            self.recent.append(step)
        self.recorder.put(step)
        for annotation in block.annotations:
            self.loop.mode.marked(annotation)
            self.last_marker = self.last_marker if annotation.length else annotation.text
        if not self.config.run.fast:
            self._clock.arrived(step.frame.end)
        self._mark_stimuli(step)
        for output in self.outputs:
            output.put(step)
