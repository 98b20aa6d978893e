"""Tells a builder what a two-part board will do on a head, by simulating it beside the wide board."""

import math
from typing import NamedTuple

import numpy as np

from appliance.config.two_part import WIDE, TwoPart
from appliance.dsp.filters import band_passed
from appliance.sensors.two_part.causal import TwoPartSensor
from appliance.sensors.two_part.circuit import TwoPartCircuit
from appliance.stream import Samples

_RATE_HZ = 250.0
_SAMPLES = 15_000
_JUDGED = slice(2500, -500)  # As `pineal compare` judges a minute.
_EEG_UV = 40.0
_HALVES_OHM = ((10e6, 10e6), (10e6, 8e6), (8e6, 10e6))
_LIKELY_FACTOR = 1.5  # No resistor is this far from its marking.
_WORTH_REBUILDING = 1.5  # Times the wide board's error.


class Forecast(NamedTuple):
    """In 1-30 Hz, through a contact of 10 MΩ."""

    noise_uv: float
    mismatch_error: float
    """The waveform error on 40 µV of EEG when one half's contact is 20 % lower, whichever half is worse."""


class Advice(NamedTuple):
    forecast: Forecast
    finding: str
    remedy: str
    """Empty unless the wide board is clearly better."""


def advise(parts: TwoPart) -> Advice:
    ours, wide = forecast(parts), forecast(WIDE)
    finding = (
        f"Through a 10 MΩ contact these parts add {ours.noise_uv:.1f} µV of noise. If the halves differ "
        f"by 20 %, the waveform error on {_EEG_UV:g} µV of EEG is {100 * ours.mismatch_error:.0f} %."
    )
    remedy = (
        f"The wide board gives {wide.noise_uv:.1f} µV and {100 * wide.mismatch_error:.0f} %. "
        'Fit its parts (docs/sensors/two-part.md), set two-part.board = "wide", and calibrate anew.'
    )
    return Advice(ours, finding, remedy * (ours.mismatch_error > _WORTH_REBUILDING * wide.mismatch_error))


def doubt_of_fit(marked: TwoPart, fitted: TwoPart) -> str:
    """A warning, if a calibration has put a wrong input resistor down to its feedback resistor."""
    factors = (fitted.feedback1_gohm / marked.feedback1_gohm, fitted.feedback2_gohm / marked.feedback2_gohm)
    # With nearly equal inputs, swapped channels move each resistor only a little, but in a known ratio.
    gains = (marked.feedback1_gohm / marked.input1_mohm, marked.feedback2_gohm / marked.input2_mohm)
    swapped, found = 2 * math.log(gains[0] / gains[1]), math.log(factors[1] / factors[0])
    looks_swapped = abs(found - swapped) < abs(swapped) / 4
    if not looks_swapped and all(1 / _LIKELY_FACTOR < factor < _LIKELY_FACTOR for factor in factors):
        return ""
    return (
        "Do not use this calibration yet: the feedback resistors came out "
        f"{factors[0]:.2f} and {factors[1]:.2f} times their values. "
        f"It took the inputs as {marked.input1_mohm:g} and {marked.input2_mohm:g} MΩ. "
        "Check two-part.board, those resistors, the order of the channels, and the units."
    )


def forecast(parts: TwoPart) -> Forecast:
    eeg_uv = _eeg_uv()
    equal, *unequal = (_error_uv(parts, eeg_uv, *halves) for halves in _HALVES_OHM)
    return Forecast(equal, max(unequal) / _EEG_UV)


def _eeg_uv() -> Samples:
    """A 1/f background with an alpha peak."""
    hz = np.fft.rfftfreq(_SAMPLES, 1 / _RATE_HZ)
    power = hz**2 / (hz**2 + 0.25) ** 1.5 / (1 + (hz / 30) ** 4) + np.exp(-((hz - 10) ** 2))
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, len(hz))
    eeg_uv = np.fft.irfft(np.sqrt(power) * np.exp(1j * phases))[None]
    return eeg_uv * _EEG_UV / _rms_uv(eeg_uv)


def _error_uv(parts: TwoPart, eeg_uv: Samples, first_ohm: float, second_ohm: float) -> float:
    circuit = TwoPartCircuit(
        parts,
        _RATE_HZ,
        1,
        np.random.default_rng(0),
        contact=lambda times_s: np.full_like(times_s, first_ohm),
        mismatch=second_ohm / first_ohm - 1,
    )
    sensor = TwoPartSensor(parts, _RATE_HZ, 1)
    raw_uv = circuit.process(eeg_uv, np.zeros(eeg_uv.shape[1]))
    found_uv = sensor.process(raw_uv, np.zeros(raw_uv.shape, np.uint8)).eeg_uv
    delay = circuit.delay_samples + sensor.delay_samples
    return _rms_uv(found_uv[:, delay:] - eeg_uv[:, :-delay])


def _rms_uv(signal_uv: Samples) -> float:
    return float(band_passed(signal_uv, _RATE_HZ, (1, 30))[0, _JUDGED].std())
