"""What the loop needs from a mode."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct

from appliance.config import protocol
from appliance.config.schema import Config
from appliance.config.sound import Voice
from appliance.dsp.slow_waves import ChainResponse
from appliance.errors import InputError
from appliance.stream import EEG_RANGE_UV, Annotation, Channel, Cue, Frame, Samples, Site

FEEDBACK_TRACES = (
    Channel("Envelope", 0, EEG_RANGE_UV, digital_min=0),
    Channel("Reward", 0, 1, digital_min=0, unit=""),
)


class Training(NamedTuple):
    """What was read from files for a mode that uses a protocol."""

    protocol: protocol.Protocol
    sham: Samples | None = None
    """Rewards to play round and round. Both arms of a blind study get them, so that both do the same work."""
    is_sham: bool = False
    seal: dict[str, str] | None = None
    """With a seal, only that is told of the condition."""


class Setup(NamedTuple):
    """What each mode's `make` is given."""

    config: Config
    rate_hz: float
    delay_samples: int
    """The sensor's delay, by which the EEG in a frame is late."""
    training: Training | None
    sites: Sequence[Site]
    response: ChainResponse | None = None
    """What the sensor and the filters have done to the EEG, apart from that delay."""


class Response(Struct, gc=False):
    traces: Samples
    """(trace, sample), for the recording."""
    reward: Samples
    """From 0 to 1 for each sample, or SILENT, for the sound."""
    annotations: tuple[Annotation, ...] = ()
    cues: tuple[tuple[Cue, int], ...] = ()
    """Each with its sample index, which lies in this frame."""


class Mode(Protocol):
    phase: str
    traces: tuple[Channel, ...] = ()
    makes_sound: bool = False
    voice: Voice | None = None
    """What follows the reward. A mode that only plays cues has none."""
    keeps_signal: bool = True
    watched_rows: tuple[int, ...] = (0,)
    """The sites whose contact matters to it."""
    paused_samples: int = 0
    is_sleep_light: bool = False
    """Whether an alarm may ring early."""

    def process(self, frame: Frame) -> Response: ...

    def marks_itself(self, marker: Annotation) -> bool:
        """Whether it makes such a marker, which a wearable or a recording in the same mode brings too."""
        return False

    def marked(self, annotation: Annotation) -> None:
        """A marker from outside the mode. Any thread may tell."""
        return

    def new_baseline(self) -> None:
        """Take another baseline from the next block on. Any thread may ask."""
        raise InputError("Only feedback takes a new baseline.")

    def pause(self, is_paused: bool) -> None:
        """Fall silent, or go on, from the next block. Any thread may ask."""
        raise InputError("Only feedback can be paused.")

    def set_reward_rate(self, reward_rate: float) -> None:
        """Aim for this share of reward from the next block on. Any thread may ask."""
        raise InputError("Only feedback has a reward rate.")

    def finish(self, end: int) -> list[Annotation]:
        """The spans that are still open when the run ends."""
        return []

    def view(self) -> dict[str, object]:
        """What a screen should show just now. Any thread may ask."""
        return {}

    def figures(self) -> dict[str, object]:
        """What the recording should keep of the mode's state. Any thread may ask."""
        return {}
