"""Gain against the gap between a sensor and a driven plate."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import SubFigure

from appliance.analysis.bench.finding import MOST_ERROR, UNKNOWN, Finding, written
from appliance.analysis.bench.tone import tone
from appliance.analysis.bench.trace import Trace
from appliance.analysis.plots import INDIGO
from appliance.config.non_contact import NonContact
from appliance.errors import InputError
from appliance.sensors.non_contact import coupling_farad
from appliance.stream import Samples

_LEAST_FALL = 0.02
_MOST_MISFIT = 0.05


def gain_at(trace: Trace, gap_mm: float, frequency_hz: float, drive_v: float) -> float:
    found = tone(trace, frequency_hz)
    if found.noise_uv > MOST_ERROR * found.peak_uv:
        raise InputError(
            f"{trace.name} has no clear sine of {frequency_hz:g} Hz at {gap_mm:g} mm. "
            "Check --frequency, or use a larger signal."
        )
    return found.peak_uv / (drive_v * 1e6)


def distance(gaps_mm: Sequence[float], gains: Sequence[float], plate: NonContact | None) -> Finding:
    """`plate` gives the sensor's shape, from which its input capacitance follows."""
    order = np.argsort(gaps_mm)
    mm, measured = np.array(gaps_mm, float)[order], np.array(gains)[order]
    # A capacitive divider's loss is a straight line against the gap, and against 1 / coupling.
    line = _line(mm, 1 / measured)
    half_mm = float(line[1] / line[0] + 2 * mm[0]) if line is not None else None
    input_pf = None
    if plate:
        per_pf = np.array([1e-12 / coupling_farad(plate, each) for each in mm])
        if (divider := _line(per_pf, 1 / measured)) is not None and divider[1] > 0:
            input_pf = float(divider[0] / divider[1])
    rows = {
        f"At {each:g} mm": f"{gain:.4g} ({gain / measured[0]:.1%})"
        for each, gain in zip(mm, measured, strict=True)
    }
    rows["Half the gain at"] = f"{half_mm:.3g} mm" if half_mm else UNKNOWN
    if plate:
        rows["Input capacitance"] = written(input_pf and input_pf * 1e-12, "F")
    note = "The gain does not fall as a capacitive divider's does, or too little to fit. Try wider gaps."

    def draw(panel: SubFigure) -> None:
        axes = panel.subplots()
        axes.plot(mm, measured, "o", label="Measured", zorder=3)
        if line is not None:
            fine_mm = np.linspace(mm[0], mm[-1], 200)
            label = f"Capacitive divider: half the gain at {rows['Half the gain at']}"
            axes.plot(fine_mm, 1 / np.polyval(line, fine_mm), color=INDIGO, label=label)
        axes.set(title="Gain against distance", xlabel="Gap (mm)", ylabel="Gain")
        axes.set_ylim(0, 1.1 * measured.max())
        axes.legend(loc="best")

    figures = {"mm": mm.tolist(), "gain": measured.tolist(), "half_gain_mm": half_mm, "input_pf": input_pf}
    return Finding(figures, rows, draw, () if half_mm else (note,))


def _line(places: Samples, losses: Samples) -> Samples | None:
    """Slope and intercept, if the losses rise along a straight line."""
    if np.ptp(places) == 0 or losses[-1] < (1 + _LEAST_FALL) * losses[0]:
        return None
    line = np.polyfit(places, losses, 1, w=1 / losses)
    return line if line[0] > 0 and abs(np.polyval(line, places) / losses - 1).max() < _MOST_MISFIT else None
