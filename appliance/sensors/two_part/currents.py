"""The fixed half of the reconstruction: from each amplifier's output to the current through its contact.

Currents are in pA, so that pA times MΩ is µV.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import FLAGS, SAMPLES, bind, convert
from appliance.dsp.kernel import kernel
from appliance.sensors.two_part.amplifier import Amplifier
from appliance.stream import Flags, Samples

_FOUND = np.dtype(
    [
        ("current_pa", "f8"),
        ("bow_pa", "f8"),  # The mean current since the last sample, less that of a straight line to it.
        ("electrode_uv", "f8"),  # What is left of the scalp's voltage after the contact.
        ("age_s", "f8"),  # Of the offset filter. Zero during a fault, when the other fields are not valid.
    ]
)
NO_CURRENTS = np.empty((0, 0), _FOUND)

_PASS_HZ = 45.0
_SINES = 48
_STUCK_S = 0.1
_LARGEST_UV = 2000.0
"""No EEG is this large."""
_LEAST_GAP_SHARE = 0.5  # Of that, by which the two electrodes' voltages may always differ.
_TRIAL_S = 0.19
"""The first start after such a value may have caught the end of the upset, so it is only a trial."""

# The offset filter's corner falls with its age, from high enough to find the offset at once.
_LAST_CORNER_RAD_S = 0.28  # Any higher would bend the power at 0.5 Hz.
_HEAD_START_S = 0.1
_FADE_S = 2.5
_OLDEST_S = 15.0

# An overload leaves charge on the capacitors for many seconds. While that shows, the filter grows younger.
_DRIFT_UV = 150.0
_DRIFT_S = 2.0
_YOUNGEST_S = 2.5
_REWIND_S = 2.0

_CHANNEL = np.dtype(
    [
        ("input_mohm", "f8"),
        ("input_s", "f8"),
        ("output_s", "f8"),
        ("last_uv", "f8"),
        ("stuck", "i8"),
        ("last_pa", "f8"),
        # The integrators: their output, and its first and second derivatives.
        ("level", "f8"),
        ("slope", "f8"),
        ("curve", "f8"),
        # The memories of three low-passes: two at the offset filter's corner, and one at the input's.
        ("once_pa", "f8"),
        ("twice_pa", "f8"),
        ("blocked_pa", "f8"),
    ]
)
_SITE = np.dtype(
    [
        ("step_s", "f8"),
        ("saturation_uv", "f8"),
        ("widest_gap_uv", "f8"),
        ("sound", "i8"),  # Samples since the last fault.
        ("on_trial", "i8"),
        ("age_s", "f8"),
        ("drift_uv", "f8"),
        ("position", "i8"),
        ("channels", _CHANNEL, 2),
    ]
)


class Currents:
    """Undoes each amplifier, `delay_samples` late, and notices faults."""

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
        # A contact takes more from the smaller input, and most more at the geometric mean of the two.
        low, high = sorted(math.sqrt(amplifier.input_ohm) for amplifier in pair)
        self._sites["widest_gap_uv"] = _LARGEST_UV * max((high - low) / (high + low), _LEAST_GAP_SHARE)
        channels = self._sites["channels"]
        channels["input_mohm"] = [amplifier.input_ohm / 1e6 for amplifier in pair]
        channels["input_s"] = [amplifier.input_ohm * amplifier.input_farad for amplifier in pair]
        channels["output_s"] = [amplifier.output_s for amplifier in pair]
        self.run = bind(_find_currents, (self._sites, self._taps, self._history), SAMPLES, FLAGS, NO_CURRENTS)

    def process(self, raw_uv: Samples, damaged: Flags) -> NDArray[np.void]:
        """Give a record for each raw channel and sample."""
        raw_uv = convert(raw_uv, SAMPLES, len(self._history))[: len(self._history)]
        found = np.empty(raw_uv.shape, _FOUND)
        self.run(raw_uv, convert(damaged, FLAGS, *raw_uv.shape), found)
        return found


def _design(amplifier: Amplifier, rate_hz: float, delay: int) -> Samples:
    """Least-squares taps, oldest first, for the current and for its bow."""
    pass_hz = min(_PASS_HZ, 0.4 * rate_hz)
    offsets = np.arange(-2 * delay - 3, delay + 1)
    # The taps are a sum of few sines, so that an audio rate makes the fit no larger.
    orders = np.arange(1, len(offsets) + 1)
    sines = np.sin(np.pi * np.outer(orders, orders[:_SINES]) / (len(offsets) + 1))
    beyond_hz = np.linspace(pass_hz, rate_hz / 2 * min(_SINES / len(offsets), 1), 3 * sines.shape[1])
    hz = np.concatenate([np.linspace(0.1, pass_hz, 60), beyond_hz])
    passed = np.arange(len(hz)) < 60
    # Beyond the band, only just enough weight to keep noise from growing.
    weight = np.where(passed, 1 / (1 + hz / 15), 1.5e-4)
    turn = 2j * np.pi * hz / rate_hz
    current = -1e6 / amplifier.feedback_ohm * (1 + turn * rate_hz * amplifier.feedback_s) * passed
    bow = current * ((1 - np.exp(-turn)) / turn - (1 + np.exp(-turn)) / 2)
    basis = weight[:, None] * np.exp(turn[:, None] * offsets) @ sines
    wanted = weight[:, None] * np.column_stack([current, bow])
    sizes = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.vstack([wanted.real, wanted.imag]))[0]
    return np.ascontiguousarray((sines @ sizes).T, dtype=np.float64)


@kernel
def _low_pass(memory: float, value: float, turn: float) -> tuple[float, float]:
    """One pole at `turn` radians a sample, by the trapezoid rule. Give its output and its new memory."""
    change = turn / (2 + turn) * (value - memory)
    low = memory + change
    return low, low + change


@kernel
def _integrate(channel: Any, value_pa: float, age_s: float, step_s: float) -> float:
    """Undo both high-passes, the input's and the output's.

    That integrates twice, so an offset and the capacitors' first charges add a parabola. It is fitted and
    taken off: at first by least squares over the filter's whole age, and in the end with a fading memory,
    which makes three high-passes at the last corner.
    """
    level, slope, curve = channel.level, channel.slope, channel.curve
    mean_pa, channel.last_pa = (value_pa + channel.last_pa) / 2, value_pa
    bend = curve + mean_pa / (channel.input_s * channel.output_s)
    level += step_s * (slope + mean_pa * (1 / channel.input_s + 1 / channel.output_s) + step_s * bend / 2)
    slope += step_s * bend
    gain = max(9 / age_s, 3 * _LAST_CORNER_RAD_S) * step_s
    # Taking it halfway through the correction keeps the pass band's gain at one.
    rest_pa = (value_pa + level) / (1 + gain / 2)
    channel.level = level - rest_pa * gain
    channel.slope = slope - rest_pa * max(36 / age_s**2, 3 * _LAST_CORNER_RAD_S**2) * step_s
    channel.curve = curve - rest_pa * max(60 / age_s**3, _LAST_CORNER_RAD_S**3) * step_s
    return float(rest_pa)


@kernel
def _straighten(channel: Any, value: float, age_s: float, step_s: float) -> float:
    """Take the phase shift of three high-passes out of the band.

    With p for a low-pass at their corner, (1 - p)³ · (1 + 3p + 6p²) = 1 - 10p³ + ...
    """
    turn = max(3 / age_s, _LAST_CORNER_RAD_S) * step_s
    once, channel.once_pa = _low_pass(channel.once_pa, value, turn)
    twice, channel.twice_pa = _low_pass(channel.twice_pa, once, turn)
    # This lifts whatever is near the corner, so it fades in as the corner leaves the band.
    return value + min(age_s / _FADE_S, 1.0) ** 2 * (3 * once + 6 * twice)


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
def _age(site: Any, valid: bool) -> None:
    if not valid:
        site.age_s = site.drift_uv = 0.0
    elif abs(site.drift_uv) > _DRIFT_UV and site.age_s > _YOUNGEST_S:
        site.age_s *= 1 - site.step_s / _REWIND_S
    else:
        site.age_s = min(site.age_s + site.step_s, _OLDEST_S)


@kernel
def _filter(site: Any, half: int, taps: Samples, recent_uv: Samples, found: Any) -> None:
    channel = site.channels[half]
    value_pa = bow_pa = 0.0
    for tap in range(taps.shape[1]):
        value_pa += taps[0, tap] * recent_uv[tap]
        bow_pa += taps[1, tap] * recent_uv[tap]
    if site.sound == taps.shape[1]:
        channel.last_pa = value_pa
        channel.level, channel.slope, channel.curve = -value_pa, 0.0, 0.0
        channel.once_pa = channel.twice_pa = channel.blocked_pa = 0.0
    age_s = site.age_s + _HEAD_START_S
    value_pa = _integrate(channel, value_pa, age_s, site.step_s)
    value_pa = _straighten(channel, value_pa, age_s, site.step_s)
    found.electrode_uv = channel.input_mohm * value_pa
    blocked_pa, channel.blocked_pa = _low_pass(channel.blocked_pa, value_pa, site.step_s / channel.input_s)
    found.current_pa = value_pa - blocked_pa
    found.bow_pa = bow_pa


@kernel
def _check(site: Any, first_uv: float, second_uv: float) -> None:
    """Follow the drift of the electrodes' voltages, and start again if they cannot be EEG."""
    site.drift_uv += ((first_uv + second_uv) / 2 - site.drift_uv) * site.step_s / _DRIFT_S
    too_large = max(abs(first_uv), abs(second_uv)) > _LARGEST_UV
    too_large |= abs(first_uv - second_uv) > site.widest_gap_uv
    if too_large or (site.on_trial and site.age_s > _TRIAL_S):
        site.sound, site.age_s, site.on_trial = 0, 0.0, too_large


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
            _age(site, site.sound >= length)
            for half, row in enumerate((first, second)):
                history[row, site.position] = history[row, site.position + length] = raw_uv[row, n]
                if site.age_s > 0:
                    _filter(site, half, taps[half], history[row, site.position + 1 :], found[row, n])
            if site.age_s > 0:
                _check(site, found[first, n].electrode_uv, found[second, n].electrode_uv)
            found[first, n].age_s = found[second, n].age_s = site.age_s
