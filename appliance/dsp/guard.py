"""The first stage: finds samples that cannot be EEG, and lets only finite values through."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from appliance.dsp.bind import SAMPLES, bind, check_channels, convert
from appliance.dsp.kernel import kernel
from appliance.stream import Channel, Flags, Grade, Samples

BRIDGED_S = 0.02  # Holding a value for this long does no harm, so a missed sample or two costs no contact.
FLAT_S = 0.2
LINGER_S = 0.25  # Joins the clipped peaks of one overload into one span.
_RAILED_REPEATS = 2  # Many files set their range to their extremes, so touching it once means nothing.
_OFF = int(Grade.OFF)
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
        ("usable_uv", "f8"),
        ("is_holding", "u1"),
        ("wary", "i8"),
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


class Inspection(Struct, gc=False):
    usable_uv: Samples
    """With the last good value in place of each missing sample and each glitch."""
    damaged: Flags
    """`Grade.OFF` where long missing, railed, flat or leaping, now or a moment ago."""
    missing: Flags
    raw_uv: Samples
    """As `usable_uv`, but with the glitches left in."""
    glitches: list[int]
    """Where one sample leapt and the next came back. -1 is the last sample of the block before."""
    is_sound: bool = False
    """True if nothing at all was found."""


class Guard:
    def __init__(
        self, rate_hz: float, channels: Sequence[Channel], saturation_uv: float, paired: bool = False
    ) -> None:
        """Of `paired` channels, each second one must differ from the one before it."""
        state = np.zeros(len(channels), _CHANNEL)
        state["low_uv"] = [min(c.physical_min, c.physical_max) + abs(c.step) / 2 for c in channels]
        state["high_uv"] = [max(c.physical_min, c.physical_max) - abs(c.step) / 2 for c in channels]
        state["saturation_uv"] = saturation_uv
        # An amplifier's glitches are its own to judge: its output is not in scalp µV.
        state["glitch_uv"] = _GLITCH_UV if math.isinf(saturation_uv) else math.inf
        state["is_second"][1::2] = paired
        state["bridged_samples"] = round(BRIDGED_S * rate_hz)
        state["flat_samples"] = round(FLAT_S * rate_hz)
        state["linger_samples"] = round(LINGER_S * rate_hz)
        self._make_room((len(channels), 0))
        self._inspect = bind(_inspect, (state,), SAMPLES, self._values_uv, self._flags)

    def process(self, samples_uv: Samples) -> Inspection:
        """Nearly every block is sound. It is then handed on as it is, with flags that all such share."""
        if samples_uv.shape != self._no_flags.shape:
            check_channels(convert(samples_uv, SAMPLES), len(self._no_flags))
            self._make_room(samples_uv.shape)
        samples_uv = np.ascontiguousarray(samples_uv, np.float64)
        if self._inspect(samples_uv, self._values_uv, self._flags):
            return Inspection(samples_uv, self._no_flags, self._no_flags, samples_uv, [], True)
        (usable_uv, raw_uv), (damaged, missing, returns) = self._values_uv.copy(), self._flags.copy()
        return Inspection(
            usable_uv, damaged, missing, raw_uv, (np.flatnonzero(returns.any(axis=0)) - 1).tolist()
        )

    def _make_room(self, shape: tuple[int, ...]) -> None:
        self._values_uv = np.empty((2, *shape))
        self._flags = np.empty((3, *shape), np.uint8)
        self._no_flags = np.zeros(shape, np.uint8)


@kernel
def _inspect(channels: NDArray[np.void], samples_uv: Samples, values_uv: Samples, flags: Flags) -> bool:
    """Say whether the block is sound. `returns` flags each sample that follows a glitch."""
    usable_uv, raw_uv = values_uv[0], values_uv[1]
    damaged, missing, returns = flags[0], flags[1], flags[2]
    sound = True
    for c in range(len(channels)):
        channel = channels[c]
        for n in range(samples_uv.shape[1]):
            missing[c, n] = lost = not abs(samples_uv[c, n]) < _ABSURD_UV
            raw_uv[c, n] = value_uv = channel["usable_uv"] if lost else samples_uv[c, n]
            channel["missed"] = channel["missed"] + 1 if lost else 0

            # Only the next sample tells a glitch from a step, so one leap is held back. More are damage.
            leaps = _leaps(channel, value_uv)
            returns[c, n] = channel["is_holding"] and not leaps
            channel["is_holding"] = leaps and not (channel["wary"] or channel["lingering"])
            channel["wary"] = channel["linger_samples"] if leaps else max(channel["wary"] - 1, 0)
            if not channel["is_holding"]:
                channel["usable_uv"] = value_uv
            usable_uv[c, n] = channel["usable_uv"]

            channel["repeats"] = channel["repeats"] + 1 if value_uv == channel["last_uv"] else 0
            channel["last_uv"] = value_uv
            at_rail = value_uv <= channel["low_uv"] or value_uv >= channel["high_uv"]
            stuck = channel["repeats"] >= (_RAILED_REPEATS if at_rail else channel["flat_samples"])
            echoes = channel["is_second"] and value_uv == raw_uv[c - 1, n]
            channel["echoes"] = channel["echoes"] + 1 if echoes else 0
            stuck |= channel["echoes"] >= channel["flat_samples"]
            stuck |= channel["missed"] > channel["bridged_samples"]
            if stuck or (leaps and not channel["is_holding"]) or abs(value_uv) >= channel["saturation_uv"]:
                channel["lingering"] = channel["linger_samples"]
            elif channel["lingering"] > 0:
                channel["lingering"] -= 1
            damaged[c, n] = _OFF * (channel["lingering"] > 0)
            sound &= not (lost or leaps or damaged[c, n] or returns[c, n])
    return sound


@kernel
def _leaps(channel: np.void, value_uv: float) -> bool:
    step_uv = abs(value_uv - channel["usable_uv"]) if channel["age"] else 0.0
    channel["age"] += 1
    limit_uv = max(channel["glitch_uv"], _GLITCH_STEPS * channel["usual_step_uv"])
    channel["usual_step_uv"] += (min(step_uv, limit_uv) - channel["usual_step_uv"]) / _USUAL_OVER_SAMPLES
    return bool(step_uv > limit_uv)
