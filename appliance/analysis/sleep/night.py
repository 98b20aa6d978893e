"""One lead of a whole night, cleaned and brought to the stager's rate."""

import logging
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from appliance.analysis.sleep.breaks import LONGEST_BREAK_S, time_lost
from appliance.analysis.sleep.epochs import EPOCH_S, RATE_HZ, Trace
from appliance.analysis.sleep.parts import parts_of
from appliance.config.schema import Config
from appliance.dsp.resample import Resampler
from appliance.errors import InputError
from appliance.sensors.chain import Chain
from appliance.sources.base import with_gaps_filled
from appliance.storage.manifest_schema import Manifest, StoredProblem
from appliance.storage.readers import SignalFile, open_signal
from appliance.stream import CONTACT_OFF, Annotation, Grade

log = logging.getLogger(__name__)

LIGHTS_OFF = "lights off"
_HIGHPASS_HZ = 0.3  # As sleep is scored. Sweat and drift lie below.
_LONGEST_H = 72


class Break(NamedTuple):
    """Where a restart split the night. Its length is None if the clock cannot tell."""

    start_s: float
    length_s: float | None


class Night(NamedTuple):
    duration_s: float
    channel: str
    names: list[str]
    """The names of its parts."""
    start: datetime | None
    breaks: list[Break]
    markers: list[Annotation]
    problems: list[StoredProblem]
    """The problems of every part, timed from the night's start."""
    stopped_by: str | None
    """The error that ended the last part."""


def read_night(
    path: Path, config: Config, progress: Callable[[float], None] = lambda share: None
) -> tuple[Trace, Night]:
    """The night's trace and facts. The trace is scalp µV, or NaN where missing, railed, flat, off or bad."""
    parts = parts_of(path)
    files = _open(list(parts), config)
    if (hours := sum(file.length / file.rate_hz for file in files.values()) / 3600) > _LONGEST_H:
        raise InputError(f"{path} lasts {hours:.0f} h, and at most {_LONGEST_H} h can be staged. Split it.")

    starts, breaks, end = [], [], 0
    earlier: Manifest | None = None
    for where, file in files.items():
        # After a crash the signal is up to a minute longer than its manifest says.
        part = replace(parts[where], samples=file.length, rate_hz=file.rate_hz)
        if earlier:
            lost_s = time_lost(earlier, part).seconds
            if lost_s and lost_s > LONGEST_BREAK_S:  # A part that would not open lay in between.
                lost_s = None
            breaks.append(Break(end / RATE_HZ, lost_s))
            end += round((EPOCH_S if lost_s is None else lost_s) * RATE_HZ)
        starts.append(end)
        end += _length(file)
        earlier = part

    trace_uv = np.full(end, np.nan, np.float32)
    markers: list[Annotation] = []
    problems: list[StoredProblem] = []
    for start, (where, file) in zip(starts, files.items(), strict=True):
        problems += [_delayed(problem, start / RATE_HZ) for problem in parts[where].problems]
        notes = _fill(trace_uv, start, file, config, progress)
        # A resumed run says `lights off` again, though nobody touched them.
        markers += [note for note in notes if not (start and note == (start, LIGHTS_OFF, 0))]
    first, last = next(iter(files)), parts[next(reversed(files))]
    return trace_uv, Night(
        duration_s=end / RATE_HZ,
        channel=files[first].channels[0].name,
        names=[where.name for where in files],
        start=parts[first].start,
        breaks=breaks,
        markers=markers,
        problems=problems,
        stopped_by=last.error or last.ended_by,
    )


def _delayed(problem: StoredProblem, by_s: float) -> StoredProblem:
    end_s = None if problem.end_s is None else problem.end_s + by_s
    return replace(problem, start_s=problem.start_s + by_s, end_s=end_s)


def _open(paths: list[Path], config: Config) -> dict[Path, SignalFile]:
    given = config.input
    if len(given.channels) > 1:
        raise InputError("A night is staged from one lead. Give --channel once.")
    files, errors = {}, []
    for path in paths:
        try:
            files[path] = open_signal(
                path, channels=given.channels, rate_hz=given.rate_hz, unit=given.unit, default_count=1
            )
        except InputError as error:
            errors.append(error)
    if not files:
        raise errors[0]
    for cause in errors:
        log.warning("A part of the night is left out. %s", cause)
    return files


def _length(file: SignalFile) -> int:
    return round(file.length * RATE_HZ / file.rate_hz)


def _fill(
    trace_uv: Trace, start: int, file: SignalFile, config: Config, progress: Callable[[float], None]
) -> list[Annotation]:
    """Put a file's signal into the night from `start` on, and give its markers."""
    clean = replace(config.clean, highpass_hz=max(config.clean.highpass_hz, _HIGHPASS_HZ))
    chain = Chain(Config(clean=clean), file.rate_hz, file.channels)
    resampler, scale = Resampler(file.rate_hz, RATE_HZ, 1), RATE_HZ / file.rate_hz
    own_uv = trace_uv[start : start + _length(file)]
    bad: NDArray[np.bool_] = np.zeros(len(own_uv) + 1, bool)
    bad_texts = (f"{CONTACT_OFF} {chain.sites[0]}", f"missing {chain.sites[0]}")
    markers, filled = [], 0
    for block in with_gaps_filled(file.blocks()):
        frame = chain.process(block)
        (piece_uv,) = resampler.process(frame.eeg_uv)
        own_uv[filled : filled + len(piece_uv)] = piece_uv
        filled += len(piece_uv)
        bad[((frame.start + np.flatnonzero(frame.grade[0] == Grade.OFF)) * scale).astype(int)] = True
        for note in block.annotations:
            first, length = round(note.start * scale), round(note.length * scale)
            if note.length and (note.text.upper().startswith("BAD") or note.text in bad_texts):
                bad[max(first, 0) : max(first + length, 0)] = True
            elif not (note.length and note.text.startswith((CONTACT_OFF, "missing "))):
                markers.append(Annotation(start + first, note.text, length))
        progress((start + filled) / len(trace_uv))
    own_uv[filled:] = resampler.flush()[0, : len(own_uv) - filled]
    own_uv[bad[:-1]] = np.nan
    return markers
