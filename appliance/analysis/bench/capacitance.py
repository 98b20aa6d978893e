"""Input capacitance, from the low-pass that it forms with a resistor, or the divider with a capacitor."""

import math

import numpy as np
from matplotlib.figure import SubFigure

from appliance.analysis.bench.divider import divider, is_resistor
from appliance.analysis.bench.finding import MOST_ERROR, Finding, frequency_axis, written
from appliance.analysis.bench.trace import Gain, Trace
from appliance.analysis.plots import ORANGE
from appliance.errors import InputError

_MOST_SPREAD = 0.05
_LEAST_LOAD = 0.1


def capacitance(trace: Trace, amplifier: Gain, through: float) -> Finding:
    found = divider(trace, amplifier, through)
    radians_s = 2 * np.pi * found.hz
    each_farad = found.siemens.imag / radians_s
    sigmas_farad = found.error / abs(found.series_ohm) / radians_s
    weights = sigmas_farad**-2
    farad = float(np.average(each_farad, weights=weights))
    if farad * (radians_s * abs(found.series_ohm)).max() < _LEAST_LOAD:
        raise InputError(
            f"The capacitance of {trace.name} takes under {_LEAST_LOAD:.0%} of the signal. "
            "Use a larger resistor, a smaller capacitor, or higher frequencies."
        )
    spread = math.sqrt(np.average((each_farad / farad - 1) ** 2, weights=weights))
    error = spread / math.sqrt(weights.sum() ** 2 / np.sum(weights**2))
    by_chance = math.sqrt(len(weights) / weights.sum()) / farad
    if spread > _MOST_SPREAD + by_chance or error > MOST_ERROR:
        raise InputError(
            f"The capacitance of {trace.name} varies by {spread:.0%} with frequency. Check --through and the "
            "amplifier's gain, or use `pineal measure impedance`."
        )
    corner_hz = 1 / (2 * math.pi * through * farad) if is_resistor(through) else None
    rows = {"Input capacitance": written(farad, "F"), "Spread over frequency": f"{spread:.1%}"}
    if corner_hz:
        rows[f"-3 dB point with {written(through, 'Ω')}"] = written(corner_hz, "Hz")

    def draw(panel: SubFigure) -> None:
        axes = panel.subplots()
        clear = sigmas_farad < 0.25 * farad
        points = (found.hz[clear], 1e12 * each_farad[clear], 1e12 * sigmas_farad[clear])
        axes.errorbar(*points, fmt="o", markersize=3, linewidth=0.8, label="At each frequency")
        axes.axhline(1e12 * farad, color=ORANGE, linestyle="--", label="Weighted mean")
        axes.set(title=f"Input capacitance {written(farad, 'F')}", ylabel="Capacitance (pF)")
        axes.set_ylim(0, 1.5e12 * farad)
        frequency_axis(axes)
        axes.legend(loc="lower right")

    return Finding({"input_pf": 1e12 * farad, "spread": spread, "corner_hz": corner_hz}, rows, draw)
