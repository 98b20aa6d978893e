"""What a live output must do, and which ones the config asks for."""

import logging
from collections.abc import Iterator
from typing import Protocol

from appliance.config.schema import Config
from appliance.errors import RunError
from appliance.runtime.clock import SampleClock
from appliance.runtime.loop import Loop, Step
from appliance.runtime.lsl_output import LslOutput
from appliance.runtime.serial_output import SerialOutput
from appliance.stream import Annotation

log = logging.getLogger(__name__)


class Output(Protocol):
    """Never waits, and never raises into the loop."""

    name: str

    def put(self, step: Step) -> None:
        """With the step's own annotations."""

    def annotate(self, annotation: Annotation) -> None:
        """A marker from outside the loop. For any thread."""

    def close(self) -> None: ...

    def figures(self) -> dict[str, object]: ...


def open_outputs(
    config: Config, loop: Loop, clock: SampleClock, source_delay_s: float = 0.0
) -> Iterator[Output]:
    if config.serial.port:
        yield SerialOutput(config.serial.port, config.serial.format, loop)
    if config.lsl.enabled:
        try:
            yield LslOutput(config, loop, clock, source_delay_s)
        except RunError as error:
            log.warning("The run goes on without LSL: %s", error)
