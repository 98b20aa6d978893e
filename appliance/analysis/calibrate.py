"""Fits a sensor's component values to a recording of a known signal."""

import functools
import json
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, signal

from appliance.analysis.spans import longest_whole_stretch
from appliance.analysis.whole import Whole, read_whole
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.sensors.catalog import FRONT_ENDS, FrontEnd, part_values
from appliance.sensors.contact import contact_values
from appliance.sensors.two_part.response import TEST_LOAD
from appliance.storage.readers import open_signal
from appliance.stream import Samples

log = logging.getLogger(__name__)

SHORTEST_S, LONGEST_S = 10.0, 600.0
BAND_HZ = (0.5, 100.0)
JUDGED_HZ = (1.0, 30.0)
MOST_UNCERTAINTY = 0.02
"""Of the fitted response, anywhere in the judged band."""
MOST_MISFIT = 0.05

_PRIOR_SIGMA = math.log(3)  # A part may be several times its marked value, with stray capacitance.
_DETERMINED_SIGMA = 0.1
_CLEAR_SHARE = 0.8
_LEAST_SPAN = 3.0
_NEIGHBOURS = 32


@dataclass(frozen=True)
class Calibration:
    parts: Any
    fitted: dict[str, dict[str, float]]
    """For each key: `before`, `value`, and `uncertainty` as a share."""
    kept: list[str]
    """Keys that the recording says too little about."""
    residual: float
    """What the fit leaves of the outputs in the judged band, as rms over rms. Noise counts."""
    misfit: float
    """The part of that which follows the known signal, and so is not noise."""
    uncertainty: float

    def toml(self, sensor: str) -> str:
        lines = [
            f"# Calibrated: residual {self.residual:.1%}, response known within {self.uncertainty:.2%}.",
            "format = 1",
            "",
            f"[{sensor}]",
        ]
        lines += [f"{key} = {json.dumps(value)}" for key, value in part_values(self.parts).items()]
        return "\n".join([*lines, ""])


def calibrate_file(path: Path, config: Config, reference: str, contact: str | None) -> Calibration:
    front_end, given = FRONT_ENDS[config.run.sensor], config.input
    if not front_end.calibrated:
        raise InputError(f"Name a sensor to calibrate with --sensor: {', '.join(list(FRONT_ENDS)[1:])}.")
    usual = TEST_LOAD if front_end.name == "two-part" else front_end.usual_contact
    load = contact_values([contact] if contact else [], usual)
    if not contact:
        log.info(
            "Taking the test load as %s; --contact sets another.", ",".join(f"{value:g}" for value in load)
        )
    inputs = front_end.inputs_per_site
    read = functools.partial(open_signal, path, rate_hz=given.rate_hz, unit=given.unit, prefer_raw=True)
    known = read_whole(read(channels=[reference]))
    outputs = read_whole(read(channels=given.channels, default_count=inputs + 1))
    numbers = [number for number, name in enumerate(outputs.names) if name != known.names[0]][:inputs]
    if len(numbers) < inputs or outputs.rate_hz != known.rate_hz:
        raise InputError(
            f"Calibrating {front_end.name} needs {inputs} channels besides {reference}, at its rate."
        )
    both = known._replace(samples_uv=np.vstack([outputs.samples_uv[numbers], known.samples_uv]))
    return calibrate(both, front_end, front_end.parts(config), load)


def calibrate(recording: Whole, front_end: FrontEnd, parts: Any, contact: Sequence[float]) -> Calibration:
    """The recording holds the sensor's outputs, then the known signal."""
    fit = _Fit(recording, front_end, parts, contact)
    logs, covariance = fit.solve(front_end.calibrated)
    keys = [
        key
        for key, variance in zip(logs, np.diag(covariance), strict=True)
        if variance < _DETERMINED_SIGMA**2
    ]
    uncertainty = fit.response_uncertainty(logs, covariance)
    if not keys or uncertainty > MOST_UNCERTAINTY:
        raise InputError(
            f"This recording leaves the response uncertain by {uncertainty:.0%}. "
            "Record for longer, or use a larger signal that covers 1-30 Hz."
        )
    logs, covariance = fit.solve(keys)
    residual, misfit = fit.errors(logs)
    if misfit > MOST_MISFIT:
        raise InputError(
            f"No values of this sensor's parts explain the recording: {misfit:.0%} is left over. "
            "Check --sensor, the polarity of the channels, and that nothing clipped."
        )
    values = {key: float(f"{getattr(parts, key) * math.exp(factor):.5g}") for key, factor in logs.items()}
    try:
        fitted_parts = msgspec.convert(msgspec.to_builtins(parts) | values, type(parts))
    except msgspec.ValidationError as error:
        raise InputError(
            f"The fit gives an impossible part ({error}). Check the units and --contact."
        ) from None
    fitted = {
        key: {"before": getattr(parts, key), "value": values[key], "uncertainty": math.sqrt(variance)}
        for key, variance in zip(keys, np.diag(covariance), strict=True)
    }
    kept = [key for key in front_end.calibrated if key not in keys]
    return Calibration(fitted_parts, fitted, kept, residual, misfit, uncertainty)


class _Fit:
    """Least squares over the spectrum, each frequency weighted by its own noise. Unknowns are log factors."""

    def __init__(self, recording: Whole, front_end: FrontEnd, parts: Any, contact: Sequence[float]) -> None:
        self._front_end, self._parts, self._contact = front_end, parts, contact
        samples_uv = longest_whole_stretch(recording.samples_uv)[:, : round(LONGEST_S * recording.rate_hz)]
        count = samples_uv.shape[1]
        if count < SHORTEST_S * recording.rate_hz:
            raise InputError(f"Calibration needs {SHORTEST_S:g} s or more with no gap. Record for longer.")
        spectra = np.fft.rfft(signal.detrend(samples_uv) * signal.windows.tukey(count, 0.3))
        hz = np.fft.rfftfreq(count, 1 / recording.rate_hz)
        in_band = (hz >= BAND_HZ[0]) & (hz <= min(BAND_HZ[1], 0.4 * recording.rate_hz))
        self._hz: Samples = hz[in_band].astype(float)
        self._outputs, self._known = spectra[:-1, in_band], spectra[-1, in_band]
        self._judged = (self._hz >= JUDGED_HZ[0]) & (self._hz <= JUDGED_HZ[1])
        self._check_signal(recording.names[-1])

    def _check_signal(self, name: str) -> None:
        power = abs(self._known) ** 2
        clear = (
            abs(self._following(self._outputs)) ** 2 > _CLEAR_SHARE * _smooth(abs(self._outputs) ** 2)
        ).all(axis=0)
        clear_hz = self._hz[clear & (_smooth(power) > 1e-6 * power.max())]
        if not len(clear_hz):
            raise InputError(
                f"The sensor's outputs do not follow {name}, so they cannot determine its parts. "
                "Check --reference, or use a larger signal."
            )
        if clear_hz[-1] < _LEAST_SPAN * clear_hz[0] or clear_hz[-1] - clear_hz[0] < 8:
            raise InputError(
                f"{name} is clear only from {clear_hz[0]:.1f} to {clear_hz[-1]:.1f} Hz, which cannot "
                "determine the parts. Use noise, a sweep or recorded EEG that covers 1-30 Hz."
            )

    def _following(self, spectra: NDArray[np.complex128]) -> Samples:
        """At each frequency, the rms of the part that is the known signal through some smooth filter."""
        cross = _smooth(spectra * self._known.conj())
        return np.asarray(abs(cross) / np.sqrt(_smooth(abs(self._known) ** 2) + 1e-300))

    def _response(self, logs: dict[str, float]) -> NDArray[np.complex128]:
        values = {key: getattr(self._parts, key) * math.exp(factor) for key, factor in logs.items()}
        return self._front_end.response(
            msgspec.structs.replace(self._parts, **values), self._hz, self._contact
        )

    def _left(self, logs: dict[str, float]) -> NDArray[np.complex128]:
        return np.asarray(self._outputs - self._response(logs) * self._known)

    def solve(self, keys: Sequence[str]) -> tuple[dict[str, float], Samples]:
        def weighted(logs: Samples, sigma: Samples) -> Samples:
            left = (self._left(dict(zip(keys, logs, strict=True))) / sigma).ravel()
            return np.concatenate([left.real, left.imag, logs / _PRIOR_SIGMA])

        logs, left = np.zeros(len(keys)), self._outputs
        for _ in range(3):  # The noise is known only from what a fit leaves.
            # The taper makes neighbouring bins share their noise, which costs about a sixth of them.
            sigma = np.sqrt(0.6 * _smooth(abs(left) ** 2) + 1e-12 * abs(self._outputs).mean() ** 2)
            result = optimize.least_squares(weighted, logs, bounds=(-9, 9), args=(sigma,))
            logs = result.x
            left = self._left(dict(zip(keys, logs, strict=True)))
        jacobian = np.asarray(result.jac)
        return dict(zip(keys, logs.tolist(), strict=True)), np.linalg.inv(jacobian.T @ jacobian)

    def response_uncertainty(self, logs: dict[str, float], covariance: Samples) -> float:
        fitted = self._response(logs)
        slopes = np.array(
            [(self._response(logs | {key: logs[key] + 1e-5}) / fitted - 1) / 1e-5 for key in logs]
        )
        variance = np.einsum("icf,ij,jcf->cf", slopes, covariance, slopes.conj()).real
        return float(np.sqrt(variance[:, self._judged].max()))

    def errors(self, logs: dict[str, float]) -> tuple[float, float]:
        left, judged = self._left(logs), self._judged
        total = np.sum(abs(self._outputs[:, judged]) ** 2)
        residual = np.sum(abs(left[:, judged]) ** 2)
        by_chance = 2 * residual / _NEIGHBOURS
        misfit = max(0.0, np.sum(self._following(left)[:, judged] ** 2) - by_chance)
        return math.sqrt(residual / total), math.sqrt(misfit / total)


def _smooth(values: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(ndimage.convolve1d(values, np.full(_NEIGHBOURS + 1, 1 / (_NEIGHBOURS + 1))))
