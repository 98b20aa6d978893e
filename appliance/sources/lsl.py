"""Another program's LSL stream as a headset, with the network's marker streams."""

import logging
import re
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from appliance.config.schema import Config
from appliance.errors import AbsentError, InputError, RunError
from appliance.link import lsl
from appliance.link.lsl_markers import MOST_CHANNELS, MarkerInlets, is_markers
from appliance.link.lsl_streams import Described, StampClock, described_channels, plain
from appliance.sources.headset import TICK_S, Batch, ChangedError, Headset, chosen_rows
from appliance.storage.readers.choice import looks_like_eeg
from appliance.storage.readers.units import microvolts
from appliance.stream import MAX_RATE_HZ, MIN_RATE_HZ, Channel, Samples

log = logging.getLogger(__name__)

Result = TypeVar("Result")

RANGE_UV = 750_000.0
"""A stream states no range. This one holds the offsets of amplifiers without a high-pass."""
SEARCH_S = 3.0
_GATHER_S = 0.6  # Streams answer in any order, so the first need not be the only one.
_PULL_VALUES = 65_536
_BUFFER_S = 10
_LEAST_PEAK_UV = 0.2  # In volts, even an amplifier's offset is less.
_LOOK_EVERY_S = 0.5
_NOT_EEG_KINDS = re.compile(r"stim|misc|trig|mark|time|count|aux|acc|gyro|ppg|e[cmo]g", re.I)
_REMEDY = "Start the program that sends it, on the same network, and let LSL through its computer's firewall."


class Identity(NamedTuple):
    name: str
    kind: str
    source_id: str
    host: str


class LslStream(Headset):
    when_silent = "Check the headset, and that the program which sends the stream has been started."

    def __init__(self, config: Config, wanted: str) -> None:
        self._pylsl = lsl.library()
        self._clock_offset_s = lsl.clock_offset_s()
        self._resolver = self._pylsl.ContinuousResolver(forget_after=SEARCH_S)
        info = self._choose(config, wanted)
        self._identity = _identity(info)
        self._strangers: set[Identity] = set()
        self._note_strangers()
        self._marker_inlets, self._looked_for_markers_s = MarkerInlets(config.lsl), 0.0
        self.name = f"The LSL stream {plain(info.name())}"
        self._stated_hz = info.nominal_srate()
        self.rate_hz = config.input.rate_hz or self._stated_hz
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{self.name} has a rate of {self.rate_hz:g} Hz, and Pineal needs {MIN_RATE_HZ:g} to "
                f"{MAX_RATE_HZ:g} Hz. If that is not its real rate, give --rate."
            )
        if info.channel_format() == self._pylsl.cf_string or not 0 < info.channel_count() <= MOST_CHANNELS:
            raise InputError(f"{self.name} does not hold 1 to {MOST_CHANNELS} numbers a sample.")
        try:
            self._described = _described(self._inlet(info).info(SEARCH_S))
        except RuntimeError:
            raise AbsentError(f"{self.name} does not answer. {_REMEDY}") from None
        self._clock = StampClock(self.rate_hz)
        usual = [row for row, each in enumerate(self._described) if _is_eeg(each)]
        names = [each.name for each in self._described]
        self._rows = chosen_rows(config, names, usual or range(len(names)), self.name)
        self.channels = tuple(Channel(names[row], -RANGE_UV, RANGE_UV) for row in self._rows)
        units_uv = [_unit_uv(config.input.unit or self._described[row].unit) for row in self._rows]
        self._is_unit_in_doubt = None in units_uv
        self._units_uv = np.array([[unit_uv or 1.0] for unit_uv in units_uv])

    def batches(self) -> Generator[Batch | None, None, None]:
        try:
            info = yield from self._soon(self._find_again)
            inlet = self._inlet(info)
            described = yield from self._soon(lambda: _described(inlet.info(0.0)))
            if (described, info.nominal_srate()) != (self._described, self._stated_hz):
                raise ChangedError(
                    f"{self.name} has other channels or another rate now, so the run has ended."
                )
            yield from self._soon(lambda: inlet.time_correction(0.0))
            yield from self._pull(inlet)
        except (RuntimeError, LookupError):  # pylsl's errors are all of the first kind.
            raise RunError(f"{self.name} has gone. {_REMEDY}") from None

    def markers(self) -> Iterator[tuple[float, str]]:
        now_s = time.monotonic()
        if now_s - self._looked_for_markers_s > _LOOK_EVERY_S:
            self._looked_for_markers_s = now_s
            self._marker_inlets.take_up(self._resolver.results(), self._identity.source_id)
        for stamp_s, text in self._marker_inlets.pull():
            yield self._clock.marker_time_s(stamp_s - self._clock_offset_s, now_s), text

    def figures(self) -> dict[str, object]:
        return {"marker_streams": sorted(self._marker_inlets.names)}

    def _choose(self, config: Config, wanted: str) -> Any:
        own_id, kind = lsl.source_id(config.lsl.name), config.run.signal.upper()
        until_s = time.monotonic() + SEARCH_S
        while True:
            time.sleep(TICK_S)
            streams = self._resolver.results()
            if config.lsl.enabled:
                streams = [info for info in streams if not info.source_id().startswith(own_id)]
            signals = [info for info in streams if not is_markers(info)]
            if wanted:
                fitting = [
                    info for info in signals if wanted in (info.name(), info.source_id(), info.hostname())
                ]
                # muselsl gives its EEG, its pulse and its motion all one name.
                fitting = [info for info in fitting if info.type().upper() == kind] or fitting
            else:
                fitting = [info for info in signals if info.type().upper() == kind]
            if fitting:
                until_s = min(until_s, time.monotonic() + _GATHER_S)
            if time.monotonic() >= until_s:
                break
        if len({_identity(info) for info in fitting}) > 1:
            raise AbsentError(
                f"Several LSL streams fit: {_listed(fitting)}. Give a name, an ID or a computer as lsl:NAME."
            )
        if not fitting:
            what = f"called {wanted}" if wanted else f"of {kind}"
            others = f" There are only: {_listed(signals)}." if signals else ""
            raise AbsentError(f"No LSL stream {what} was found.{others} {_REMEDY}")
        return max(fitting, key=lambda info: info.created_at())

    def _note_strangers(self) -> None:
        """A stream that runs beside ours is another person's, even with our ID, as OpenBCI GUIs have."""
        self._strangers |= set(map(_identity, self._resolver.results())) - {self._identity}

    def _find_again(self) -> Any:
        """Our stream, although its program may draw a new ID at each start. Raises LookupError."""
        ours = self._identity

        def fits(info: Any) -> bool:
            its = _identity(info)
            is_same_sender = its.host == ours.host or its.source_id == ours.source_id != ""
            return (
                (its.name, its.kind) == (ours.name, ours.kind)
                and is_same_sender
                and its not in self._strangers
            )

        best = sorted(filter(fits, self._resolver.results()), key=lambda info: info.created_at())[-1]
        self._identity = _identity(best)
        return best

    def _inlet(self, info: Any) -> Any:
        return self._pylsl.StreamInlet(info, max_buflen=_BUFFER_S, recover=False, as_numpy=True)

    def _soon(self, ask: Callable[[], Result]) -> Generator[None, None, Result]:
        """liblsl works in threads of its own, so asking again and again never holds up the run."""
        until_s = time.monotonic() + SEARCH_S
        while True:
            try:
                return ask()
            except (self._pylsl.util.TimeoutError, LookupError):
                if time.monotonic() > until_s:
                    raise
            time.sleep(TICK_S / 2)
            yield None

    def _pull(self, inlet: Any) -> Iterator[Batch]:
        self._clock, most = StampClock(self.rate_hz), _PULL_VALUES // len(self._described)
        looked_s = 0.0
        while True:
            least = min(most, round(TICK_S * self.rate_hz)) if self._is_unit_in_doubt else 1
            samples, stamps_s = inlet.pull_chunk(TICK_S + (least - 1) / self.rate_hz, most, min_samples=least)
            if not len(stamps_s):
                yield Batch()
                continue
            now_s = time.monotonic()
            if now_s - looked_s > _LOOK_EVERY_S:
                looked_s = now_s
                self._note_strangers()
            times_s = self._clock.times_s(stamps_s, inlet.time_correction(0.0) - self._clock_offset_s, now_s)
            samples_uv = samples.T[self._rows] * self._units_uv
            if self._is_unit_in_doubt and len(stamps_s) >= least:
                self._check_size(samples_uv)
            yield Batch(samples_uv, times_s)

    def _check_size(self, samples_uv: Samples) -> None:
        """Volts that are taken for µV lie below a recording's finest step, and would be kept as zeros."""
        if 0 < (peak := np.abs(samples_uv).max()) < _LEAST_PEAK_UV:
            raise RunError(
                f"{self.name} gives no unit, and its values reach only {peak:.2g}. "
                "Give --unit V, mV or uV, or set input.unit."
            )
        self._is_unit_in_doubt = False
        log.warning("%s gives no unit of voltage, so µV is assumed. Use --unit if not.", self.name)


def make(config: Config, address: str) -> Headset:
    return LslStream(config, address)


def _identity(info: Any) -> Identity:
    return Identity(info.name(), info.type(), info.source_id(), info.hostname())


def _described(info: Any) -> list[Described]:
    return described_channels(info.as_xml(), info.channel_count())


def _is_eeg(channel: Described) -> bool:
    return looks_like_eeg(channel.name, "") and not _NOT_EEG_KINDS.search(channel.kind)


def _unit_uv(unit: str) -> float | None:
    """MNE-LSL gives the power of ten of a volt."""
    return {"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3}.get(unit) or microvolts(unit)


def _listed(streams: list[Any]) -> str:
    return ", ".join(
        sorted(
            {
                plain(f"{i.name()} ({i.type()}, ID {i.source_id() or 'none'}, on {i.hostname()})")
                for i in streams
            }
        )
    )
