"""What the loop needs from a mode."""

from typing import NamedTuple, Protocol

from appliance.stream import Annotation, Channel, Frame, Samples


class Response(NamedTuple):
    traces: Samples
    """(trace, sample), for the recording."""
    reward: Samples
    """From 0 to 1 for each sample, for the sound."""
    annotations: tuple[Annotation, ...] = ()


class Mode(Protocol):
    traces: tuple[Channel, ...]
    makes_sound: bool
    phase: str

    def process(self, frame: Frame) -> Response: ...

    def figures(self) -> dict[str, object]:
        """What the recording should keep of the mode's state."""
