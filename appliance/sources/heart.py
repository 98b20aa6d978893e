"""A simulated person's ECG: five bumps a beat, at a rate that breathing sways."""

import itertools
from collections.abc import Iterator

import numpy as np

from appliance.config.schema import Simulation
from appliance.stream import Block

LEADS = ("I", "II", "III", "V1", "V2", "V3", "V4", "V5")

# The P, Q, R, S and T waves: (seconds from R, width in seconds, µV).
_WAVES = (
    (-0.17, 0.025, 120),
    (-0.03, 0.008, -120),
    (0.0, 0.01, 1000),
    (0.03, 0.009, -220),
    (0.25, 0.05, 280),
)
_BREATH_HZ = 0.25
_PIECE_S = 4.0


class HeartBeats:
    def __init__(self, settings: Simulation, rate_hz: float) -> None:
        self._sites = settings.sites
        self._rate_hz = rate_hz
        self.beat_hz = np.random.default_rng(settings.seed).uniform(60, 80) / 60

    def blocks(self) -> Iterator[Block]:
        size = round(_PIECE_S * self._rate_hz)
        for start in itertools.count(0, size):
            times_s = np.arange(start, start + size) / self._rate_hz
            cycles = self.beat_hz * times_s + 0.04 * np.sin(2 * np.pi * _BREATH_HZ * times_s)
            from_r_s = (cycles % 1 - 0.5) / self.beat_hz
            ecg_uv = np.sum(
                [uv * np.exp(-0.5 * ((from_r_s - at_s) / width_s) ** 2) for at_s, width_s, uv in _WAVES],
                axis=0,
            )
            yield Block(start, np.outer(0.8 ** np.arange(self._sites), ecg_uv))
