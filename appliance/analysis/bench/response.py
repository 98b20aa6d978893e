"""Frequency response, and the points where it is 3 dB below its peak."""

import math

import numpy as np
from matplotlib.figure import SubFigure

from appliance.analysis.bench.finding import Finding, decades, frequency_axis, written
from appliance.analysis.bench.trace import Trace
from appliance.analysis.bench.transfer import WIDEST_STEP, transfer
from appliance.analysis.plots import GREY, INDIGO, ORANGE
from appliance.stream import Samples

_NEAR_RATIO = 1.25


def response(trace: Trace) -> Finding:
    measured = transfer(trace)
    hz, gains = measured.hz, abs(measured.gain).astype(float)
    top = int(np.argmax(gains * (1 - 3 * measured.error)))  # A noisy point must not pass for the peak.
    peak, gains_db = float(gains[top]), 20 * np.log10(gains)
    phases_deg = np.degrees(np.unwrap(np.angle(measured.gain)))
    phases_deg -= 360 * round((phases_deg[top] - 45) / 360)
    low_hz = _corner_hz(hz[top::-1], gains[top::-1] / peak)
    high_hz = _corner_hz(hz[top:], gains[top:] / peak)

    rows = {
        "Peak gain": f"{peak:.4g} ({gains_db[top]:.1f} dB)",
        "Lower -3 dB point": written(low_hz, "Hz"),
        "Upper -3 dB point": written(high_hz, "Hz"),
        "Measured": f"{written(hz[0], 'Hz')} to {written(hz[-1], 'Hz')}",
    }
    for each_hz in decades(hz[0], hz[-1]):
        if np.isfinite(gain := measured.at(np.array([each_hz]))[0]):
            rows[f"At {each_hz:g} Hz"] = f"{20 * math.log10(abs(gain)):.1f} dB, {np.angle(gain, True):+.0f}°"
    notes = tuple(
        f"The {side} -3 dB point is not among the frequencies measured. Drive {remedy}."
        for corner_hz, side, remedy in (
            (low_hz, "lower", "lower ones, for longer"),
            (high_hz, "upper", "higher ones, at a higher rate"),
        )
        if corner_hz is None
    )

    def draw(panel: SubFigure) -> None:
        above, below = panel.subplots(2, sharex=True, height_ratios=[2, 1])
        above.plot(hz, gains_db, ".-", markersize=3)
        above.axhline(gains_db[top] - 3.01, color=GREY, linestyle=":")
        for corner_hz in filter(None, (low_hz, high_hz)):
            label = f"-3 dB at {written(corner_hz, 'Hz')}"
            above.plot(corner_hz, gains_db[top] - 3.01, "o", color=ORANGE, label=label)
            above.legend(loc="best")
        above.set(title=f"Frequency response: peak gain {rows['Peak gain']}", ylabel="Gain (dB)")
        below.plot(hz, phases_deg, ".-", markersize=3, color=INDIGO)
        below.set(ylabel="Phase (°)")
        frequency_axis(below)

    curve = {"hz": hz.tolist(), "gain": gains.tolist(), "phase_deg": phases_deg.tolist()}
    return Finding({"gain": peak, "low_hz": low_hz, "high_hz": high_hz, "curve": curve}, rows, draw, notes)


def _corner_hz(hz: Samples, shares: Samples) -> float | None:
    """Where the gain, given from its peak outwards, first falls to half power."""
    # For a single pole this is a straight line against log frequency, and zero at the corner.
    loss = np.log(np.maximum(shares**-2 - 1, 1e-3))
    beyond = int(np.argmax(loss > 0))
    if not beyond or abs(math.log(hz[beyond] / hz[beyond - 1])) > math.log(WIDEST_STEP):
        return None
    logs = np.log(hz)
    first_guess = np.interp(0, loss[beyond - 1 : beyond + 1], logs[beyond - 1 : beyond + 1])
    near = abs(logs - first_guess) < math.log(_NEAR_RATIO)
    near[beyond - 1 : beyond + 1] = True
    return math.exp(np.polyfit(loss[near], logs[near], 1)[1])
