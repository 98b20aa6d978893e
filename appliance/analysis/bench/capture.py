"""Gets a measurement its samples, from a file or from a live source."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from appliance.analysis.bench.trace import Trace, make_trace
from appliance.analysis.offline import Offline
from appliance.analysis.whole import Whole, check_size, read_whole
from appliance.config.converters import CONVERTERS
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sensors.chain import Chain
from appliance.sources.base import Source, limited, with_gaps_filled
from appliance.sources.catalog import open_source
from appliance.sources.simulated import Simulated
from appliance.storage.readers import open_signal
from appliance.stream import Block, Grade, name_key

log = logging.getLogger(__name__)

LIVE_S = 60.0

Progress = Callable[[float], None]
"""Is told the share done."""


def file_of(path: Path | None, config: Config) -> Path | None:
    """The file that IN or `--source` names. None for a live source."""
    source = config.run.source
    is_headset = config.headset and not Path(source).exists()
    if path and (source in CONVERTERS or is_headset):
        log.info("Measuring the file %s, not the source %s.", path, source)
    return path or (None if is_headset or source in (*CONVERTERS, "simulated", "radio") else Path(source))


def raw_traces(
    path: Path | None, config: Config, reference: str | None = None, progress: Progress = lambda share: None
) -> list[Trace]:
    """The chosen channels as delivered, or else those of the first site. `reference` names the drive."""
    count, path = FRONT_ENDS[config.run.sensor].inputs_per_site, file_of(path, config)
    whole = _read(path, config, count + bool(reference)) if path else _record(config, reference, progress)
    drives = []
    if reference:
        known = _read(path, _choosing(config, [reference]), 1) if path else _picked(whole, [reference])
        if known.rate_hz != whole.rate_hz:
            raise InputError(f"{reference} has another rate than {whole.names[0]}. Record both at one rate.")
        drives = [known.samples_uv[0]]
    if config.input.channels and not path:
        whole = _picked(whole, config.input.channels)
    traces = [
        (name, samples_uv)
        for name, samples_uv in zip(whole.names, whole.samples_uv, strict=True)
        if not (reference and name == known.names[0])
    ][: len(config.input.channels) or count]
    if not traces or len(traces) % count:
        besides = f" besides {reference}" if reference else ""
        wanted = "a channel" if count == 1 else f"both channels of the {config.run.sensor} sensor"
        raise InputError(f"This measurement needs {wanted}{besides}. Choose with --channel.")
    return [make_trace(name, whole.rate_hz, np.array([uv, *drives])) for name, uv in traces]


def scalp_of_file(path: Path, config: Config) -> Whole:
    return _cut(Offline(path, config, default_count=1).whole(), config)


def scalp_live(config: Config, progress: Progress) -> Whole:
    """As the loop would clean it, with NaN where a site was off."""
    source = open_source(_choosing(config, []))
    names, count = [c.name for c in source.channels], FRONT_ENDS[config.run.sensor].inputs_per_site
    given = config.input
    rows = _numbers(names, given.channels) or list(range(len(names)))
    if not (given.channels or given.reference or given.bipolar):
        rows = rows[:count]
    chain = Chain(config, source.rate_hz, [source.channels[row] for row in rows])
    frames = (
        chain.process(block._replace(samples_uv=block.samples_uv[rows]))
        for block in _blocks(source, source.blocks(), config, progress)
    )
    eeg_uv = np.hstack([np.where(frame.grade == Grade.OFF, np.nan, frame.eeg_uv) for frame in frames])
    return Whole(eeg_uv, source.rate_hz, chain.sites, [])


def _read(path: Path, config: Config, count: int) -> Whole:
    given = config.input
    file = open_signal(
        path,
        channels=given.channels,
        rate_hz=given.rate_hz,
        unit=given.unit,
        default_count=count,
        prefer_raw=True,
    )
    return _cut(read_whole(file), config)


def _cut(whole: Whole, config: Config) -> Whole:
    length = round((config.run.duration_s or whole.duration_s) * whole.rate_hz)
    return whole._replace(samples_uv=whole.samples_uv[:, :length])


def _record(config: Config, reference: str | None, progress: Progress) -> Whole:
    source = open_source(_choosing(config, []))
    names = [channel.name for channel in source.channels]
    blocks: Iterator[Block]
    if isinstance(source, Simulated):
        blocks = source.blocks_with_truth()
        names += ["truth", *(f"truth {site}" for site in source.sites[1:])]
    else:
        blocks = source.blocks()
    # A wrong name is refused before the wait.
    _numbers(names, [*config.input.channels, *filter(None, [reference])])
    samples_uv = np.hstack([block.samples_uv for block in _blocks(source, blocks, config, progress)])
    return Whole(samples_uv, source.rate_hz, names, [])


def _blocks(source: Source, blocks: Iterator[Block], config: Config, progress: Progress) -> Iterator[Block]:
    duration_s = config.run.duration_s or LIVE_S
    length = max(1, round(duration_s * source.rate_hz))
    check_size(length, len(source.channels))
    log.info("Taking %g s from the source %s.", duration_s, config.run.source)
    with contextlib.closing(blocks):  # type: ignore[type-var]
        for block in limited(with_gaps_filled(blocks), length):
            progress((block.start + block.samples_uv.shape[1]) / length)
            yield block


def _choosing(config: Config, channels: Sequence[str]) -> Config:
    return replace(config, input=replace(config.input, channels=tuple(channels)))


def _picked(whole: Whole, asked: Sequence[str]) -> Whole:
    rows = _numbers(whole.names, asked)
    return whole._replace(samples_uv=whole.samples_uv[rows], names=[whole.names[row] for row in rows])


def _numbers(names: Sequence[str], asked: Sequence[str]) -> list[int]:
    rows = {str(row + 1): row for row in range(len(names))}
    rows |= {name_key(name): row for row, name in enumerate(names)}
    for name in asked:
        if name_key(name) not in rows:
            menu = ", ".join(f"{number} {each}" for number, each in enumerate(names, 1))
            raise InputError(f"The source has no channel {name!r}. Give a name or a number: {menu}.")
    return [rows[name_key(name)] for name in asked]
