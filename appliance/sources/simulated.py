"""A simulated person, or a file's EEG, seen through a sensor's circuit."""

from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from appliance.config.protocol import trained_sites
from appliance.config.schema import Config
from appliance.errors import InputError, MissingError
from appliance.sensors.catalog import FRONT_ENDS, make_circuit
from appliance.sensors.montage import channels_to_read, with_sites
from appliance.sources.base import Source, resampled, with_gaps_filled
from appliance.sources.heart import LEADS, HeartBeats
from appliance.sources.person import SITES, Person
from appliance.sources.replay import is_missing_file
from appliance.storage.readers import SignalFile, open_signal
from appliance.stream import Block, Channel, Samples, name_key

DEFAULT_RATE_HZ = 250.0
_MAINS_HARMONICS = {1: 1.0, 2: 0.05, 3: 0.15}
_AWAY_UV = 20.0  # A flat line means no contact. At zero, the WM8737's would mean a broken data wire.


class Simulated(Source):
    def __init__(self, config: Config) -> None:
        self._settings = settings = config.simulation
        front_end = FRONT_ENDS[config.run.sensor]
        self._inputs_per_site = front_end.inputs_per_site
        is_ecg = config.run.signal == "ecg"
        self._scalp: Person | HeartBeats | SignalFile
        if settings.eeg is None:
            if config.input.channels:
                raise InputError(
                    "The simulated person has no channels to choose. Use --set simulation.sites=N."
                )
            self.rate_hz = self._scalp_hz = settings.rate_hz or max(DEFAULT_RATE_HZ, front_end.least_rate_hz)
            self.sites = LEADS[: settings.sites] if is_ecg else _scalp_sites(config)
            body = HeartBeats if is_ecg else Person
            self._scalp = body(replace(settings, sites=len(self.sites)), self.rate_hz)
        else:
            self._scalp = _open_eeg(settings.eeg, config)
            self._scalp_hz = self._scalp.rate_hz
            self.rate_hz = settings.rate_hz or max(self._scalp_hz, front_end.least_rate_hz)
            self.sites = tuple(channel.name for channel in self._scalp.channels)
        self._circuit = make_circuit(config, self.rate_hz, len(self.sites))
        suffixes = ("",) if self._inputs_per_site == 1 else (" a", " b")
        range_uv = self._circuit.range_uv
        self.channels = tuple(
            Channel(site + suffix, -range_uv, range_uv) for site in self.sites for suffix in suffixes
        )

    def blocks(self) -> Generator[Block, None, None]:
        for start, samples_uv, annotations in self.blocks_with_truth():
            yield Block(start, samples_uv[: len(self.channels)], annotations)

    def blocks_with_truth(self) -> Iterator[Block]:
        """The raw channels, then each site's scalp, in step: the circuit model's delay is taken out."""
        delay = self._circuit.delay_samples
        waiting_uv = np.zeros((len(self.sites), 0))
        for start, scalp_uv, annotations in self._scalp_and_tail(delay):
            raw_uv = self._circuit.process(np.nan_to_num(scalp_uv), self._mains_uv(start, scalp_uv.shape[1]))
            raw_uv = raw_uv[:, max(0, delay - start) :]
            raw_uv[:, self._is_away(max(0, start - delay), raw_uv.shape[1])] = _AWAY_UV
            truth_uv, waiting_uv = np.split(np.hstack([waiting_uv, scalp_uv]), [raw_uv.shape[1]], axis=1)
            raw_uv[np.repeat(np.isnan(truth_uv), self._inputs_per_site, axis=0)] = np.nan
            yield Block(
                max(0, start - delay), np.ascontiguousarray(np.vstack([raw_uv, truth_uv])), annotations
            )

    def _scalp_and_tail(self, count: int) -> Iterator[Block]:
        last = None
        for block in resampled(with_gaps_filled(self._scalp.blocks()), self._scalp_hz, self.rate_hz):
            last = block if block.samples_uv.size else last
            yield block
        if last and count:
            yield Block(
                last.start + last.samples_uv.shape[1], np.repeat(last.samples_uv[:, -1:], count, axis=1)
            )

    def _is_away(self, start: int, count: int) -> NDArray[np.bool_]:
        """Whether the sensor is off the head: in one part of each cycle, and until the first such ends."""
        settings, times_s = self._settings, np.arange(start, start + count) / self.rate_hz
        leaves_s, returns_s = settings.away_s
        in_cycle_s = times_s % (settings.eyes_open_s + settings.eyes_closed_s)
        return (times_s < returns_s) | ((in_cycle_s >= leaves_s) & (in_cycle_s < returns_s))

    def _mains_uv(self, start: int, count: int) -> Samples:
        settings = self._settings
        phase = 2 * np.pi * settings.mains_hz * np.arange(start, start + count) / self.rate_hz
        hum_uv = np.zeros(count)
        for number, share in _MAINS_HARMONICS.items():
            if number * settings.mains_hz < self.rate_hz / 2:  # A converter filters out the rest.
                hum_uv += settings.mains_uv * share * np.sin(number * phase)
        return hum_uv


def _scalp_sites(config: Config) -> tuple[str, ...]:
    """The person wears an electrode wherever the protocol needs one. A converter's are as it names them."""
    needed = [] if config.converter else [name or SITES[0] for name in trained_sites(config)]
    names = {name_key(name): name for name in (*needed, *SITES)}
    return tuple(names.values())[: max(config.simulation.sites, len(set(map(name_key, needed))))]


def _open_eeg(name: str, config: Config) -> SignalFile:
    chosen = config.input if config.converter else with_sites(config.input, trained_sites(config))
    try:
        return open_signal(
            Path(name),
            channels=channels_to_read(chosen),
            given_count=len(config.input.channels),
            rate_hz=config.input.rate_hz,
            unit=config.input.unit,
            default_count=config.simulation.sites,
            prefer_ecg=config.run.signal == "ecg",
        )
    except InputError as error:
        if is_missing_file(name):
            raise MissingError(str(error)) from None
        raise
