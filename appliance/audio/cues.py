"""The short sounds, each a few pure notes in a row. Good news rises, and bad news is low or falls."""

from typing import NamedTuple

from appliance.stream import Cue


class Note(NamedTuple):
    hz: float
    length_s: float
    rise_s: float
    fall_s: float


def _plucked(length_s: float, *pitches_hz: float) -> tuple[Note, ...]:
    """For what has happened."""
    return tuple(Note(hz, length_s, 0.01, length_s - 0.01) for hz in pitches_hz)


def _held(length_s: float, *pitches_hz: float) -> tuple[Note, ...]:
    """For what needs attention."""
    return tuple(Note(hz, length_s, 0.02, 0.04) for hz in pitches_hz)


def _breathed(length_s: float, *pitches_hz: float) -> tuple[Note, ...]:
    """For someone who may have their eyes closed."""
    return tuple(Note(hz, length_s, 0.3 * length_s, 0.7 * length_s) for hz in pitches_hz)


NOTES: dict[Cue, tuple[Note, ...]] = {
    "start": _plucked(0.14, 523, 659, 784),
    "stop": _plucked(0.14, 784, 659, 523),
    "marker": _plucked(0.06, 1568, 1568),
    "count": _held(0.12, 880),
    "contact": _plucked(0.16, 587, 1175),
    "contact lost": _held(0.18, 1175, 587),
    "battery": _held(0.2, 494, 466, 440, 415),
    "card": _held(0.11, 740, 622, 740, 622, 740, 622),
    "fault": _held(0.28, 311, 311, 311),
    "off": _plucked(0.2, 784, 587, 392) + _plucked(0.5, 294),
    "asking": _plucked(0.12, 988, 784, 988, 784) + _plucked(0.4, 1319),
    "let in": _plucked(0.12, 988) + _plucked(0.5, 1319),
    "train": _plucked(0.16, 660, 660) + _plucked(0.4, 880),
    "rest": _breathed(0.9, 494),
    "done": _plucked(0.13, 523, 659, 784) + _plucked(0.7, 1047),
    "eyes open": _breathed(0.4, 392, 587),
    "eyes closed": _breathed(0.4, 587, 392),
    "alarm": _breathed(0.35, 523, 659) + _breathed(0.6, 784),
    "standard": (Note(1000, 0.07, 0.005, 0.005),),
    "rare": (Note(2000, 0.07, 0.005, 0.005),),
}


def duration_s(cue: Cue) -> float:
    return sum(note.length_s for note in NOTES[cue])
