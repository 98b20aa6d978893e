"""The fixed half of the reconstruction: from each amplifier's output to the current through its contact.

Currents are in pA, so that pA times MΩ is µV.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.kernel import kernel
from appliance.sensors.two_part.amplifier import Amplifier
from appliance.stream import Flags, Samples

_FOUND = np.dtype(
    [
        ("current_pa", "f8"),
        ("bow_pa", "f8"),  # The mean current since the last sample, less that of a straight line to it.
        ("electrode_uv", "f8"),  # What is left of the scalp's voltage after the contact.
        ("age_s", "f8"),  # Since the start or the last fault. Zero while the other fields are not valid.
    ]
)

_PASS_HZ = 45.0
_STUCK_S = 0.1
_LARGEST_UV = 2000.0
"""No EEG is this large, and no contact makes the two channels differ by half as much."""

# The offset filter starts with a high corner, to find the offset quickly, and lowers it to its last value.
_LAST_CORNER_RAD_S = 0.28
_CORNER_TIMES_AGE = 2.8

_CHANNEL = np.dtype(
    [
        ("input_mohm", "f8"),
        ("input_s", "f8"),
        ("output_s", "f8"),
        ("last_uv", "f8"),
        ("stuck", "i8"),
        ("lows", "f8", 5),
    ]
)
_SITE = np.dtype(
    [
        ("step_s", "f8"),
        ("saturation_uv", "f8"),
        ("sound", "i8"),
        ("position", "i8"),
        ("channels", _CHANNEL, 2),
    ]
)


class Currents:
    """Undoes the feedback network and the output high-pass, `delay_samples` late, and notices faults."""

    def __init__(
        self, pair: tuple[Amplifier, Amplifier], rate_hz: float, sites: int, saturation_uv: float
    ) -> None:
        self.delay_samples = max(4, round(0.012 * rate_hz))
        self._taps = np.array([_design(amplifier, rate_hz, self.delay_samples) for amplifier in pair])
        # Each sample is stored twice, so that the latest ones are always side by side.
        self._history = np.zeros((2 * sites, 2 * self._taps.shape[2]))
        self._sites = np.zeros(sites, _SITE)
        self._sites["step_s"] = 1 / rate_hz
        self._sites["saturation_uv"] = saturation_uv
        channels = self._sites["channels"]
        channels["input_mohm"] = [amplifier.input_ohm / 1e6 for amplifier in pair]
        channels["input_s"] = [amplifier.input_ohm * amplifier.input_farad for amplifier in pair]
        channels["output_s"] = [amplifier.output_s for amplifier in pair]

    def process(self, raw_uv: Samples, damaged: Flags) -> NDArray[np.void]:
        """Give a record for each raw channel and sample."""
        found = np.empty(raw_uv.shape, _FOUND)
        _find_currents(self._sites, self._taps, self._history, raw_uv, damaged, found)
        return found


def _design(amplifier: Amplifier, rate_hz: float, delay: int) -> Samples:
    """Least-squares taps, oldest first, for the current and for its bow."""
    pass_hz = min(_PASS_HZ, 0.4 * rate_hz)
    beyond_hz = np.linspace(pass_hz, rate_hz / 2, 8 * delay)
    hz = np.concatenate([np.linspace(0.1, pass_hz, 60), beyond_hz])
    passed = np.arange(len(hz)) < 60
    # Beyond the band, only just enough weight to keep noise from growing.
    weight = np.where(passed, 1 / (1 + hz / 15), 3e-4 * math.sqrt(rate_hz / 250 / delay))
    turn = 2j * np.pi * hz / rate_hz
    current = -1e6 / amplifier.feedback_ohm * (1 + turn * rate_hz * amplifier.feedback_s) * passed
    bow = current * ((1 - np.exp(-turn)) / turn - (1 + np.exp(-turn)) / 2)
    basis = weight[:, None] * np.exp(turn[:, None] * np.arange(-2 * delay - 3, delay + 1))
    wanted = weight[:, None] * np.column_stack([current, bow])
    taps = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.vstack([wanted.real, wanted.imag]))[0]
    return np.ascontiguousarray(taps.T, dtype=np.float64)


@kernel
def _low_pass(lows: Samples, stage: int, value: float, share: float) -> float:
    """One pole, by the trapezoid rule."""
    change = share * (value - lows[stage])
    low: float = lows[stage] + change
    lows[stage] = low + change
    return low


@kernel
def _restore_lows(channel: Any, current: float, corner_rad_s: float, step_s: float) -> tuple[float, float]:
    """Undo the output high-pass and add the input capacitor's voltage: give the current and the electrode.

    That integrates twice, so an offset needs three high-passes. With l = corner / (s + corner),
    (1 - l)³ · (1 + 3l + 6l²) = 1 - 10l³ + ..., so the second factor takes their phase shift out of the band.
    """
    lows = channel.lows
    share = corner_rad_s * step_s / (2 + corner_rad_s * step_s)
    current -= _low_pass(lows, 0, current, share)
    once = _low_pass(lows, 1, current, share)
    current += 3 * once + 6 * _low_pass(lows, 2, once, share)
    # A high-passed signal's integral is the low-passed one over the corner.
    low = _low_pass(lows, 3, current, share)
    current += low / (corner_rad_s * channel.output_s) - low
    low = _low_pass(lows, 4, current, share)
    current -= low
    return current, channel.input_mohm * (current + low / (corner_rad_s * channel.input_s))


@kernel
def _is_faulty(site: Any, first_uv: float, second_uv: float) -> bool:
    """True if a channel is railed, or has for some time been still or a copy of the other."""
    faulty = False
    for half, value_uv in enumerate((first_uv, second_uv)):
        channel = site.channels[half]
        channel.stuck = channel.stuck + 1 if value_uv == channel.last_uv or first_uv == second_uv else 0
        channel.last_uv = value_uv
        faulty |= channel.stuck * site.step_s >= _STUCK_S or abs(value_uv) >= site.saturation_uv
    return faulty


@kernel
def _filter(site: Any, half: int, taps: Samples, recent_uv: Samples, found: Any) -> None:
    channel = site.channels[half]
    current_pa = bow_pa = 0.0
    for tap in range(taps.shape[1]):
        current_pa += taps[0, tap] * recent_uv[tap]
        bow_pa += taps[1, tap] * recent_uv[tap]
    if site.sound == taps.shape[1]:
        channel.lows[:] = 0.0
        channel.lows[0] = current_pa
    corner_rad_s = max(_CORNER_TIMES_AGE / (found.age_s + 0.1), _LAST_CORNER_RAD_S)
    found.current_pa, found.electrode_uv = _restore_lows(channel, current_pa, corner_rad_s, site.step_s)
    found.bow_pa = bow_pa


@kernel
def _find_currents(
    sites: Any, taps: Samples, history: Samples, raw_uv: Samples, damaged: Flags, found: Any
) -> None:
    length = taps.shape[2]
    for index in range(len(sites)):
        site, first, second = sites[index], 2 * index, 2 * index + 1
        for n in range(raw_uv.shape[1]):
            faulty = _is_faulty(site, raw_uv[first, n], raw_uv[second, n])
            site.sound = 0 if faulty or damaged[first, n] or damaged[second, n] else site.sound + 1
            site.position = site.position + 1 if site.position + 1 < length else 0
            age_s = max(site.sound - length + 1, 0) * site.step_s
            for half, row in enumerate((first, second)):
                history[row, site.position] = history[row, site.position + length] = raw_uv[row, n]
                found[row, n].age_s = age_s
                if age_s > 0:
                    _filter(site, half, taps[half], history[row, site.position + 1 :], found[row, n])
            if age_s > 0:
                first_uv, second_uv = found[first, n].electrode_uv, found[second, n].electrode_uv
                if max(abs(first_uv), abs(second_uv), 2 * abs(first_uv - second_uv)) > _LARGEST_UV:
                    site.sound = 0
                    found[first, n].age_s = found[second, n].age_s = 0.0
