"""Opens the parts that a run can do without: the sound, the trigger pin, the outputs and a night's cues."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.modes.sleep import Sleep
from appliance.runtime.clock import SampleClock
from appliance.runtime.cue_output import CueOutput
from appliance.runtime.cue_plan import plan_night
from appliance.runtime.loop import Loop
from appliance.runtime.outputs import OUTPUTS, OpenRadio, Output
from appliance.runtime.problems import Kind, Problems
from appliance.runtime.sound import Silence, Sound, open_sound
from appliance.runtime.trigger import Trigger, open_trigger
from appliance.stream import Annotation
from drivers.board import DeviceError

log = logging.getLogger(__name__)


class PartOpener:
    """A part that fails to open is left out. A wrong setting raises InputError, unless it is `tolerant`."""

    def __init__(
        self,
        config: Config,
        loop: Loop,
        clock: SampleClock,
        source_delay_s: float,
        closing: contextlib.ExitStack,
        *,
        tolerant: bool,
    ) -> None:
        """`closing` is given each part that opens."""
        self.left_out: Problems = {}
        self._config, self._loop, self._clock = config, loop, clock
        self._source_delay_s, self._closing, self._tolerant = source_delay_s, closing, tolerant
        # The outputs close last, so that a slow one does not hold up the end of the sound.
        self._closing_last = closing.enter_context(contextlib.ExitStack())

    def sound(self) -> Sound:
        with self._optional(Kind.SOUND):
            if self._loop.mode.makes_sound:
                sound = open_sound(self._config, self._loop.rate_hz, self._loop.mode.voice)
                self._closing.callback(sound.close)
                return sound
        return Silence()

    def trigger(self) -> Trigger | None:
        with self._optional(Kind.PINS):
            if trigger := open_trigger(self._config):
                self._closing.callback(trigger.close)
                return trigger
        return None

    def outputs(self, open_radio: OpenRadio | None) -> list[Output]:
        outputs = []
        for row in OUTPUTS:
            with self._optional(row.problem):
                if row.is_on(self._config):
                    outputs.append(row.open(self._config, self._loop, self._clock, self._source_delay_s))
                    self._closing_last.callback(outputs[-1].close)
        if open_radio:
            outputs.append(open_radio(self._config, self._loop))
            self._closing_last.callback(outputs[-1].close)
        return outputs

    def cues(
        self,
        sound: Sound,
        places: list[Path],
        continues: str | None,
        lot: str | None,
        annotate: Callable[[Annotation], None],
    ) -> CueOutput | None:
        config, loop = self._config, self._loop
        with self._optional(Kind.STUDY if config.sleep.blind else Kind.SOUND):
            if isinstance(loop.mode, Sleep) and (timer := loop.mode.cue_timer):
                return CueOutput(
                    config,
                    loop,
                    timer,
                    plan_night(config, places, continues, lot),
                    sound,
                    self._clock,
                    source_delay_s=self._source_delay_s,
                    lot=lot,
                    annotate=annotate,
                )
        return None

    @contextlib.contextmanager
    def _optional(self, kind: Kind) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError, DeviceError) as error:
            if isinstance(error, InputError) and not self._tolerant:
                raise
            self.left_out[kind] = f"{error} The run goes on without it."
            log.warning("%s", self.left_out[kind])
