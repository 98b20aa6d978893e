"""What is kept of a staged night. It takes about 1.5 kB, so hundreds cost nothing."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from appliance.analysis.sleep.figures import sleep_figures, slow_wave_power_uv2
from appliance.analysis.sleep.night import read_night
from appliance.analysis.sleep.parts import Parts
from appliance.analysis.sleep.scoring import SHORT_S, TooShortError, stage
from appliance.config.schema import Config
from appliance.staging import model
from appliance.staging.epochs import Quality
from appliance.storage.cache import Cache

FORMAT = 1
"""Rises when a summary's fields change, or the way that they are worked out."""


class Summary(msgspec.Struct, frozen=True):
    """The figures have the names and the values that `pineal sleep --json` gives them."""

    parts: list[str]
    channel: str
    duration_s: float
    lights_off_s: int
    fell_asleep_s: int | None
    woke_s: int | None
    in_bed_s: int
    asleep_s: int
    latency_s: int | None
    efficiency: float | None
    wake_after_onset_s: int | None
    stages_s: dict[str, int]
    slow_wave_power_uv2: float | None
    usable: float
    is_short: bool
    has_unsure_break: bool
    stages: str
    """The letter of each epoch's stage."""
    lost_parts: dict[str, str]
    """The name of each part that would not open, with the cause."""


class Summaries:
    """In place of a summary, a night that is too short has a sentence that says so."""

    def __init__(self, config: Config) -> None:
        self._config = config
        version = (FORMAT, model.VERSION, config.input, config.clean)
        self._cache = Cache[Summary | str]("night", Summary | str, version)

    def kept(self, parts: Parts) -> Summary | str | None:
        return self._cache.load(next(iter(parts)), self._key(parts))

    def make(self, parts: Parts, progress: Callable[[float], None]) -> Summary | str:
        """Raises InputError for a night that cannot be read. That is not kept, since it may pass."""
        first, key = next(iter(parts)), self._key(parts)
        try:
            with _without_warnings():
                summary = _summarise(parts, self._config, progress)
        except TooShortError as error:
            return self._cache.save(first, key, str(error))
        return self._cache.save(first, key, summary)

    def _key(self, parts: Parts) -> str:
        return self._cache.key(file for path in parts for file in _files_of(path))


def _files_of(path: Path) -> list[Path]:
    return list(path.glob("recording*")) if path.is_dir() else [path]


def _summarise(parts: Parts, config: Config, progress: Callable[[float], None]) -> Summary:
    trace_uv, night = read_night(next(iter(parts)), config, progress, parts)
    epochs, (stages, _) = stage(trace_uv, night)
    figures = sleep_figures(stages, night.markers) | {
        "parts": night.names,
        "channel": night.channel,
        "duration_s": night.duration_s,
        "slow_wave_power_uv2": slow_wave_power_uv2(epochs, stages),
        "usable": float(np.mean(epochs.quality == Quality.USABLE)),
        "is_short": epochs.usable_s < SHORT_S,
        "has_unsure_break": not all(each.is_certain for each in night.breaks),
        "stages": "".join(model.Stage(each).letter for each in stages),
        "lost_parts": night.left_out,
    }
    return msgspec.convert(figures, Summary)


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """Over hundreds of nights they would be noise. Each night's own report still gives them."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
