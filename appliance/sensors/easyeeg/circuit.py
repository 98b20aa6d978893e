"""The EasyEEG sensor forwards: the charge on each electrode, through the input stage."""

import math
from collections.abc import Sequence

import numpy as np

from appliance.config.easyeeg import EasyEeg
from appliance.dsp.kernel import kernel
from appliance.sensors.base import Contact
from appliance.sensors.easyeeg import board
from appliance.sensors.easyeeg.fir import Fir
from appliance.stream import Samples

_ELECTRODE_UV_PER_ROOT_HZ_AT_1_HZ = 10.0  # Current noise in the feedback capacitor: it falls as 1/f.
_STAGE_UV_PER_ROOT_HZ = 0.085  # Two resistors of 220 kΩ.
_SWING_UV = 1.25e6  # Of the charge amplifiers, on 2.5 V.
_REACH = 16
_DESIGN_POINTS = 1024


class EasyEegCircuit:
    """Scalp µV in, converter µV out, late by `delay_samples`.

    `contacts` map the input's times in seconds to farads, two a site. `noise` scales the amplitude of
    all noise. The pilot is a square wave whose clock runs `pilot_error_ppm` fast.
    """

    delay_samples = _REACH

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
        self._shares = np.tile(board.SCALP_SHARES, (sites, 1))
        self._feedback_farad = np.tile(board.feedback_farad(parts), (sites, 1))
        self._poles, taps = (np.tile(values, (sites, 1)) for values in _stage_filter(parts, rate_hz))
        self._fir = Fir(taps)
        self._states = np.zeros((2 * sites, 2))
        self._last_uv = np.zeros((2 * sites, 1))
        self._done = 0

    def process(self, scalp_uv: Samples, mains_uv: Samples) -> Samples:
        count = scalp_uv.shape[1]
        times_s = (self._done + np.arange(count)) / self._rate_hz
        self._done += count
        skin_uv = self._shares * np.repeat(scalp_uv, 2, axis=0) + mains_uv + self._pilot(times_s)
        gains = np.array([contact(times_s) for contact in self._contacts]) / self._feedback_farad
        amplified_uv = np.hstack([self._last_uv, np.clip(gains * skin_uv, -_SWING_UV, _SWING_UV)])
        self._last_uv = amplified_uv[:, -1:]
        # Drawn in order of time, so that the size of a block does not matter.
        walk, white = self._rng.standard_normal((count, len(gains), 2)).T
        raw_uv = self._fir.process(np.diff(amplified_uv) + self._walk_step_uv * walk)
        _apply_poles(raw_uv, self._poles, self._states)
        raw_uv += self._white_uv * white
        return np.clip(raw_uv, -self.range_uv, self.range_uv)

    def _pilot(self, times_s: Samples) -> Samples:
        """The harmonics that the converter lets through."""
        pilot_uv = np.zeros(len(times_s))
        for number in range(1, math.ceil(self._rate_hz / 2 / self._pilot_hz), 2):
            pilot_uv += self._pilot_uv / number * np.sin(2 * np.pi * number * self._pilot_hz * times_s)
        return pilot_uv


def _stage_filter(parts: EasyEeg, rate_hz: float) -> tuple[Samples, Samples]:
    """The input stage as a first difference, two poles, and taps that make up the rest to 0.4 of the rate."""
    poles = np.exp(-2 * np.pi * np.hstack([board.highpass_hz(parts), board.lowpass_hz(parts)]) / rate_hz)
    cycles = (np.arange(_DESIGN_POINTS) + 0.5) / (2 * _DESIGN_POINTS)
    lag = np.exp(-2j * np.pi * cycles)
    recursive = (1 - lag) / (1 - poles[:, :1] * lag) / (1 - poles[:, 1:] * lag)
    rest = board.input_stage(parts, cycles * rate_hz) / recursive
    taps = (rest @ np.exp(2j * np.pi * np.outer(cycles, np.arange(-_REACH, _REACH + 1)))).real
    return poles, taps / _DESIGN_POINTS * np.kaiser(2 * _REACH + 1, 8)


@kernel
def _apply_poles(samples: Samples, poles: Samples, states: Samples) -> None:
    for c in range(len(samples)):
        for n in range(samples.shape[1]):
            for p in range(2):
                samples[c, n] = states[c, p] = samples[c, n] + poles[c, p] * states[c, p]
