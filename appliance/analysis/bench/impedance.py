"""Input impedance, and the network `series + (shunt ‖ capacitance)` that explains it."""

import math

import numpy as np
from matplotlib.figure import SubFigure
from scipy import optimize

from appliance.analysis.bench.divider import Divider, divider
from appliance.analysis.bench.finding import MOST_ERROR, Finding, decades, frequency_axis, value_axis, written
from appliance.analysis.bench.trace import Gain, Spectrum, Trace
from appliance.analysis.bench.transfer import Transfer
from appliance.analysis.plots import INDIGO
from appliance.errors import InputError
from appliance.stream import Samples

_PRIOR_SIGMA = 5.0  # Of a value's logarithm. It only keeps a part that does not show from running away.
_MOST_MISFIT = 0.05
_CLEAR_ERROR = 0.05


def impedance(trace: Trace, amplifier: Gain, through: float) -> Finding:
    found = divider(trace, amplifier, through)
    clear = found.error < _CLEAR_ERROR * abs(found.load)
    if clear.sum() < 4:
        raise InputError(f"Noise in {trace.name} hides what its input takes. Use a larger signal.")
    ohm = Transfer(found.hz[clear], 1 / found.siemens[clear], found.error[clear] / abs(found.load[clear]))
    values, errors = _fit(found, ohm)
    left = abs(_network(values, ohm.hz) / ohm.gain - 1)
    fits = bool(np.mean(left < _MOST_MISFIT + 2 * ohm.error) > 0.9)
    series_ohm, shunt_ohm, farad = (
        float(value) if fits and error < MOST_ERROR else None
        for value, error in zip(values, errors, strict=True)
    )
    spots_hz = np.array(decades(ohm.hz[0], ohm.hz[-1]))
    spots_ohm = abs(_network(values, spots_hz) if fits else ohm.at(spots_hz))
    sizes_ohm = {f"{hz:g}": float(z) for hz, z in zip(spots_hz, spots_ohm, strict=True) if np.isfinite(z)}
    rows = {f"At {hz} Hz": written(size, "Ω") for hz, size in sizes_ohm.items()}
    rows["Shunt resistance"] = written(shunt_ohm, "Ω")
    rows["Shunt capacitance"] = written(farad, "F")
    rows["In series with both"] = written(series_ohm, "Ω")
    notes: tuple[str, ...] = ()
    if not fits:
        notes = ("No network of three parts explains this input. Check --through and the amplifier's gain.",)
    elif None in (series_ohm, shunt_ohm, farad):
        notes = (f"A part with no value does not show from {ohm.hz[0]:.2g} to {ohm.hz[-1]:.0f} Hz.",)

    def draw(panel: SubFigure) -> None:
        above, below = panel.subplots(2, sharex=True, height_ratios=[2, 1])
        above.plot(ohm.hz, abs(ohm.gain), "o", markersize=3, label="Measured")
        below.plot(ohm.hz, np.angle(ohm.gain, deg=True), "o", markersize=3)
        if fits:
            parts = [
                written(*part) for part in ((series_ohm, "Ω"), (shunt_ohm, "Ω"), (farad, "F")) if part[0]
            ]
            above.plot(ohm.hz, abs(_network(values, ohm.hz)), color=INDIGO, label=f"Fit: {', '.join(parts)}")
            below.plot(ohm.hz, np.angle(_network(values, ohm.hz), deg=True), color=INDIGO)
        above.set(title="Input impedance", ylabel="Magnitude")
        value_axis(above, "Ω")
        above.legend(loc="upper right")
        below.set(ylabel="Phase (°)")
        frequency_axis(below)

    network = {"series_ohm": series_ohm, "shunt_ohm": shunt_ohm, "shunt_pf": farad and 1e12 * farad}
    return Finding({"magnitude_ohm": sizes_ohm, **network}, rows, draw, notes)


def _network(values: Samples, hz: Samples) -> Spectrum:
    series_ohm, shunt_ohm, farad = values
    return np.asarray(series_ohm + 1 / (1 / shunt_ohm + 2j * np.pi * hz * farad))


def _fit(found: Divider, ohm: Transfer) -> tuple[Samples, Samples]:
    """The network's values, and their standard errors as shares."""
    sizes = abs(ohm.gain)
    guess = np.array([sizes.min() / 3, 3 * sizes.max(), np.median(1 / (2 * np.pi * ohm.hz * sizes))])

    def weighted(logs: Samples) -> Samples:
        left = (found.series_ohm / _network(guess * np.exp(logs), found.hz) - found.load) / found.error
        return np.concatenate([left.real, left.imag, logs / _PRIOR_SIGMA])

    result = optimize.least_squares(weighted, np.zeros(3), bounds=(-25, 25), loss="soft_l1")
    jacobian = np.asarray(result.jac)
    scatter = max(1.0, math.sqrt(np.mean(result.fun**2)))
    return guess * np.exp(result.x), scatter * np.sqrt(np.diag(np.linalg.pinv(jacobian.T @ jacobian)))
