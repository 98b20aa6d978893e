"""The first stage: finds samples that cannot be EEG, and lets only finite values through."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.kernel import kernel
from appliance.stream import Channel, Flags, Samples

BRIDGED_S = 0.02  # Holding a value for this long does no harm, so a missed sample or two costs no contact.
FLAT_S = 0.2
LINGER_S = 0.25  # Joins the clipped peaks of one overload into one span.
_RAILED_REPEATS = 2  # Many files set their range to their extremes, so touching it once means nothing.
_ABSURD_UV = 1e9
# No body moves this far between two samples. It must also be many usual steps, in case the unit is wrong.
_GLITCH_UV = 5000.0
_GLITCH_STEPS = 30.0
_USUAL_OVER_SAMPLES = 100

_CHANNEL = np.dtype(
    [
        ("low_uv", "f8"),
        ("high_uv", "f8"),
        ("saturation_uv", "f8"),
        ("flat_samples", "i8"),
        ("linger_samples", "i8"),
        ("last_uv", "f8"),
        ("glitch_uv", "f8"),
        ("usual_step_uv", "f8"),
        ("age", "i8"),
        ("is_second", "u1"),
        ("echoes", "i8"),
        ("bridged_samples", "i8"),
        ("missed", "i8"),
        ("repeats", "i8"),
        ("lingering", "i8"),
    ]
)


class Guard:
    def __init__(
        self, rate_hz: float, channels: Sequence[Channel], saturation_uv: float, paired: bool = False
    ) -> None:
        """Of `paired` channels, each second one must differ from the one before it."""
        self._channels = state = np.zeros(len(channels), _CHANNEL)
        state["low_uv"] = [min(c.physical_min, c.physical_max) + abs(c.step) / 2 for c in channels]
        state["high_uv"] = [max(c.physical_min, c.physical_max) - abs(c.step) / 2 for c in channels]
        state["saturation_uv"] = saturation_uv
        # An amplifier's glitches are its own to judge: its output is not in scalp µV.
        state["glitch_uv"] = _GLITCH_UV if math.isinf(saturation_uv) else math.inf
        state["is_second"][1::2] = paired
        state["bridged_samples"] = round(BRIDGED_S * rate_hz)
        state["flat_samples"] = round(FLAT_S * rate_hz)
        state["linger_samples"] = round(LINGER_S * rate_hz)

    def process(self, samples_uv: Samples) -> tuple[Samples, Flags, Flags]:
        """Give the samples, with the last good one in place of each missing one, and two sets of flags:
        damaged (long missing, railed, flat or leaping, now or a moment ago), and missing."""
        held_uv = np.empty(samples_uv.shape)
        missing, damaged = np.empty(samples_uv.shape, np.uint8), np.empty(samples_uv.shape, np.uint8)
        _inspect(samples_uv, held_uv, missing, damaged, self._channels)
        return held_uv, damaged, missing


@kernel
def _inspect(
    samples_uv: Samples, held_uv: Samples, missing: Flags, damaged: Flags, channels: NDArray[np.void]
) -> None:
    for c in range(len(channels)):
        channel = channels[c]
        for n in range(samples_uv.shape[1]):
            missing[c, n] = lost = not abs(samples_uv[c, n]) < _ABSURD_UV
            value_uv = channel["last_uv"] if lost else samples_uv[c, n]
            channel["missed"] = channel["missed"] + 1 if lost else 0
            step_uv = abs(value_uv - channel["last_uv"]) if channel["age"] else 0.0
            channel["age"] += 1
            glitch_uv = max(channel["glitch_uv"], _GLITCH_STEPS * channel["usual_step_uv"])
            channel["usual_step_uv"] += (
                min(step_uv, glitch_uv) - channel["usual_step_uv"]
            ) / _USUAL_OVER_SAMPLES
            channel["repeats"] = channel["repeats"] + 1 if value_uv == channel["last_uv"] else 0
            channel["last_uv"] = held_uv[c, n] = value_uv
            at_rail = value_uv <= channel["low_uv"] or value_uv >= channel["high_uv"]
            stuck = channel["repeats"] >= (_RAILED_REPEATS if at_rail else channel["flat_samples"])
            echoes = channel["is_second"] and value_uv == held_uv[c - 1, n]
            channel["echoes"] = channel["echoes"] + 1 if echoes else 0
            stuck |= channel["echoes"] >= channel["flat_samples"]
            stuck |= channel["missed"] > channel["bridged_samples"]
            if stuck or step_uv > glitch_uv or abs(value_uv) >= channel["saturation_uv"]:
                channel["lingering"] = channel["linger_samples"]
            elif channel["lingering"] > 0:
                channel["lingering"] -= 1
            damaged[c, n] = channel["lingering"] > 0
