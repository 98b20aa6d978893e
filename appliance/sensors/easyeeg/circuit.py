"""The EasyEEG sensor forwards: the charge on each electrode, through the input stage."""

import math
from collections.abc import Sequence

import numpy as np

from appliance.config.easyeeg import EasyEeg
from appliance.dsp.filters import Filter, design
from appliance.sensors.base import Contact
from appliance.sensors.easyeeg import board
from appliance.stream import Samples

_ELECTRODE_UV_PER_ROOT_HZ_AT_1_HZ = 10.0  # Current noise in the feedback capacitor: it falls as 1/f.
_STAGE_UV_PER_ROOT_HZ = 0.085  # Two resistors of 220 kΩ.
_SWING_UV = 1.25e6  # Of the charge amplifiers, on 2.5 V.
_RUNNING_SUM = (1, 0, 0, 1, -1, 0)


class EasyEegCircuit:
    """Scalp µV in, converter µV out, late by `delay_samples`.

    `contacts` map the input's times in seconds to farads, two a site. `noise` scales the amplitude of
    all noise. The pilot is a square wave whose clock runs `pilot_error_ppm` fast.
    """

    delay_samples = 10

    def __init__(
        self,
        parts: EasyEeg,
        rate_hz: float,
        sites: int,
        rng: np.random.Generator,
        *,
        contacts: Sequence[Contact],
        noise: float = 1.0,
        pilot_error_ppm: float = 50.0,
    ) -> None:
        board.check_rate(parts, rate_hz)
        if len(contacts) != 2 * sites:
            raise ValueError(f"{sites} sites need {2 * sites} contacts, not {len(contacts)}")
        self.range_uv = parts.full_scale_mv * 1000
        self._rate_hz = rate_hz
        self._rng = rng
        self._contacts = contacts
        self._pilot_hz = parts.pilot_hz * (1 + pilot_error_ppm * 1e-6)
        self._pilot_uv = parts.pilot_mv * 1000
        self._walk_step_uv = noise * _ELECTRODE_UV_PER_ROOT_HZ_AT_1_HZ * math.pi * math.sqrt(2 / rate_hz)
        self._white_uv = noise * _STAGE_UV_PER_ROOT_HZ * math.sqrt(rate_hz / 2)
        self._walk = Filter(2 * sites, _RUNNING_SUM)
        self._shares = np.tile(board.SCALP_SHARES, sites)[:, None]
        amplifiers = board.amplifiers(parts)
        self._feedback_farad = np.tile([each.feedback_pf * 1e-12 for each in amplifiers], sites)[:, None]
        self._stages = [
            Filter(sites, *design(each.input_stage, rate_hz, self.delay_samples)) for each in amplifiers
        ]
        self._done = 0

    def process(self, scalp_uv: Samples, mains_uv: Samples) -> Samples:
        count = scalp_uv.shape[1]
        times_s = (self._done + np.arange(count)) / self._rate_hz
        self._done += count
        skin_uv = self._shares * np.repeat(scalp_uv, 2, axis=0) + mains_uv + self._pilot(times_s)
        gains = np.array([contact(times_s) for contact in self._contacts]) / self._feedback_farad
        # Drawn in order of time, so that the size of a block does not matter.
        steps, white = np.ascontiguousarray(self._rng.standard_normal((count, len(gains), 2)).T)
        amplified_uv = np.clip(gains * skin_uv, -_SWING_UV, _SWING_UV)
        amplified_uv += self._walk.process(self._walk_step_uv * steps)
        raw_uv = board.filter_pairs(self._stages, amplified_uv) + self._white_uv * white
        return np.asarray(np.clip(raw_uv, -self.range_uv, self.range_uv))

    def _pilot(self, times_s: Samples) -> Samples:
        """The harmonics that the converter lets through."""
        pilot_uv = np.zeros(len(times_s))
        for number in range(1, math.ceil(self._rate_hz / 2 / self._pilot_hz), 2):
            pilot_uv += self._pilot_uv / number * np.sin(2 * np.pi * number * self._pilot_hz * times_s)
        return pilot_uv
