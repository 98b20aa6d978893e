"""What both directions know of the board. Its two stages each invert, so a channel does not."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from appliance.config.easyeeg import EasyEeg
from appliance.dsp.filters import Analog, Filter, high_pass, low_pass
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

SCALP_SHARES = (0.5, -0.5)
"""EEG is the first electrode less the second. Their mean counts as common mode."""

_FLAT_SHARE_OF_RATE = 0.35


class Amplifier(NamedTuple):
    feedback_pf: float
    highpass_hz: float
    lowpass_hz: float

    @property
    def input_stage(self) -> Analog:
        return high_pass(self.highpass_hz) * low_pass(self.lowpass_hz)


def amplifiers(parts: EasyEeg) -> tuple[Amplifier, Amplifier]:
    return (
        Amplifier(parts.feedback1_pf, parts.highpass1_hz, parts.lowpass1_hz),
        Amplifier(parts.feedback2_pf, parts.highpass2_hz, parts.lowpass2_hz),
    )


def response(parts: EasyEeg, frequencies_hz: ArrayLike, contact: Sequence[float]) -> NDArray[np.complex128]:
    """(channel, frequency) from the EEG between the electrodes to the converter. `contact` is in farads."""
    return np.array(
        [
            share * farad * 1e12 / amplifier.feedback_pf * amplifier.input_stage.at(frequencies_hz)
            for share, farad, amplifier in zip(SCALP_SHARES, contact, amplifiers(parts), strict=True)
        ]
    )


def filter_pairs(filters: Sequence[Filter], samples: Samples) -> Samples:
    """Pass each site's first channel through the first filter, and its second through the second."""
    filtered = np.empty(samples.shape)
    for k, each in enumerate(filters):
        filtered[k::2] = each.process(np.ascontiguousarray(samples[k::2]))
    return filtered


def check_rate(parts: EasyEeg, rate_hz: float) -> None:
    lowest_hz = math.ceil(parts.pilot_hz / _FLAT_SHARE_OF_RATE)
    if rate_hz < lowest_hz:
        raise InputError(
            f"The easyeeg sensor's {parts.pilot_hz:g} Hz pilot does not fit in {rate_hz:g} samples/s. "
            f"Use a rate of at least {lowest_hz} Hz, such as {1000 * math.ceil(lowest_hz / 1000)} Hz."
        )
