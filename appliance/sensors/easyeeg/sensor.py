"""The EasyEEG sensor backwards: undo the input stage, divide by the pilot's gain, and subtract."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from appliance.config.easyeeg import EasyEeg
from appliance.dsp.bind import check_sizes
from appliance.dsp.filters import Filter
from appliance.dsp.kernel import kernel
from appliance.sensors.base import Reading
from appliance.sensors.easyeeg import board
from appliance.stream import Flags, Grade, Samples

DELAY_S = 0.032
"""Of the equaliser and of the lock-in alike, so that a sample is divided by the gain of its own time."""
SETTLE_S = 1.0
"""From the last fault until the signal is given again."""
OFF_GAIN = 0.1
POOR_GAIN = 0.27

_HYSTERESIS = 1.08
_CUTOFF_HZ = 100.0  # With this delay: flat to 50 Hz, and shut from 150 Hz.
_LOCK_IN_POLES = 4
_COLLAPSE = 0.75  # The lock-in's third pole against its fourth, when the pilot has just stopped.

# The input stage's high-pass is moved down to two poles at the low corner. After a fault they start at
# the high corner and sink, which forgets the converter's offset and the tail of an overload.
_LOW_CORNER_HZ = 0.025
_HIGH_CORNER_HZ = 3.0
_SINK_S = 1.0
_STEP_UV = 2000.0  # A baseline this far out is no EEG, and is forgotten in the same way.

_GOOD, _POOR, _OFF = (int(grade) for grade in Grade)

_CHANNEL = np.dtype(
    [
        ("highpass_rad", "f8"),
        ("gain_per_uv", "f8"),
        ("feedback_pf", "f8"),
        ("pilot_uv", "c16", _LOCK_IN_POLES),
        ("last_uv", "f8"),
        ("repeats", "i8"),
        ("offset_uv", "f8"),
        ("baseline_uv", "f8"),
    ],
    align=True,
)
_SITE = np.dtype(
    [
        ("rate_hz", "f8"),
        ("saturation_uv", "f8"),
        ("period_samples", "i8"),
        ("smoothing", "f8"),
        ("turn", "c16"),
        ("phasor", "c16"),
        ("channels", _CHANNEL, 2),
        ("equal_samples", "i8"),  # For how long one channel has been a copy of the other.
        ("corner_hz", "f8"),
        ("sound_samples", "i8"),
        ("poor", "?"),
    ],
    align=True,
)


class EasyEegSensor:
    inputs_per_site = 2
    contact_measures: tuple[str, ...] = ("coupling a (pF)", "coupling b (pF)")
    mains_first = False  # The subtraction takes out most of it, and a notch could touch the pilot.
    leaves_offset = False
    high_passes_hz: tuple[float, ...] = (_LOW_CORNER_HZ,) * 2

    def __init__(self, parts: EasyEeg, rate_hz: float, sites: int) -> None:
        board.check_rate(parts, rate_hz)
        self.delay_samples = round(DELAY_S * rate_hz)
        self.saturation_uv = 0.99 * parts.full_scale_mv * 1000
        amplifiers = board.amplifiers(parts)
        self._equalisers = [
            Filter(sites, (), _equaliser_taps(each.lowpass_hz, rate_hz, self.delay_samples))
            for each in amplifiers
        ]
        self._sites = state = np.zeros(sites, _SITE)
        state["rate_hz"] = rate_hz
        state["saturation_uv"] = self.saturation_uv
        state["period_samples"] = math.ceil(rate_hz / parts.pilot_hz)
        state["smoothing"] = 1 / (1 + self.delay_samples / _LOCK_IN_POLES)
        state["turn"] = cmath.rect(1.0, 2 * math.pi * parts.pilot_hz / rate_hz)
        for channel, amplifier in zip(state["channels"].T, amplifiers, strict=True):
            unit_gain_uv = parts.pilot_mv * 1000 * abs(amplifier.input_stage.at(parts.pilot_hz))
            channel["gain_per_uv"] = 2 / unit_gain_uv  # Mixing leaves half of the amplitude.
            channel["highpass_rad"] = 2 * math.pi * amplifier.highpass_hz / rate_hz
            channel["feedback_pf"] = amplifier.feedback_pf
        state["phasor"] = 1

    def process(self, raw_uv: Samples, damaged: Flags) -> Reading:
        rows = 2 * len(self._sites)
        check_sizes(raw_uv, rows)
        raw_uv = raw_uv[:rows].clip(-self.saturation_uv, self.saturation_uv)
        check_sizes(damaged, *raw_uv.shape)
        shape = (len(self._sites), raw_uv.shape[1])
        reading = Reading(np.empty(shape), np.empty(shape, np.uint8), np.empty(raw_uv.shape))
        _reconstruct(self._sites, raw_uv, damaged, board.filter_pairs(self._equalisers, raw_uv), *reading)
        return reading


def _equaliser_taps(lowpass_hz: float, rate_hz: float, delay: int) -> Samples:
    """A linear-phase low-pass that stops the pilot, divided by the channel's own low-pass."""
    count = 2 * delay + 1
    taps = np.sinc(2 * _CUTOFF_HZ / rate_hz * np.arange(-delay, delay + 1)) * np.kaiser(count, 10)
    inverse = 1 + 1j * np.fft.rfftfreq(count, 1 / rate_hz) / lowpass_hz
    return np.fft.irfft(np.fft.rfft(taps / taps.sum()) * inverse, count)


@kernel
def _reconstruct(
    sites: NDArray[np.void],
    raw_uv: Samples,
    damaged: Flags,
    equalised_uv: Samples,
    eeg_uv: Samples,
    grade: Flags,
    coupling_pf: Samples,
) -> None:
    for s in range(len(sites)):
        site, a, b = sites[s], 2 * s, 2 * s + 1
        first, second = site["channels"][0], site["channels"][1]
        for n in range(raw_uv.shape[1]):
            phasor = site["phasor"] * site["turn"]
            site["phasor"] = phasor * (3 - phasor.real**2 - phasor.imag**2) / 2  # Holds its length at one.
            gain_a, sound_a = _lock_in(site, first, raw_uv[a, n])
            gain_b, sound_b = _lock_in(site, second, raw_uv[b, n])
            coupling_pf[a, n] = gain_a * first["feedback_pf"]
            coupling_pf[b, n] = gain_b * second["feedback_pf"]

            stuck = _is_stuck(site, raw_uv[a, n], raw_uv[b, n])
            fault = stuck or damaged[a, n] != 0 or damaged[b, n] != 0 or not (sound_a and sound_b)
            site["sound_samples"] = 0 if fault else site["sound_samples"] + 1
            if fault or abs(first["baseline_uv"] / gain_a - second["baseline_uv"] / gain_b) > _STEP_UV:
                site["corner_hz"] = _HIGH_CORNER_HZ
            site["corner_hz"] += (_LOW_CORNER_HZ - site["corner_hz"]) / (_SINK_S * site["rate_hz"])
            a_uv = _undo_highpass(site, first, equalised_uv[a, n])
            b_uv = _undo_highpass(site, second, equalised_uv[b, n])

            site["poor"] = min(gain_a, gain_b) < POOR_GAIN * (_HYSTERESIS if site["poor"] else 1.0)
            if site["sound_samples"] < SETTLE_S * site["rate_hz"]:
                eeg_uv[s, n], grade[s, n] = 0.0, _OFF
            else:
                eeg_uv[s, n] = a_uv / gain_a - b_uv / gain_b
                grade[s, n] = _POOR if site["poor"] else _GOOD


@kernel
def _lock_in(site: np.void, channel: np.void, raw_uv: float) -> tuple[float, bool]:
    """The electrode's gain, and whether to trust it. A magnitude needs no lock to the pilot's clock."""
    pilot_uv = channel["pilot_uv"]
    mixed_uv = raw_uv * site["phasor"]
    for pole in range(_LOCK_IN_POLES):
        pilot_uv[pole] += site["smoothing"] * (mixed_uv - pilot_uv[pole])
        mixed_uv = pilot_uv[pole]
    earlier, latest = pilot_uv[_LOCK_IN_POLES - 1], pilot_uv[_LOCK_IN_POLES - 2]
    power = earlier.real**2 + earlier.imag**2
    gain = math.sqrt(power) * channel["gain_per_uv"]
    collapsing = latest.real**2 + latest.imag**2 < _COLLAPSE**2 * power
    return gain, gain >= OFF_GAIN and not collapsing and abs(raw_uv) < site["saturation_uv"]


@kernel
def _is_stuck(site: np.void, a_uv: float, b_uv: float) -> bool:
    """True if a channel has stood still, or copied the other, for a whole period of the pilot."""
    first, second = site["channels"][0], site["channels"][1]
    first["repeats"] = first["repeats"] + 1 if a_uv == first["last_uv"] else 0
    second["repeats"] = second["repeats"] + 1 if b_uv == second["last_uv"] else 0
    site["equal_samples"] = site["equal_samples"] + 1 if a_uv == b_uv else 0
    first["last_uv"], second["last_uv"] = a_uv, b_uv
    return bool(max(first["repeats"], second["repeats"], site["equal_samples"]) >= site["period_samples"])


@kernel
def _undo_highpass(site: np.void, channel: np.void, sample_uv: float) -> float:
    """Apply s·(s + high-pass) / (s + corner)², by the trapezoid rule."""
    corner_rad = 2 * math.pi * site["corner_hz"] / site["rate_hz"]
    highpass_rad = channel["highpass_rad"]
    centred_uv = (sample_uv - channel["offset_uv"]) / (1 + corner_rad / 2)
    channel["offset_uv"] += corner_rad * centred_uv
    restored_uv = (centred_uv * (1 + highpass_rad / 2) + channel["baseline_uv"]) / (1 + corner_rad / 2)
    channel["baseline_uv"] += highpass_rad * centred_uv - corner_rad * restored_uv
    return float(restored_uv)
