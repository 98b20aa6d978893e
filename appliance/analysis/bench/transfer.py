"""The output over the drive, at each frequency that the drive covers."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from appliance.analysis.bench.finding import MOST_ERROR
from appliance.analysis.bench.trace import TOP_SHARE, Spectrum, Trace
from appliance.errors import InputError
from appliance.stream import Samples

WIDEST_STEP = 2.6
"""Between frequencies that may be joined by a line, which admits steps of 1, 2, 5."""

_TAPERED_SHARES = (0.2, 0.4)
_BAND_RATIO = 2 ** (1 / 12)
_FIRST_BIN, _FEWEST_BINS = 3, 6
_FEWEST_POINTS, _LEAST_SPAN = 4, 3.0


class Transfer(NamedTuple):
    hz: Samples
    gain: Spectrum
    error: Samples
    """The standard error, as a share of the gain."""

    def at(self, hz: Samples) -> Spectrum:
        """NaN away from the frequencies measured."""
        logs = np.log(abs(self.gain)) + 1j * np.unwrap(np.angle(self.gain))
        after = np.clip(np.searchsorted(self.hz, hz), 1, len(self.hz) - 1)
        near = self.hz[after] <= WIDEST_STEP * self.hz[after - 1]
        near &= (hz >= self.hz[0] / 1.001) & (hz <= self.hz[-1] * 1.001)
        return np.where(near, np.exp(np.interp(np.log(hz), np.log(self.hz), logs)), np.nan)


def transfer(trace: Trace) -> Transfer:
    """Least squares in narrow bands of one long spectrum, so that noise, a sweep and steps all serve."""
    trace.check_unclipped()
    trace._replace(name="The reference", output_uv=trace.drive_uv).check_unclipped()
    count = len(trace.output_uv)
    both_uv = signal.detrend(np.array([trace.drive_uv, trace.output_uv]))
    spectra, checks = (np.fft.rfft(both_uv * signal.windows.tukey(count, share)) for share in _TAPERED_SHARES)
    power = abs(spectra[0]) ** 2
    # What the taper spreads around a tone has the tone's gain, not that of its own frequency.
    driven = power > np.maximum(1e-3 * ndimage.maximum_filter1d(power, 201), 1e-9 * power.max())
    edges = [_FIRST_BIN]
    while (edge := max(edges[-1] + _FEWEST_BINS, round(edges[-1] * _BAND_RATIO))) < TOP_SHARE * count:
        edges.append(edge)
    clear = []
    for first, end in itertools.pairwise(edges):
        if power[first:end][driven[first:end]].sum() > power[first:end].sum() / 2:
            hz = np.arange(first, end) / trace.duration_s
            centre_hz = float(np.average(hz, weights=power[first:end]))
            gain, error = _band(hz - centre_hz, *spectra[:, first:end])
            # A slow wave at either end of the recording is bent by the taper, and differently by another.
            bent = abs(_band(hz - centre_hz, *checks[:, first:end])[0] - gain)
            if max(error, bent) < MOST_ERROR * abs(gain):
                clear.append((centre_hz, gain, max(error, bent) / abs(gain)))
    if not clear:
        raise InputError(
            f"{trace.name} does not follow the reference clearly. Check --reference, or use a larger signal."
        )
    result = Transfer(*map(np.array, zip(*clear, strict=True)))
    if len(clear) < _FEWEST_POINTS or result.hz[-1] < _LEAST_SPAN * result.hz[0]:
        raise InputError(
            f"{trace.name} follows the reference only from {result.hz[0]:.3g} to {result.hz[-1]:.3g} Hz. "
            "Drive it with noise or a sweep, well above its own noise."
        )
    return result


def _band(offsets_hz: Samples, drive: Spectrum, output: Spectrum) -> tuple[complex, float]:
    """The gain at the centre, and its standard error. The gain may slope across the band."""
    basis = np.column_stack([drive, offsets_hz * drive])
    fitted = np.linalg.lstsq(basis, output)[0]
    noise = np.sum(abs(output - basis @ fitted) ** 2) / (len(drive) - 2)
    return complex(fitted[0]), float(np.sqrt(noise / np.sum(abs(drive) ** 2)))
