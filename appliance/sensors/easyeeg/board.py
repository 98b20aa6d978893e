"""What both directions know of the board. Its two stages each invert, so a channel does not."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.config.easyeeg import EasyEeg
from appliance.errors import InputError
from appliance.stream import Samples

USUAL_CONTACT: tuple[float, ...] = (11.4e-12, 15.0e-12)
"""Farads, as the thesis measured them through hair and with the hair parted."""

CALIBRATED: tuple[str, ...] = (
    "feedback1_pf",
    "highpass1_hz",
    "lowpass1_hz",
    "feedback2_pf",
    "highpass2_hz",
    "lowpass2_hz",
)

SCALP_SHARES = np.array([[0.5], [-0.5]])
"""EEG is the first electrode less the second. Their mean counts as common mode."""

_FLAT_SHARE_OF_RATE = 0.35


def response(parts: EasyEeg, frequencies_hz: ArrayLike, contact: Sequence[float]) -> NDArray[np.complex128]:
    """(channel, frequency) from the EEG between the electrodes to the converter. `contact` is in farads."""
    gains = np.reshape(contact, (2, 1)) / feedback_farad(parts)
    return np.asarray(SCALP_SHARES * gains * input_stage(parts, frequencies_hz))


def input_stage(parts: EasyEeg, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
    """(channel, frequency) from the charge amplifier's output to the converter, but for its sign."""
    jf = 1j * np.asarray(frequencies_hz, float)
    return np.asarray(jf / (jf + highpass_hz(parts)) / (1 + jf / lowpass_hz(parts)))


def feedback_farad(parts: EasyEeg) -> Samples:
    return np.array([[parts.feedback1_pf * 1e-12], [parts.feedback2_pf * 1e-12]])


def highpass_hz(parts: EasyEeg) -> Samples:
    return np.array([[parts.highpass1_hz], [parts.highpass2_hz]])


def lowpass_hz(parts: EasyEeg) -> Samples:
    return np.array([[parts.lowpass1_hz], [parts.lowpass2_hz]])


def check_rate(parts: EasyEeg, rate_hz: float) -> None:
    lowest_hz = math.ceil(parts.pilot_hz / _FLAT_SHARE_OF_RATE)
    if rate_hz < lowest_hz:
        raise InputError(
            f"The easyeeg sensor's {parts.pilot_hz:g} Hz pilot does not fit in {rate_hz:g} samples/s. "
            f"Use a rate of at least {lowest_hz} Hz, such as {1000 * math.ceil(lowest_hz / 1000)} Hz."
        )
