"""The table of live outputs: whatever hangs off the side of the loop, besides the sound and the card."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from msgspec.structs import replace

from appliance.config.schema import Config
from appliance.link.lsl import check_library
from appliance.link.serial_port import check_port
from appliance.runtime.clock import SampleClock
from appliance.runtime.loop import Loop, Step
from appliance.runtime.lsl_output import LslOutput
from appliance.runtime.problems import Kind, Problems
from appliance.runtime.serial_output import SerialOutput
from appliance.stream import Annotation


class Output(Protocol):
    """An output never waits, and never raises into the loop."""

    name: str

    def put(self, step: Step) -> None:
        """Take a step, with its own annotations."""

    def annotate(self, annotation: Annotation) -> None:
        """Take a marker from outside the loop. For any thread."""

    def problems(self) -> Problems: ...

    def close(self) -> None: ...

    def figures(self) -> dict[str, object]: ...


OpenRadio = Callable[[Config, Loop], Output]


class OutputKind(NamedTuple):
    problem: Kind
    is_on: Callable[[Config], bool]
    open: Callable[[Config, Loop, SampleClock, float], Output]
    """The last argument is the source's delay in seconds. It raises InputError or RunError."""
    check: Callable[[Config], str | None]
    """What `doctor` finds missing. It opens nothing, since a run may be using the output."""
    for_other_wearable: Callable[[Config, int], Config]
    """The settings for a wearable that a base records but does not follow."""


OUTPUTS = (
    OutputKind(
        Kind.SERIAL,
        lambda config: config.serial.port is not None,
        lambda config, loop, *_: SerialOutput(config.serial, loop),
        lambda config: check_port(Path(str(config.serial.port))),
        lambda config, _: replace(config, serial=replace(config.serial, port=None)),
    ),
    OutputKind(
        Kind.LSL,
        lambda config: config.lsl.enabled,
        LslOutput,
        lambda _: check_library(),
        lambda config, n: replace(config, lsl=replace(config.lsl, name=f"{config.lsl.name[:98]} {n}")),
    ),
)
