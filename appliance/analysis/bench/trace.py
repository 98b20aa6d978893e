"""One channel as a measurement takes it, and the gain that lies ahead of it."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from appliance.analysis.spans import longest_whole_stretch
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS
from appliance.stream import Samples

log = logging.getLogger(__name__)

Spectrum = NDArray[np.complex128]
Gain = Callable[[Samples], Spectrum]
"""Of frequencies in Hz. NaN where it is not known."""

TOP_SHARE = 0.4
"""Of the rate. Above this a converter's own filter takes over."""

_SHORTEST_S = 2.0
_CLIPPED_SHARE = 0.002


class Trace(NamedTuple):
    """No sample is missing."""

    name: str
    rate_hz: float
    output_uv: Samples
    drive_uv: Samples
    """The generator's signal, or empty if it was not recorded."""

    @property
    def duration_s(self) -> float:
        return len(self.output_uv) / self.rate_hz

    def check_unclipped(self) -> None:
        output_uv = self.output_uv
        held = np.isin(output_uv[1:], [output_uv.min(), output_uv.max()]) & (np.diff(output_uv) == 0)
        if held.sum() > max(3, _CLIPPED_SHARE * len(output_uv)):
            raise InputError(
                f"{self.name} clips. Check its electrode, or lower the signal or the gain, and record again."
            )


def make_trace(name: str, rate_hz: float, samples_uv: Samples) -> Trace:
    """The longest stretch with no gap, of an output and perhaps a drive below it."""
    kept_uv = longest_whole_stretch(samples_uv)
    kept_s = kept_uv.shape[1] / rate_hz
    if kept_s < _SHORTEST_S:
        raise InputError(f"{name} has only {kept_s:.2g} s with no gap. Record for longer.")
    if kept_s < samples_uv.shape[1] / rate_hz - 1:
        log.warning("%s has gaps: using its longest whole stretch, of %.0f s.", name, kept_s)
    for row_uv, label in zip(kept_uv, (name, "The reference"), strict=False):
        if np.ptp(row_uv) == 0:
            raise InputError(f"{label} is flat. Check the wiring, and that this is the right channel.")
    return Trace(name, rate_hz, kept_uv[0], kept_uv[1:].ravel())


def flat_gain(gain: float) -> Gain:
    return lambda hz: np.full(len(hz), gain, complex)


def sensor_gains(config: Config, contact: Sequence[float]) -> list[Gain]:
    """The gain from the scalp to each of a site's inputs on the converter, by the sensor's model."""
    front_end = FRONT_ENDS[config.run.sensor]

    def gain(row: int) -> Gain:
        return lambda hz: front_end.response(front_end.parts(config), hz, contact)[row]

    return [gain(row) for row in range(front_end.inputs_per_site)]


def amplifier_gains(config: Config) -> list[Gain]:
    """The same with the input driven directly, so that nothing divides the signal there."""
    if config.run.sensor == "easyeeg":
        raise InputError("EasyEEG's input is a virtual ground, so this measurement does not apply to it.")
    # The active bias is part of the input, not of the amplifier.
    config = replace(config, non_contact=replace(config.non_contact, high_pass_hz=0.0))
    usual = FRONT_ENDS[config.run.sensor].usual_contact
    return sensor_gains(config, [1e-3 if value >= 1 else 1e-6 for value in usual])
