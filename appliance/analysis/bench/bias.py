"""Bias current, from how fast it charges a floating input: I = C·dV/dt."""

import math

import numpy as np
from matplotlib.figure import SubFigure
from scipy import optimize, special

from appliance.analysis.bench.finding import MOST_ERROR, Finding, written
from appliance.analysis.bench.trace import Gain, Trace
from appliance.analysis.plots import INDIGO, ORANGE
from appliance.errors import InputError
from appliance.stream import Samples

_PIECES = 50  # Their means are free of hum.
_MOST_LEFT = 0.02
_MOST_TIME_CONSTANTS = 10.0


def bias(trace: Trace, amplifier: Gain, farad: float) -> Finding:
    steady, passing = amplifier(np.array([1e-4, 1.0]))
    if abs(steady) < abs(passing) / 2:
        raise InputError(
            "This sensor's high-pass hides a drift. Record its first stage's output, and give that --gain."
        )
    trace.check_unclipped()
    size = len(trace.output_uv) // _PIECES
    input_uv = trace.output_uv[: size * _PIECES].reshape(_PIECES, size).mean(axis=1) / steady.real
    shares, duration_s = (np.arange(_PIECES) + 0.5) / _PIECES, size * _PIECES / trace.rate_hz
    swing_uv = float(np.ptp(input_uv)) or 1.0
    scaled = (input_uv - input_uv[0]) / swing_uv

    def curve(values: Samples) -> Samples:
        """A leak bends the ramp into an exponential, but leaves its first slope as it is."""
        start, slope, time_constants = values
        return np.asarray(start + slope * shares * special.exprel(-time_constants * shares))

    def misses(values: Samples) -> Samples:
        return np.asarray(curve(values) - scaled)

    bounds = ([-np.inf, -np.inf, 0], [np.inf, np.inf, 2 * _MOST_TIME_CONSTANTS])
    fit = optimize.least_squares(misses, [0, scaled[-1], 0.1], bounds=bounds)
    left, jacobian = math.sqrt(np.sum(fit.fun**2) / (_PIECES - 3)), np.asarray(fit.jac)
    likeness = min(max(float(fit.fun[1:] @ fit.fun[:-1] / (fit.fun @ fit.fun + 1e-300)), 0.0), 0.9)
    # Flicker noise makes neighbouring pieces alike, so they count as fewer than they are.
    sigma = left * math.sqrt((1 + likeness) / (1 - likeness))
    sigma *= math.sqrt(np.linalg.pinv(jacobian.T @ jacobian)[1, 1])
    if fit.x[2] > _MOST_TIME_CONSTANTS and left < _MOST_LEFT:
        raise InputError(f"{trace.name} levels off too early to show its slope. Use a shorter --duration.")
    if left > _MOST_LEFT or sigma > MOST_ERROR * abs(fit.x[1]):
        raise InputError(
            f"{trace.name} does not drift steadily. Start as the input is let go, shield it, "
            "and record until the drift stands well clear of the noise."
        )
    slope_uv_s = float(fit.x[1]) * swing_uv / duration_s
    bias_a = farad * slope_uv_s * 1e-6
    rows = {
        "Bias current": written(bias_a, "A"),
        "Drift at the input": written(slope_uv_s * 1e-6, "V/s"),
        "Capacitance": written(farad, "F"),
    }

    def draw(panel: SubFigure) -> None:
        axes = panel.subplots()
        times_s, scale_mv = shares * duration_s, swing_uv / 1000
        axes.plot(times_s, (scaled - fit.x[0]) * scale_mv, "o", markersize=3, label="Measured")
        axes.plot(times_s, (curve(fit.x) - fit.x[0]) * scale_mv, color=INDIGO, label="Fit")
        ends_s = np.array([0, min(duration_s, swing_uv / abs(slope_uv_s))])
        label = f"First slope, {rows['Drift at the input']}"
        axes.plot(ends_s, ends_s * slope_uv_s / 1000, "--", color=ORANGE, label=label)
        axes.set(title=f"Bias current {rows['Bias current']}", xlabel="Time (s)", ylabel="Input's drift (mV)")
        axes.legend(loc="best")

    return Finding({"bias_fa": bias_a * 1e15, "slope_uv_per_s": slope_uv_s}, rows, draw)
