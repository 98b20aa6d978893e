"""The two-part sensor forwards: its differential equations, stepped between the samples."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from appliance.config.two_part import TwoPart
from appliance.dsp.kernel import kernel
from appliance.dsp.resample import step_taps
from appliance.sensors.two_part.amplifier import THERMAL_UV2_PER_OHM_HZ, amplifiers
from appliance.stream import Samples

STEADY_OHM = 10e6

# At this rate the trapezoid rule is within 0.2 % at 45 Hz.
_STEP_RATE_HZ = 2000.0
_REACH = 12
"""Samples on each side that the interpolation reads."""

# The current through the contact, and the voltage on each capacitor.
_STATE = np.dtype(
    [(name, "f8") for name in ("current_ua", "contact_uv", "input_uv", "feedback_uv", "output_uv")]
)


class TwoPartCircuit:
    """Scalp µV in, converter µV out, late by `delay_samples`.

    `contact` maps the input's times in seconds to ohms. The contact's capacitance follows its resistance,
    so that their product stays `contact_rc_s`. The second half's impedance is `1 + mismatch` times the
    first's, and `mismatch` too may be a function of time. `noise` scales the amplitude of the resistors'
    thermal noise.
    """

    def __init__(
        self,
        parts: TwoPart,
        rate_hz: float,
        sites: int,
        rng: np.random.Generator,
        *,
        contact: Callable[[Samples], Samples] | None = None,
        noise: float = 1.0,
        contact_rc_s: float = 0.01,
        mismatch: float | Callable[[Samples], Samples] = 0.0,
    ) -> None:
        self.range_uv = parts.swing_v * 1e6
        self.delay_samples = _REACH
        self._rate_hz = rate_hz
        self._rng = rng
        self._contact = contact or (lambda times_s: np.full_like(times_s, STEADY_OHM))
        self._contact_rc_s = contact_rc_s
        self._uv_per_root_ohm = noise * math.sqrt(THERMAL_UV2_PER_OHM_HZ * rate_hz / 2)
        self._amplifiers = np.tile(amplifiers(parts), (sites, 1))
        self._mismatch = mismatch
        self._taps = step_taps(_REACH, math.ceil(_STEP_RATE_HZ / rate_hz))
        self._history_uv = np.zeros((2 * sites, 2 * _REACH))
        self._states = np.zeros(2 * sites, _STATE)
        self._done = 0

    def process(self, scalp_uv: Samples, mains_uv: Samples) -> Samples:
        channels, count = len(self._states), scalp_uv.shape[1]
        times_s = np.maximum(self._done - _REACH + np.arange(count), 0) / self._rate_hz
        self._done += count
        first_ohm, mismatch = self._contact(times_s), self._mismatch
        second_ohm = first_ohm * (1 + (mismatch(times_s) if callable(mismatch) else mismatch))
        contact_ohm = np.tile([first_ohm, second_ohm], (channels // 2, 1))
        # Drawn in order of time, so that the size of a block does not matter.
        noise = self._uv_per_root_ohm * self._rng.standard_normal((count, channels, 3))
        drive_uv = np.repeat(scalp_uv + mains_uv, 2, axis=0)
        drive_uv += np.sqrt(self._amplifiers[:, :1]) * noise[:, :, 0].T
        drive_uv = np.concatenate([self._history_uv, drive_uv], axis=1)
        self._history_uv = drive_uv[:, count:].copy()
        raw_uv = np.empty((channels, count))
        step_s = 1 / (self._rate_hz * len(self._taps))
        for k in range(channels):
            _simulate(
                self._amplifiers[k],
                self._states[k],
                self._taps,
                step_s,
                self._contact_rc_s,
                self.range_uv,
                drive_uv[k],
                contact_ohm[k],
                np.ascontiguousarray(noise[:, k, 1:]),
                raw_uv[k],
            )
        return raw_uv


@kernel
def _simulate(
    amplifier: Samples,
    state: Any,
    taps: Samples,
    step_s: float,
    contact_rc_s: float,
    swing_uv: float,
    drive_uv: Samples,
    contact_ohm: Samples,
    noise: Samples,
    raw_uv: Samples,
) -> None:
    """Step one channel by the trapezoid rule."""
    input_ohm, input_farad, feedback_ohm, feedback_s, output_s = amplifier
    current_ua, contact_uv, input_uv = state.current_ua, state.contact_uv, state.input_uv
    feedback_uv, output_uv = state.feedback_uv, state.output_uv
    input_step_ohm = step_s / (2 * input_farad)
    contact_share = step_s / (2 * contact_rc_s + step_s)
    feedback_share = step_s / (2 * feedback_s + step_s)
    output_share = step_s / (2 * output_s + step_s)
    for n in range(len(raw_uv)):
        contact_step_ohm = contact_share * contact_ohm[n]
        siemens = 1 / (input_ohm + input_step_ohm + contact_step_ohm)
        contact_noise_uv = noise[n, 0] * math.sqrt(contact_ohm[n])
        feedback_noise_uv = noise[n, 1] * math.sqrt(feedback_ohm)
        window_uv = drive_uv[n:]
        for step in range(taps.shape[0]):
            scalp_uv = 0.0
            for tap in range(taps.shape[1]):
                scalp_uv += taps[step, tap] * window_uv[tap]
            # The old current's half of the step, then the new current, then its half.
            contact_uv += contact_step_ohm * current_ua + 2 * contact_share * (contact_noise_uv - contact_uv)
            input_uv += input_step_ohm * current_ua
            new_ua = (scalp_uv - contact_uv - input_uv) * siemens
            contact_uv += contact_step_ohm * new_ua
            input_uv += input_step_ohm * new_ua
            pull_uv = 2 * (feedback_noise_uv - feedback_uv) - feedback_ohm * (current_ua + new_ua)
            new_uv = min(max(feedback_uv + feedback_share * pull_uv, -swing_uv), swing_uv)
            output_uv += output_share * (feedback_uv + new_uv - 2 * output_uv)
            current_ua, feedback_uv = new_ua, new_uv
        raw_uv[n] = min(max(feedback_uv - output_uv, -swing_uv), swing_uv)
    state.current_ua, state.contact_uv, state.input_uv = current_ua, contact_uv, input_uv
    state.feedback_uv, state.output_uv = feedback_uv, output_uv
