"""The size of a generator's sine in a trace."""

import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from appliance.analysis.bench.trace import TOP_SHARE, Trace
from appliance.errors import InputError
from appliance.stream import Samples

_FEWEST_CYCLES = 20
_CLOCK_ERROR = 0.01
_NEIGHBOURS = 40


class Tone(NamedTuple):
    peak_uv: float
    noise_uv: float
    """The standard error of the peak."""
    hz: Samples
    spectrum_uv: Samples
    """The peak of a sine at each of `hz`."""


def tone(trace: Trace, frequency_hz: float) -> Tone:
    if frequency_hz > TOP_SHARE * trace.rate_hz:
        raise InputError(f"{frequency_hz:g} Hz is too high for {trace.rate_hz:g} samples/s. Use a lower one.")
    cycles = frequency_hz * trace.duration_s
    if cycles < _FEWEST_CYCLES:
        raise InputError(f"A sine of {frequency_hz:g} Hz needs {_FEWEST_CYCLES / frequency_hz:g} s or more.")
    trace.check_unclipped()
    window = signal.windows.hann(len(trace.output_uv), sym=False)
    spectrum_uv = 2 * abs(np.fft.rfft(signal.detrend(trace.output_uv) * window)) / window.sum()
    reach = 1 + math.ceil(_CLOCK_ERROR * cycles)
    first = round(cycles) - reach
    top = first + int(spectrum_uv[first : first + 2 * reach + 1].argmax())
    around = spectrum_uv[max(top // 2, top - _NEIGHBOURS) : top + min(top // 2, _NEIGHBOURS)]
    # Under a Hann window a sine's squares sum to 1.5 times its own, wherever it falls between the bins.
    peak_uv = math.sqrt(np.sum(spectrum_uv[top - 2 : top + 3] ** 2) / 1.5)
    noise_uv = float(np.median(around)) / math.sqrt(math.log(4))
    return Tone(peak_uv, noise_uv, np.arange(len(spectrum_uv)) / trace.duration_s, spectrum_uv)
