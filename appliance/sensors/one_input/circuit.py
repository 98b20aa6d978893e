"""A board forwards: its input's differential equations, stepped between the samples, then its filters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from appliance.dsp.filters import Analog, Filter, design
from appliance.dsp.kernel import kernel
from appliance.dsp.resample import step_taps
from appliance.sensors.base import Contact
from appliance.sensors.one_input.board import Board
from appliance.stream import Samples

_THERMAL_UA2_PER_SIEMENS_HZ = 4 * 1.380649e-23 * 300.15 * 1e12
_LOWEST_FLICKER_HZ = 0.003

_STEP_RATE_HZ = 4000.0  # The stepping is then within 0.2 % at 50 Hz.
_FEWEST_STEPS = 8
_REACH = 12
"""Samples on each side that the interpolation reads, and that the amplifier's filter takes."""

# The active bias watches the input's slow part, and drains it from the first level down to the second.
_WATCH_HZ = 1.0
_DRAIN_FROM_UV = 10_000.0
_DRAIN_TO_UV = 500.0

_ELECTRODE = np.dtype(
    [(name, "f8") for name in ("charge_uc", "older_uc", "shunt_uv", "older_uv", "slow_uv", "draining")]
)


class OneInputCircuit:
    """Scalp µV in, converter µV out, late by `delay_samples`. Every capacitor starts empty."""

    delay_samples = 2 * _REACH

    def __init__(
        self,
        board: Board,
        rate_hz: float,
        sites: int,
        rng: np.random.Generator,
        contacts: Sequence[Contact],
        noise: float,
    ) -> None:
        if len(contacts) != sites:
            raise ValueError(f"{sites} sites need as many contacts, not {len(contacts)}")
        self.range_uv = board.swing_v * 1e6
        self._board = board
        self._rate_hz = rate_hz
        self._rng = rng
        self._contacts = contacts
        self._unit_noise = noise * math.sqrt(rate_hz / 2)
        self._taps = step_taps(_REACH, max(_FEWEST_STEPS, math.ceil(_STEP_RATE_HZ / rate_hz)))
        # One electrode more than there are sites: the last is the reference.
        self._history = np.zeros((2, sites + 1, 2 * _REACH))
        self._states = np.zeros(sites + 1, _ELECTRODE)
        self._flicker = Filter(sites, *design(_flicker(board.noise_corner_hz, rate_hz), rate_hz, _REACH))
        self._amplifier = Filter(sites, *design(board.amplifier, rate_hz, _REACH))
        self._done = 0

    def process(self, scalp_uv: Samples, mains_uv: Samples) -> Samples:
        board, (sites, count) = self._board, scalp_uv.shape
        # Drawn in order of time, so that the size of a block does not matter.
        noise = self._unit_noise * self._rng.standard_normal((count, sites + 1, 3)).T
        inputs_uv = self._inputs_uv(np.vstack([scalp_uv + mains_uv, mains_uv]), noise[0])
        np.clip(inputs_uv, -self.range_uv, self.range_uv, inputs_uv)
        signal_uv, reference_uv = inputs_uv[:-1], inputs_uv[-1]
        if board.cmrr_db is not None:
            signal_uv = signal_uv - reference_uv * (1 - 10 ** (-board.cmrr_db / 20))
        signal_uv += board.noise_nv / 1000 * (noise[1, :-1] + self._flicker.process(noise[2, :-1].copy()))
        limit_uv = self.range_uv / board.first_gain
        raw_uv = self._amplifier.process(np.ascontiguousarray(np.clip(signal_uv, -limit_uv, limit_uv)))
        return np.clip(raw_uv, -self.range_uv, self.range_uv)

    def _inputs_uv(self, skin_uv: Samples, noise: Samples) -> Samples:
        """What each electrode hands to its amplifier, with the thermal noise of its resistances."""
        load, count = self._board.input, skin_uv.shape[1]
        times_s = np.maximum(self._done - _REACH + np.arange(count), 0) / self._rate_hz
        self._done += count
        contacts = [contact(times_s) for contact in self._contacts]
        siemens, farad = self._board.admittance(
            np.vstack([*contacts, np.full(count, self._board.usual_contact)])
        )
        drives = np.concatenate([self._history, [skin_uv, noise]], axis=2)
        self._history = drives[:, :, count:].copy()
        inputs_uv = np.empty(skin_uv.shape)
        step_s = 1 / (self._rate_hz * len(self._taps))
        values = np.array(load, float)
        for k, state in enumerate(self._states):
            skin, thermal = np.ascontiguousarray(drives[:, k])
            _step(values, state, self._taps, step_s, skin, thermal, siemens[k], farad[k], inputs_uv[k])
        return inputs_uv


def _flicker(corner_hz: float, rate_hz: float) -> Analog:
    """A ladder of poles and zeros whose power gain is `corner_hz / f`."""
    if corner_hz == 0:
        return Analog(1e-12)
    rungs = -2 * math.pi * 2.0 ** np.arange(math.log2(_LOWEST_FLICKER_HZ), math.log2(16 * rate_hz))
    ladder = Analog(1.0, tuple(rungs[1::2]), tuple(rungs[::2]))
    return ladder * Analog(math.sqrt(corner_hz) / float(abs(ladder.at(1.0))))


@kernel
def _step(
    load: Samples,
    state: Any,
    taps: Samples,
    step_s: float,
    skin_uv: Samples,
    noise: Samples,
    siemens: Samples,
    farad: Samples,
    input_uv: Samples,
) -> None:
    """Step one electrode by the second-order backward difference, which stays calm on stiff circuits.

    The state holds the input's charge, not its voltage, so a moving plate makes the artefact that it should.
    """
    shunt_ohm, shunt_farad, series_ohm, stray_farad, bias_a, lowest_hz, settling_s = load
    charge_uc, older_uc, shunt_uv, older_uv = state.charge_uc, state.older_uc, state.shunt_uv, state.older_uv
    slow_uv, draining = state.slow_uv, state.draining
    per_s = 1.5 / step_s
    step_ohm = 1 / (1 / shunt_ohm + per_s * shunt_farad)
    branch_siemens, leak_siemens = 1 / (series_ohm + step_ohm), 1 / (series_ohm + shunt_ohm)
    for n in range(len(input_uv)):
        drain_per_s = max(2 * math.pi * lowest_hz, draining * math.log(20) / settling_s)
        drain_siemens = max(0.0, drain_per_s * (farad[n] + stray_farad + shunt_farad) - leak_siemens)
        contact_siemens = siemens[n] + per_s * farad[n]
        ohm = 1 / (contact_siemens + per_s * stray_farad + drain_siemens + branch_siemens)
        thermal_ua = math.sqrt(_THERMAL_UA2_PER_SIEMENS_HZ * (siemens[n] + leak_siemens))
        for step in range(taps.shape[0]):
            drive_uv = jitter = 0.0
            for tap in range(taps.shape[1]):
                drive_uv += taps[step, tap] * skin_uv[n + tap]
                jitter += taps[step, tap] * noise[n + tap]
            held_uv = step_ohm * per_s * shunt_farad * (4 * shunt_uv - older_uv) / 3
            current_ua = per_s * (4 * charge_uc - older_uc) / 3 + 1e6 * bias_a + thermal_ua * jitter
            node_uv = ohm * (current_ua + contact_siemens * drive_uv + branch_siemens * held_uv)
            older_uc, charge_uc = charge_uc, farad[n] * (node_uv - drive_uv) + stray_farad * node_uv
            older_uv, shunt_uv = shunt_uv, held_uv + step_ohm * branch_siemens * (node_uv - held_uv)
            slow_uv += 2 * math.pi * _WATCH_HZ * step_s * (node_uv - slow_uv)
            input_uv[n] = node_uv
        draining = 1.0 if abs(slow_uv) > (_DRAIN_TO_UV if draining else _DRAIN_FROM_UV) else 0.0
    state.charge_uc, state.older_uc, state.shunt_uv, state.older_uv = charge_uc, older_uc, shunt_uv, older_uv
    state.slow_uv, state.draining = slow_uv, draining
