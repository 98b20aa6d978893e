"""When the eyes were open, and when closed."""

from collections.abc import Sequence

from appliance.analysis.whole import Whole
from appliance.errors import InputError
from appliance.stream import name_key

Span = tuple[float, float]
"""In seconds."""

TURNS = 6
"""Of a live test: open, then closed, three times."""

_OPEN, _CLOSED = "eyes open", "eyes closed"
_KIOSK_ENDS = ("waiting", "fitting", "result")


def marked(whole: Whole) -> tuple[list[Span], list[Span]]:
    """A marker holds for its own length, or else until the next."""
    spans: dict[str, list[Span]] = {name_key(text): [] for text in (_OPEN, _CLOSED, *_KIOSK_ENDS)}
    marks = sorted(mark for mark in whole.annotations if name_key(mark.text) in spans)
    ends = [*(mark.start for mark in marks[1:]), whole.samples_uv.shape[1]]
    for mark, following in zip(marks, ends, strict=False):
        end = min(mark.start + mark.length, following) if mark.length else following
        spans[name_key(mark.text)].append((mark.start / whole.rate_hz, end / whole.rate_hz))
    opened, closed = spans[name_key(_OPEN)], spans[name_key(_CLOSED)]
    if not closed:
        raise InputError(
            f"The recording has no marker `{_CLOSED}`. Give the times with --closed 30-60, "
            "or give two files: eyes open, then eyes closed."
        )
    return opened or _rest(closed, whole.duration_s), closed


def given(opened: Sequence[Span], closed: Sequence[Span], duration_s: float) -> tuple[list[Span], list[Span]]:
    """If only one kind is given, the rest of the time is the other."""
    last_s = 0.0
    for start_s, end_s in sorted([*opened, *closed]):
        if start_s < last_s:
            raise InputError(f"The span {start_s:g}-{end_s:g} overlaps another. Give each time once.")
        if end_s > duration_s + 1:
            raise InputError(f"The span {start_s:g}-{end_s:g} passes the end, at {duration_s:.1f} s.")
        last_s = end_s
    return list(opened) or _rest(closed, duration_s), list(closed) or _rest(opened, duration_s)


def in_turns(duration_s: float) -> tuple[list[Span], list[Span]]:
    spans = [(turn * duration_s / TURNS, (turn + 1) * duration_s / TURNS) for turn in range(TURNS)]
    return spans[::2], spans[1::2]


def _rest(spans: Sequence[Span], duration_s: float) -> list[Span]:
    edges_s = [0.0, *(edge_s for span in sorted(spans) for edge_s in span), duration_s]
    return [(start, end) for start, end in zip(edges_s[::2], edges_s[1::2], strict=True) if end > start]
