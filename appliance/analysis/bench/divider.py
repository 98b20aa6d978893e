"""The divider that a known part in series forms with a sensor's input."""

from typing import NamedTuple

import numpy as np

from appliance.analysis.bench.finding import written
from appliance.analysis.bench.trace import Gain, Spectrum, Trace
from appliance.analysis.bench.transfer import transfer
from appliance.errors import InputError
from appliance.stream import Samples

_LEAST_LOAD = 0.1
_LEAST_ERROR = 0.001
_LEAST_GAIN_SHARE = 0.1


class Divider(NamedTuple):
    hz: Samples
    series_ohm: Spectrum
    load: Spectrum
    """The series impedance over the input's."""
    error: Samples
    """The standard error of `load`."""

    @property
    def siemens(self) -> Spectrum:
        return np.asarray(self.load / self.series_ohm)


def is_resistor(through: float) -> bool:
    """No test uses less than an ohm, or more than a farad."""
    return through >= 1


def divider(trace: Trace, amplifier: Gain, through: float) -> Divider:
    measured = transfer(trace)
    direct = amplifier(measured.hz)
    sizes = np.nan_to_num(abs(direct))
    known = sizes > _LEAST_GAIN_SHARE * sizes.max()  # In a notch, a small shift is a large error.
    if known.sum() < 4:
        raise InputError("The two recordings cover different frequencies. Use the same drive for both.")
    hz, loss = measured.hz[known], direct[known] / measured.gain[known]
    if np.median(abs(loss)) < 1 - _LEAST_LOAD / 2 or np.median(loss.real) < 0:
        raise InputError(
            f"{trace.name} is larger than the amplifier's gain allows, or inverted. "
            "Give the right --sensor, --gain or --direct."
        )
    if abs(loss - 1).max() < _LEAST_LOAD:
        part = written(through, "Ω" if is_resistor(through) else "F")
        better = "a larger resistor" if is_resistor(through) else "a smaller capacitor"
        raise InputError(
            f"The input loads {part} by under {_LEAST_LOAD:.0%}, too little to tell. Use {better}."
        )
    series_ohm = (
        np.full(len(hz), through, complex) if is_resistor(through) else 1 / (2j * np.pi * hz * through)
    )
    return Divider(hz, series_ohm, loss - 1, abs(loss) * np.hypot(measured.error[known], _LEAST_ERROR))
