"""Live outputs: whatever else, besides the sound and the card, hangs off the side of the loop."""

from collections.abc import Iterator
from typing import Protocol

from appliance.config.schema import Config
from appliance.runtime.clock import SampleClock
from appliance.runtime.loop import Loop, Step
from appliance.stream import Annotation


class Output(Protocol):
    """Never waits, and never raises into the loop."""

    name: str

    def put(self, step: Step) -> None:
        """With the step's own annotations."""

    def annotate(self, annotation: Annotation) -> None:
        """A marker from outside the loop. For any thread."""

    def close(self) -> None: ...

    def figures(self) -> dict[str, object]: ...


def open_outputs(config: Config, loop: Loop, clock: SampleClock) -> Iterator[Output]:
    yield from ()
