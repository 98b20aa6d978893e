"""Noise density referred to the input, with its white floor and its 1/f corner."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import SubFigure
from numpy.typing import NDArray
from scipy import ndimage, optimize, signal

from appliance.analysis.bench.finding import MOST_ERROR, Finding, decades, frequency_axis, value_axis, written
from appliance.analysis.bench.trace import TOP_SHARE, Gain, Trace
from appliance.analysis.plots import GREY, INDIGO, ORANGE
from appliance.errors import InputError
from appliance.stream import Samples

SHORTEST_S = 10.0
EEG_HZ = (1.0, 30.0)

# The floor; flicker; a current into a capacitor; and, of either sign, a low-pass that is ahead of
# some noise or that the gain leaves out.
_EXPONENTS = np.array([0, -1, -2, 2])
_LOWEST_HZ, _SEGMENT_S = 0.7, 8.0
_BAND_RATIO = 2 ** (1 / 3)
_MOST_MISFIT = 0.03
_LEAST_GAIN_SHARE = 0.03


class _Bands(NamedTuple):
    hz: Samples
    power: Samples
    """In µV²/Hz."""
    error: Samples
    """As a share."""
    shapes: Samples
    """(band, term): the mean of each power of frequency."""


class _Fit(NamedTuple):
    terms: Samples
    covariance: Samples
    top_hz: float

    def power(self, hz: Samples) -> Samples:
        return np.asarray(hz[:, None] ** _EXPONENTS @ self.terms)

    @property
    def floor_nv(self) -> float | None:
        known = math.sqrt(self.covariance[0, 0]) < 2 * MOST_ERROR * self.terms[0]
        return 1000 * math.sqrt(self.terms[0]) if known else None

    @property
    def corner_hz(self) -> float | None:
        """Where the noise that rises towards low frequencies equals the floor."""
        white, flicker, walk, _ = self.terms
        if self.floor_nv is None:
            return None
        corner_hz = float(flicker + math.sqrt(flicker**2 + 4 * white * walk)) / (2 * float(white))
        return corner_hz if _LOWEST_HZ < corner_hz < self.top_hz else None

    def corner_error(self, corner_hz: float) -> float:
        slopes = np.array([-1, 1 / corner_hz, corner_hz**-2, 0])
        fall = self.terms[1] / corner_hz + 2 * self.terms[2] / corner_hz**2
        return float(math.sqrt(slopes @ self.covariance @ slopes) / fall)


def noise(trace: Trace, gain: Gain) -> Finding:
    if trace.duration_s < SHORTEST_S:
        raise InputError(f"Noise needs {SHORTEST_S:g} s or more with no gap. Record for longer.")
    trace.check_unclipped()
    hz, power, averages = _spectrum(trace, gain)
    smooth = ~_lines(power, averages)
    bands = _banded(hz[smooth], power[smooth], averages)
    fit = _fit(bands)
    floor_nv, corner_hz = (fit.floor_nv, fit.corner_hz) if fit else (None, None)
    error = fit.corner_error(corner_hz) if fit and corner_hz else None

    def power_at(each_hz: float) -> float:
        if fit and each_hz <= fit.top_hz:
            return float(fit.power(np.array([each_hz]))[0])
        return math.exp(np.interp(math.log(each_hz), np.log(bands.hz), np.log(bands.power)))

    density_nv = {f"{each:g}": 1000 * math.sqrt(power_at(each)) for each in decades(hz[0], hz[-1])}
    in_eeg = (hz >= EEG_HZ[0]) & (hz <= EEG_HZ[1])
    rms_uv = math.sqrt(np.trapezoid(power[in_eeg], hz[in_eeg]))
    rows = {f"At {each} Hz": written(nv * 1e-9, "V/√Hz") for each, nv in density_nv.items()}
    rows["White floor"] = written(floor_nv and floor_nv * 1e-9, "V/√Hz")
    rows["1/f corner"] = written(corner_hz, "Hz") + (f" ±{error:.0%}" if error else "")
    rows["1-30 Hz"] = written(rms_uv * 1e-6, "V rms")

    def draw(panel: SubFigure) -> None:
        axes = panel.subplots()
        axes.plot(hz, 1e-6 * np.sqrt(power), color=GREY, alpha=0.4, linewidth=0.6, label="Spectrum")
        axes.plot(bands.hz, 1e-6 * np.sqrt(bands.power), "o", markersize=4, label="Means, without tones")
        if fit:
            fitted_hz = np.geomspace(hz[0], fit.top_hz, 100)
            axes.plot(fitted_hz, 1e-6 * np.sqrt(fit.power(fitted_hz)), color=INDIGO, label="Fit")
        if floor_nv:
            axes.axhline(floor_nv * 1e-9, color=ORANGE, linestyle=":", label=f"Floor {rows['White floor']}")
        if corner_hz:
            axes.axvline(corner_hz, color=ORANGE, linestyle="--", label=f"Corner {rows['1/f corner']}")
        axes.set(title=f"Noise at the input: {rows['1-30 Hz']} in 1-30 Hz", ylabel="Density (per √Hz)")
        frequency_axis(axes)
        value_axis(axes, "V")
        axes.legend(loc="lower left", ncols=2)

    figures = {"density_nv": density_nv, "floor_nv": floor_nv, "corner_hz": corner_hz}
    return Finding(figures | {"corner_uncertainty": error, "rms_uv": rms_uv}, rows, draw, _notes(fit))


def _notes(fit: _Fit | None) -> tuple[str, ...]:
    if fit is None:
        return ("This is not a floor with 1/f noise. Take any signal off the input, and check --sensor.",)
    if fit.floor_nv is None or (not fit.corner_hz and fit.terms[1] > fit.terms[0] * fit.top_hz):
        return (f"No white floor shows below {fit.top_hz:.0f} Hz. Record at a higher rate, or for longer.",)
    return () if fit.corner_hz else (f"No 1/f corner shows above {_LOWEST_HZ:g} Hz.",)


def _spectrum(trace: Trace, gain: Gain) -> tuple[Samples, Samples, float]:
    """Frequencies, µV²/Hz at the input, and how many independent values each is the mean of."""
    segment_s = min(_SEGMENT_S, trace.duration_s / 3)
    size = round(segment_s * trace.rate_hz)
    hz, power = signal.welch(signal.detrend(trace.output_uv), trace.rate_hz, nperseg=size)
    in_band = (hz >= max(_LOWEST_HZ, 3 / segment_s)) & (hz <= TOP_SHARE * trace.rate_hz)
    gains = abs(gain(hz[in_band].astype(float)))
    passed = gains > _LEAST_GAIN_SHARE * gains.max()
    averages = 0.95 * (2 * trace.duration_s / segment_s - 1)
    return hz[in_band][passed].astype(float), power[in_band][passed] / gains[passed] ** 2, averages


def _lines(power: Samples, averages: float) -> NDArray[np.bool_]:
    """Where hum, a pilot or another tone stands out, with its skirts."""
    usual = ndimage.median_filter(power, 41, mode="nearest")
    return np.asarray(ndimage.maximum_filter1d(power > usual * (1.5 + 7 / math.sqrt(averages)), 13))


def _banded(hz: Samples, power: Samples, averages: float) -> _Bands:
    numbers = np.unique((np.log(hz / hz[0]) / math.log(_BAND_RATIO)).astype(int), return_inverse=True)[1]
    counts = np.bincount(numbers)
    means = [np.bincount(numbers, values) / counts for values in (hz, power, *(hz[:, None] ** _EXPONENTS).T)]
    # The window makes about two neighbouring frequencies share their noise.
    return _Bands(means[0], means[1], 1 / np.sqrt(averages * (counts + 1) / 2), np.column_stack(means[2:]))


def _fit(bands: _Bands) -> _Fit | None:
    """Over the widest band that the terms explain: a filter that the gain leaves out spoils the top."""
    for top_hz in bands.hz[-1] / np.array([1, 2, 4, 8]):
        part = _Bands(*(values[bands.hz <= top_hz] for values in bands))
        if len(part.hz) < 2 * len(_EXPONENTS):
            break
        used = np.ones(len(_EXPONENTS), bool)
        while True:  # Drops, one by one, the terms that chance could have made.
            fit = _Fit(*_solve(part, used), float(top_hz))
            sigmas = np.sqrt(np.diag(fit.covariance))
            weak = [k for k in np.flatnonzero(used)[1:] if abs(fit.terms[k]) < 3 * sigmas[k]]
            if not weak:
                break
            used[min(weak, key=lambda k: abs(fit.terms[k]) / sigmas[k])] = False
        # A cube root makes the scatter of a mean power about normal.
        left = 3 * (np.cbrt(part.power / (part.shapes @ fit.terms)) - 1)
        explains = (abs(left) < _MOST_MISFIT + 4 * part.error).all()
        if explains and (fit.floor_nv or top_hz == bands.hz[-1]):
            return fit
    return None


def _solve(bands: _Bands, used: NDArray[np.bool_]) -> tuple[Samples, Samples]:
    expected, terms, covariance = bands.power, np.zeros(len(used)), np.zeros((len(used), len(used)))
    lowest = np.where(_EXPONENTS > 0, -np.inf, 0)[used]
    for _ in range(4):  # A band's scatter is a share of its true power, which only the fit knows.
        sigma = expected * np.hypot(bands.error, 0.002)
        design = bands.shapes[:, used] / sigma[:, None]
        scales = np.linalg.norm(design, axis=0)
        design /= scales
        terms[used] = optimize.lsq_linear(design, bands.power / sigma, (lowest, np.inf), "bvls").x / scales
        expected = np.maximum(bands.shapes @ terms, bands.power / 10)
    covariance[np.ix_(used, used)] = np.linalg.inv(design.T @ design) / np.outer(scales, scales)
    return terms, covariance
