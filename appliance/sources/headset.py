"""A headset as a source: when its link breaks, time goes on as a gap while it is looked for again."""

import contextlib
import importlib
import itertools
import logging
import math
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from msgspec.structs import replace

from appliance.config.protocol import trained_sites
from appliance.config.schema import MAX_CHANNELS, Config, Input
from appliance.errors import InputError, RunError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sensors.montage import channels_to_read, references, with_sites
from appliance.sources.base import Source, block_s
from appliance.sources.converter import FIRST_TRIES, RETRY_S
from appliance.sources.electrodes import Electrodes
from appliance.sources.indexer import Counts, SampleIndexer
from appliance.sources.replay import is_derived
from appliance.stream import Annotation, Block, Channel, Samples, name_key
from drivers.board import DeviceError

log = logging.getLogger(__name__)

TICK_S = 0.1
SILENT_S = 3.0
BURST_S = 0.25
_BURSTS = 3  # So many long waits in a row are the link's habit, and no stall.
_WAITING_MARKERS = 1000
_LISTED_NAMES = 40


class ChangedError(RunError):
    """The headset is back with other channels or another rate. This run ends, and the service starts anew."""


class Batch(NamedTuple):
    """What has come since the last batch, which may be nothing."""

    samples_uv: Samples = np.zeros((0, 0))
    """The chosen channels."""
    times_s: Samples = np.zeros(0)
    """For each sample, the monotonic time at which it was stamped, or else at which it came."""
    counts: Counts | None = None


class Headset(Protocol):
    name: str
    rate_hz: float
    channels: tuple[Channel, ...]
    delay_s: float = 0.0
    """The least that is known to pass between the scalp and a batch's time."""
    counter_period: int | None = None
    battery_percent: float | None = None
    when_silent: str
    """What to check if it is connected and sends nothing."""

    def batches(self) -> Generator[Batch | None, None, None]:
        """Connect, and disconnect when closed. Yields at least every `TICK_S`: None until it is connected.

        Its faults are DeviceError or RunError.
        """

    def markers(self) -> Iterable[tuple[float, str]]:
        """The markers that have come since it was last asked, with their monotonic times. Also in a gap."""
        return ()

    def figures(self) -> dict[str, object]:
        return {}


class HeadsetSource(Source):
    live = True

    def __init__(self, headset: Headset, each_s: float) -> None:
        self.rate_hz, self.channels, self.delay_s = headset.rate_hz, headset.channels, headset.delay_s
        self.headset = headset
        self._each_s = each_s
        self._indexer = SampleIndexer(self.rate_hz, len(self.channels), headset.counter_period)
        self._markers: deque[tuple[float, str]] = deque(maxlen=_WAITING_MARKERS)
        self._long_waits: deque[tuple[float, float]] = deque(maxlen=_BURSTS)  # Each one's end and length.
        self._heard_s = -math.inf
        self._failures = self._blocks = 0
        self._total_age_s = self._longest_age_s = self._burst_s = self._longest_burst_s = 0.0

    @property
    def battery_percent(self) -> float | None:
        return self.headset.battery_percent

    @property
    def is_between_bursts(self) -> bool:
        """Whether it is silent only because its samples always come in long bursts."""
        return not self.problem and time.monotonic() - self._heard_s < self._burst_s

    def blocks(self) -> Generator[Block, None, None]:
        """A headset that is not there at the start is an error, since someone may be watching."""
        for tries in itertools.count(1):
            try:
                yield from self._follow()
            except ChangedError:
                raise
            except (DeviceError, RunError) as error:
                yield from self._finished(self._indexer.break_off())
                if self.origin_s is None and tries >= FIRST_TRIES:
                    raise RunError(str(error)) from error
                if self.origin_s is not None and not self.problem:
                    self._failures += 1
                    log.error("%s Recording a gap until it is back.", error)
                self.problem = str(error)
            for _ in range(round(RETRY_S / TICK_S)):
                yield from self._finished([])
                time.sleep(TICK_S)

    def figures(self) -> dict[str, object]:
        return {
            "headset": self.headset.name,
            "failures": self._failures,
            "delay_s": round(self.delay_s, 4),
            "mean_age_s": round(self._total_age_s / max(self._blocks, 1), 4),
            "longest_age_s": round(self._longest_age_s, 4),
            "burst_s": round(self._longest_burst_s, 2) or None,
            "battery_percent": self.battery_percent,
            **self.headset.figures(),
        }

    def _follow(self) -> Iterator[Block]:
        self._heard_s = -math.inf
        silent_at_s = None
        with contextlib.closing(self.headset.batches()) as batches:
            for batch in batches:
                now_s = time.monotonic()
                if batch is None:
                    yield from self._finished([])
                    continue
                if len(batch.times_s):
                    silent_at_s = now_s + SILENT_S
                    yield from self._finished(self._take(batch, now_s))
                    time.sleep(max(0.0, now_s + self._each_s - time.monotonic()))
                elif now_s < (silent_at_s := silent_at_s or now_s + SILENT_S):
                    yield from self._finished([])
                else:
                    raise RunError(f"{self.headset.name} sends no samples. {self.headset.when_silent}")

    def _take(self, batch: Batch, now_s: float) -> list[Block]:
        self._note_wait(now_s)
        if not (blocks := self._indexer.add(batch.samples_uv, batch.times_s, batch.counts)):
            return blocks
        if self.problem and self.origin_s is not None:
            log.warning("%s is back.", self.headset.name)
        self.problem = None
        newest = blocks[-1].start + blocks[-1].samples_uv.shape[1] - 1
        age_s = (self._indexer.index_at(now_s) - newest) / self.rate_hz
        self._blocks += 1
        self._total_age_s, self._longest_age_s = self._total_age_s + age_s, max(self._longest_age_s, age_s)
        return blocks

    def _note_wait(self, now_s: float) -> None:
        wait_s, self._heard_s = now_s - self._heard_s, now_s
        if self._each_s + BURST_S < wait_s < SILENT_S:
            self._long_waits.append((now_s, wait_s))
        self._burst_s = 0.0
        if len(self._long_waits) == _BURSTS:
            burst_s = min(wait_s for _, wait_s in self._long_waits)
            self._burst_s = burst_s if now_s - self._long_waits[0][0] < _BURSTS * burst_s else 0.0
        if self._burst_s and not self._longest_burst_s:
            log.warning("Samples come in bursts of %.1f s, so feedback is up to that late.", self._burst_s)
        self._longest_burst_s = max(self._longest_burst_s, self._burst_s)

    def _finished(self, blocks: list[Block]) -> list[Block]:
        """At least one block, so that the run can be stopped. The last has the markers that were waiting."""
        *earlier, last = blocks or [self._indexer.gap_until(time.monotonic())]
        self.origin_s = self._indexer.origin_s
        self._markers += self.headset.markers()
        if self._markers and last.samples_uv.size:
            marks = (
                Annotation(self._indexer.index_at(at_s), f"marker {text}" if is_derived(text) else text)
                for at_s, text in self._markers
            )
            last = last._replace(annotations=tuple(mark for mark in marks if mark.start >= 0))
            self._markers.clear()
        return [*earlier, last]


def open_headset(config: Config) -> HeadsetSource:
    if config.run.fast:
        raise InputError("A headset keeps its own time. Leave out --fast.")
    module = importlib.import_module(f"appliance.sources.{config.headset}")
    return HeadsetSource(module.make(config, config.run.source.partition(":")[2]), block_s(config))


def model_inputs(config: Config, count: int, rate_hz: float) -> Electrodes:
    """The simulated person, for the model of a headset."""
    circuit_hz = max(rate_hz, FRONT_ENDS[config.run.sensor].least_rate_hz)
    return Electrodes(replace(config, input=Input()), count, circuit_hz, rate_hz)


def chosen_rows(config: Config, names: Sequence[str], usual: Sequence[int], owner: str) -> list[int]:
    """The channels asked for, or else the first `usual` ones and any that the run needs."""
    # A label such as "EEG O1" answers to O1 too, as it does in a file.
    rows = {name_key(name).removeprefix("eeg"): row for row, name in enumerate(names)}
    rows = {key: row for key, row in rows.items() if not key.isdigit()}
    rows |= {name_key(name): row for row, name in enumerate(names)}
    given, sites = config.input, trained_sites(config)
    if not (given.channels or given.bipolar):
        wanted = [name_key(name) for name in (*sites, *references(given)) if name]
        needed = [rows[key] for key in wanted if key in rows]
        return sorted([*dict.fromkeys([*usual[:1], *needed, *usual])][:MAX_CHANNELS])

    def row_of(asked: str) -> int:
        if name_key(asked) in rows:
            return rows[name_key(asked)]
        if asked.strip() in (str(number) for number in range(1, len(names) + 1)):
            return int(asked) - 1
        listed = ", ".join(names[:_LISTED_NAMES]) + " and more" * (len(names) > _LISTED_NAMES)
        raise InputError(f"{owner} has no channel {asked}. Give a number from 1, or any of: {listed}.")

    asked = [row_of(name) for name in given.channels]
    if len(set(asked)) < len(asked):
        raise InputError("A channel is asked for twice. Give each --channel once.")
    return [*dict.fromkeys(map(row_of, channels_to_read(with_sites(given, sites))))]
