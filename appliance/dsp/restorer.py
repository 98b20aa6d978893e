"""Undoes a front end's high-passes, removes its offset, and masks it while it recovers from a fault."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import check_channels, check_sizes
from appliance.dsp.guard import FLAT_S
from appliance.dsp.kernel import kernel
from appliance.stream import EEG_RANGE_UV, Flags, Grade, Samples

LEAK_HZ = 0.015
"""Where each high-pass's corner moves to."""

_MOST_CORNERS = 4
_BRIEF_S = 0.4  # A lost packet or two is no reason to forget the baseline.
_SHORTEST_MEMORY_S = 0.06  # For each corner.
_HOLD_S = 0.7  # The feedback stays strong this long after a step that is not masked.
_BASELINE_HZ = 1.0
_LEVEL_S = 0.5
_DRIFT_UV = 1000.0
_JUMP_UV = 5000.0
_JUMP_IN_LEVELS = 4.0  # Steady hum is no jump.
# A stage that saturates ahead of a high-pass shows only as silence.
_SILENT_UV = 1.0
_SILENT_S = 0.5

_SETTINGS = np.dtype(
    [
        ("rate_hz", "f8"),
        ("saturation_uv", "f8"),
        ("settling", "i8"),
        ("gain", "f8"),
        ("order", "i8"),
        ("feed", "f8", _MOST_CORNERS),
    ]
)
_CHANNEL = np.dtype(
    [
        ("sums_uv", "f8", _MOST_CORNERS),
        ("age", "i8"),
        ("masked", "i8"),
        ("off_run", "i8"),
        ("quiet_run", "i8"),
        ("baseline_uv", "f8"),
        ("level_uv", "f8"),
        ("twin", "i8"),
        ("twin_run", "i8"),
    ]
)


class Restorer:
    """A zero on each corner cancels the slow tail that an overload leaves, and restores phase at 1 Hz.

    The integrators that this takes are held by feedback from the output. It is strong after a fault, then
    eases as a least-squares fit's does when its data grow, down to `LEAK_HZ`. So no fault leaves a step.
    """

    def __init__(
        self,
        rate_hz: float,
        channels: int,
        corners_hz: Sequence[float],
        saturation_uv: float,
        settling_s: float,
    ) -> None:
        decays = 2 * np.pi * np.array([0.0, *corners_hz]) / rate_hz  # An offset is a tail that never ends.
        feed = np.zeros(_MOST_CORNERS)
        feed[: len(decays)] = np.poly(np.expm1(-decays))[1:]
        gain = math.exp((decays - 2 * math.pi * LEAK_HZ / rate_hz).sum() / 2)
        settings = (rate_hz, saturation_uv, round(settling_s * rate_hz), gain, len(decays), feed)
        self._settings = np.array([settings], _SETTINGS)
        self._channels = np.zeros(channels, _CHANNEL)
        self._channels["age"] = -int(_HOLD_S * rate_hz)

    def restore(self, signal_uv: Samples, raw_uv: Samples, damaged: Flags) -> Flags:
        """Change `signal_uv` in place, to zero where it is masked, and give its grades."""
        check_channels(raw_uv, len(self._channels))
        check_sizes(signal_uv, *raw_uv.shape)
        check_sizes(damaged, *raw_uv.shape)
        grade = np.empty(raw_uv.shape, np.uint8)
        _restore(signal_uv, raw_uv, damaged, grade, self._settings, self._channels)
        return grade


@kernel
def _restore(
    signal_uv: Samples,
    raw_uv: Samples,
    damaged: Flags,
    grade: Flags,
    all_settings: NDArray[np.void],
    channels: NDArray[np.void],
) -> None:
    settings = all_settings[0]
    rate_hz = settings["rate_hz"]
    for c in range(len(channels)):
        channel = channels[c]
        for n in range(raw_uv.shape[1]):
            value_uv = _integrate(settings["gain"] * signal_uv[c, n], settings, channel)
            if _jumps(value_uv, rate_hz, channel) or abs(raw_uv[c, n]) >= settings["saturation_uv"]:
                channel["masked"] = settings["settling"]
            elif channel["masked"] > 0:
                channel["masked"] -= 1
            copied = _twin_run(raw_uv, c, n, channel) > FLAT_S * rate_hz
            off = copied or damaged[c, n] != 0 or channel["masked"] > 0
            channel["off_run"] = channel["off_run"] + 1 if off else 0
            channel["age"] += 1
            if channel["masked"] > 0 or channel["off_run"] > _BRIEF_S * rate_hz:
                channel["age"] = 0
                channel["baseline_uv"] = 0.0
                channel["quiet_run"] = int(_SILENT_S * rate_hz)  # Silent until it shows otherwise.
            elif abs(channel["baseline_uv"]) > _DRIFT_UV:
                channel["age"] = -int(_HOLD_S * rate_hz)
            quiet = abs(value_uv - channel["baseline_uv"]) < _SILENT_UV
            channel["quiet_run"] = channel["quiet_run"] + 1 if quiet else 0
            silent = channel["quiet_run"] > _SILENT_S * rate_hz
            signal_uv[c, n] = 0.0 if off else value_uv
            grade[c, n] = Grade.OFF.value if off or silent else Grade.GOOD.value


@kernel
def _jumps(value_uv: float, rate_hz: float, channel: np.void) -> bool:
    """Follow the signal's level and baseline, and say whether this value is far beyond them."""
    limit_uv = min(_JUMP_UV + _JUMP_IN_LEVELS * channel["level_uv"], EEG_RANGE_UV)
    bounded_uv = min(max(value_uv, -limit_uv), limit_uv)
    channel["level_uv"] += (abs(bounded_uv) - channel["level_uv"]) / (_LEVEL_S * rate_hz)
    channel["baseline_uv"] += 2 * math.pi * _BASELINE_HZ * (bounded_uv - channel["baseline_uv"]) / rate_hz
    return bool(abs(value_uv) > limit_uv)


@kernel
def _integrate(input_uv: float, settings: np.void, channel: np.void) -> float:
    """One step of the observer form, whose feedback can change without disturbing what it cancels."""
    order, sums_uv = settings["order"], channel["sums_uv"]
    memory = max(channel["age"], 0) + order * _SHORTEST_MEMORY_S * settings["rate_hz"]
    leak = 2 * math.pi * LEAK_HZ / settings["rate_hz"]
    output_uv: float = input_uv + sums_uv[0]
    feedback = 1.0
    for k in range(order):
        feedback *= (order - k) / (k + 1) * max(leak, (order + k) / memory)
        sums_uv[k] += settings["feed"][k] * input_uv - feedback * output_uv
        if k + 1 < order:
            sums_uv[k] += sums_uv[k + 1]
    return output_uv


@kernel
def _twin_run(raw_uv: Samples, c: int, n: int, channel: np.void) -> int:
    """For how many samples this channel has equalled another. It tries one other a sample."""
    if channel["twin"] != c and raw_uv[channel["twin"], n] == raw_uv[c, n]:
        channel["twin_run"] += 1
    else:
        channel["twin_run"] = 0
        channel["twin"] = channel["twin"] + 1 if channel["twin"] + 1 < len(raw_uv) else 0
    return int(channel["twin_run"])
