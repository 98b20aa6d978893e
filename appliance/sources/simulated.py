"""A simulated person, or a file's EEG, seen through a sensor's circuit."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.sources.base import with_gaps_filled
from appliance.sources.person import SITES, Person
from appliance.storage.readers import SignalFile, open_signal
from appliance.stream import Block, Channel, Samples

DEFAULT_RATE_HZ = 250.0
_MAINS_HARMONICS = {1: 1.0, 2: 0.05, 3: 0.15}


class Simulated:
    live = False

    def __init__(self, config: Config) -> None:
        self._config = config
        self._front_end = FRONT_ENDS[config.run.sensor]
        settings, given = config.simulation, config.input
        self._scalp: Person | SignalFile
        if settings.eeg is None:
            if given.channels:
                raise InputError(
                    "The simulated person has no channels to choose. Use --set simulation.sites=N."
                )
            self.rate_hz = settings.rate_hz or DEFAULT_RATE_HZ
            self._scalp = Person(settings, self.rate_hz)
            self._sites = SITES[: settings.sites]
        else:
            self._scalp = open_signal(
                Path(settings.eeg),
                channels=given.channels,
                rate_hz=given.rate_hz,
                unit=given.unit,
                default_count=settings.sites,
            )
            self.rate_hz = self._scalp.rate_hz
            self._sites = tuple(channel.name for channel in self._scalp.channels)
        rng = np.random.default_rng([settings.seed, 1])
        self._circuit = self._front_end.circuit(config, self.rate_hz, len(self._sites), rng)
        suffixes = ("",) if self._front_end.inputs_per_site == 1 else (" a", " b")
        range_uv = self._circuit.range_uv
        self.channels = tuple(
            Channel(site + suffix, -range_uv, range_uv) for site in self._sites for suffix in suffixes
        )

    def blocks(self) -> Iterator[Block]:
        """In step with the scalp: the delay that the circuit's model needs is taken out."""
        delay = self._circuit.delay_samples
        missing = np.zeros((len(self._sites), 0), bool)
        for start, scalp_uv, annotations in self._scalp_and_tail(delay):
            missing = np.concatenate([missing, np.isnan(scalp_uv)], axis=1)
            raw_uv = self._circuit.process(np.nan_to_num(scalp_uv), self._mains_uv(start, scalp_uv.shape[1]))
            raw_uv = np.ascontiguousarray(raw_uv[:, max(0, delay - start) :])
            count = raw_uv.shape[1]
            raw_uv[np.repeat(missing[:, :count], self._front_end.inputs_per_site, axis=0)] = np.nan
            missing = missing[:, count:]
            yield Block(max(0, start - delay), raw_uv, annotations)

    def _scalp_and_tail(self, count: int) -> Iterator[Block]:
        block = None
        for block in with_gaps_filled(self._scalp.blocks()):
            yield block
        if block and count:
            yield Block(
                block.start + block.samples_uv.shape[1], np.repeat(block.samples_uv[:, -1:], count, axis=1)
            )

    def _mains_uv(self, start: int, count: int) -> Samples:
        settings = self._config.simulation
        phase = 2 * np.pi * settings.mains_hz * np.arange(start, start + count) / self.rate_hz
        hum_uv = np.zeros(count)
        for number, share in _MAINS_HARMONICS.items():
            if number * settings.mains_hz < self.rate_hz / 2:  # A converter filters out the rest.
                hum_uv += settings.mains_uv * share * np.sin(number * phase)
        return hum_uv
