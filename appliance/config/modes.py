"""The table of modes. Each row names a file in `appliance/modes/`, whose `make` builds the mode."""

import math
from typing import TYPE_CHECKING, Literal, NamedTuple


class ModeKind(NamedTuple):
    description: str
    uses_protocol: bool = False
    is_silent: bool = False
    """It plays nothing, so it has no need of a short delay."""
    is_night: bool = False
    """The LED goes dark and the cues fall silent, and the report has sleep stages."""
    is_attended: bool = False
    """Someone sits through it, so a restart of the service ends it."""
    longest_break_s: float = math.inf
    """After a longer break, a run is not resumed."""
    usual_length_s: float = 0.0
    """What the card and the battery should last for, when a run has no duration."""


MODES = {
    "feedback": ModeKind(
        "Hear a rhythm of your own, and learn to change it.",
        uses_protocol=True,
        is_attended=True,
        longest_break_s=15 * 60,
    ),
    "record": ModeKind("Record in silence.", is_silent=True),
    "sleep": ModeKind(
        "Record a night, dark and silent, and see its stages in the morning.",
        is_silent=True,
        is_night=True,
        longest_break_s=4 * 3600,
        usual_length_s=9 * 3600,
    ),
    "kiosk": ModeKind("A short alpha game for one visitor after another."),
    "oddball": ModeKind(
        "Play tones, a few of them high. Count those, and see the response to them.",
        is_attended=True,
        longest_break_s=15 * 60,
    ),
}

if TYPE_CHECKING:  # mypy cannot make a type from a table.
    ModeName = str
    BootMode = str
else:
    ModeName = Literal[*MODES]
    BootMode = Literal[*MODES, "none"]
