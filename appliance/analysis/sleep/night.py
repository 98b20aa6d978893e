"""One lead of a whole night, cleaned and brought to the stager's rate."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from appliance.analysis.sleep.breaks import LONGEST_BREAK_S, TimeLost, time_lost
from appliance.analysis.sleep.clock import Clock, clock_of
from appliance.analysis.sleep.cues import CuedPart
from appliance.analysis.sleep.parts import OnLeftOut, Parts, parts_of, warn_left_out
from appliance.analysis.spans import is_bad, is_loss, loss_texts
from appliance.config.schema import Config
from appliance.dsp.resample import Resampler
from appliance.errors import InputError
from appliance.sensors.chain import Chain
from appliance.sources.base import with_gaps_filled
from appliance.staging.epochs import EPOCH_S, HIGHPASS_HZ, RATE_HZ, Trace
from appliance.storage import note as note_file
from appliance.storage.manifest_schema import Manifest, StoredProblem
from appliance.storage.readers import SignalFile, open_signal
from appliance.stream import CUE_MARKERS, Annotation, Grade

LIGHTS_OFF = "lights off"
_LONGEST_H = 72
_FOUND_AGAIN_S = 10  # A resumed run has met a standing problem again by then.


class Break(NamedTuple):
    """Where a restart split the night. Its length is None if the clock cannot tell."""

    start_s: float
    length_s: float | None
    is_certain: bool
    """If not, the break lasted at least that long."""


class Night(NamedTuple):
    duration_s: float
    channel: str
    names: list[str]
    """The names of its parts."""
    left_out: dict[str, str]
    """The name of each linked recording that is no part of it, with the reason."""
    clock: Clock
    notes: list[str]
    breaks: list[Break]
    markers: list[Annotation]
    problems: list[StoredProblem]
    """The problems of every part, timed from the night's start."""
    stopped_by: str | None
    """The error that ended the last part."""
    cued_parts: list[CuedPart]
    is_simulated: bool


def read_night(
    path: Path,
    config: Config,
    progress: Callable[[float], None] = lambda share: None,
    parts: Parts | None = None,
    unblind: Callable[[Path], str] | None = None,
) -> tuple[Trace, Night]:
    """The night's trace and facts. The trace is scalp µV, or NaN where missing, railed, flat, off or bad."""
    left_out: dict[str, str] = {}

    def leave_out(names: list[str], reason: str) -> None:
        warn_left_out(names, reason)
        left_out.update(dict.fromkeys(names, reason))

    parts = parts or parts_of(path, leave_out)
    files = _open(list(parts), config, leave_out)
    if (hours := sum(file.length / file.rate_hz for file in files.values()) / 3600) > _LONGEST_H:
        raise InputError(f"{path} lasts {hours:.0f} h, and at most {_LONGEST_H} h can be staged. Split it.")

    starts, breaks, end = [], [], 0
    earlier: Manifest | None = None
    for where, file in files.items():
        # After a crash the signal is up to a minute longer than its manifest says.
        part = replace(parts[where], samples=file.length, rate_hz=file.rate_hz)
        if earlier:
            lost = time_lost(earlier, part)
            if (lost.seconds or 0) > LONGEST_BREAK_S:  # A part that would not open lay in between.
                lost = TimeLost()
            breaks.append(Break(end / RATE_HZ, *lost))
            end += round((EPOCH_S if lost.seconds is None else lost.seconds) * RATE_HZ)
        starts.append(end)
        end += _length(file)
        earlier = part

    trace_uv = np.full(end, np.nan, np.float32)
    markers: list[Annotation] = []
    problems: list[StoredProblem] = []
    cued_parts = []
    for start, before, (where, file) in zip(starts, [None, *breaks], files.items(), strict=True):
        problems = _joined(problems, before.start_s if before else 0, parts[where].problems, start / RATE_HZ)
        clean = replace(config.clean, highpass_hz=max(config.clean.highpass_hz, HIGHPASS_HZ))
        chain = Chain(Config(clean=clean), file.rate_hz, file.channels)
        notes = _fill(trace_uv, start, file, chain, progress)
        if (cues := [note for note in notes if note.text in CUE_MARKERS]) or parts[where].cues:
            cued_parts.append(CuedPart(where, parts[where].cues, chain.response, cues))
            notes = [note for note in notes if note.text not in CUE_MARKERS]
        # A resumed run says `lights off` again, though nobody touched them.
        markers += [note for note in notes if not (start and note == (start, LIGHTS_OFF, 0))]
    first, last = next(iter(files)), parts[next(reversed(files))]
    return trace_uv, Night(
        duration_s=end / RATE_HZ,
        channel=files[first].channels[0].name,
        names=[where.name for where in files],
        left_out=left_out,
        clock=clock_of(first, parts[first]),
        notes=[text for where in files if (text := note_file.load(where))],
        breaks=breaks,
        markers=markers,
        problems=problems,
        stopped_by=last.error or last.ended_by,
        cued_parts=[each.unblinded(unblind) if unblind else each for each in cued_parts],
        is_simulated=last.config.run.is_simulated,
    )


def _joined(
    earlier: list[StoredProblem], end_s: float, later: tuple[StoredProblem, ...], start_s: float
) -> list[StoredProblem]:
    """The problems of the night up to `end_s`, and those of a part that begins at `start_s`."""
    joined = [replace(old, end_s=max(end_s, old.start_s)) if old.end_s is None else old for old in earlier]
    for own in later:
        new = replace(own, start_s=own.start_s + start_s)
        if own.end_s is not None:
            new = replace(new, end_s=own.end_s + start_s)
        for place, old in enumerate(earlier):
            # A run that goes on in a new folder dates its problems back. One that restarts finds them anew.
            goes_on = own.start_s < 0 or (own.start_s <= _FOUND_AGAIN_S and own.text == old.text)
            if own.kind == old.kind and goes_on and (old.end_s is None or old.end_s > new.start_s):
                joined[place] = replace(new, start_s=old.start_s)
                break
        else:
            joined.append(new)
    return joined


def _open(paths: list[Path], config: Config, on_left_out: OnLeftOut) -> dict[Path, SignalFile]:
    given = config.input
    if len(given.channels) > 1:
        raise InputError("A night is staged from one lead. Give --channel once.")
    files, errors = {}, {}
    for path in paths:
        try:
            files[path] = open_signal(
                path, channels=given.channels, rate_hz=given.rate_hz, unit=given.unit, default_count=1
            )
        except InputError as error:
            errors[path] = error
    if not files:
        raise errors[paths[0]]
    for path, cause in errors.items():
        on_left_out([path.name], str(cause))
    return files


def _length(file: SignalFile) -> int:
    return round(file.length * RATE_HZ / file.rate_hz)


def _fill(
    trace_uv: Trace, start: int, file: SignalFile, chain: Chain, progress: Callable[[float], None]
) -> list[Annotation]:
    """Put a file's signal into the night from `start` on, and give its markers."""
    resampler, scale = Resampler(file.rate_hz, RATE_HZ, 1), RATE_HZ / file.rate_hz
    own_uv = trace_uv[start : start + _length(file)]
    bad: NDArray[np.bool_] = np.zeros(len(own_uv) + 1, bool)
    markers, filled = [], 0
    for block in with_gaps_filled(file.blocks()):
        frame = chain.process(block)
        (piece_uv,) = resampler.process(frame.eeg_uv)
        own_uv[filled : filled + len(piece_uv)] = piece_uv
        filled += len(piece_uv)
        bad[((frame.start + np.flatnonzero(frame.grade[0] == Grade.OFF)) * scale).astype(int)] = True
        for note in block.annotations:
            first, length = round(note.start * scale), round(note.length * scale)
            if note.length and (is_bad(note) or note.text in loss_texts(chain.sites[0])):
                bad[max(first, 0) : max(first + length, 0)] = True
            elif not (note.is_live_stage or is_loss(note)):
                markers.append(Annotation(start + first, note.text, length))
        progress((start + filled) / len(trace_uv))
    own_uv[filled:] = resampler.flush()[0, : len(own_uv) - filled]
    own_uv[bad[:-1]] = np.nan
    return markers
