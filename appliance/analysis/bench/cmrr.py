"""Common-mode rejection: the gain between the inputs, over the gain with both inputs joined."""

import math

import numpy as np
from matplotlib.figure import SubFigure

from appliance.analysis.bench.finding import MOST_ERROR, Finding, frequency_axis, value_axis, written
from appliance.analysis.bench.tone import tone
from appliance.analysis.bench.trace import TOP_SHARE, Gain, Trace
from appliance.analysis.plots import ORANGE
from appliance.errors import InputError


def cmrr(trace: Trace, gain: Gain, frequency_hz: float, drive_v: float) -> Finding:
    left = tone(trace, frequency_hz)
    differential = float(abs(gain(np.array([frequency_hz]))[0]))
    unrejected_uv = differential * drive_v * 1e6
    if left.noise_uv > MOST_ERROR * left.peak_uv:
        least_db = 20 * math.log10(unrejected_uv / (left.peak_uv + 2 * left.noise_uv))
        raise InputError(
            f"{trace.name} has no clear sine at {frequency_hz:g} Hz. If the generator was on, the CMRR is "
            f"over {math.floor(least_db)} dB: use a larger signal, or record for longer."
        )
    cmrr_db, common = 20 * math.log10(unrejected_uv / left.peak_uv), left.peak_uv / (drive_v * 1e6)
    rows = {
        f"CMRR at {frequency_hz:g} Hz": f"{cmrr_db:.1f} dB",
        "Differential gain": f"{differential:.4g}",
        "Common-mode gain": f"{common:.4g}",
        "Drive": written(drive_v, "V peak"),
        "Left at the output": written(left.peak_uv * 1e-6, "V peak"),
    }

    def draw(panel: SubFigure) -> None:
        axes = panel.subplots()
        shown = (left.hz >= frequency_hz / 10) & (left.hz <= TOP_SHARE * trace.rate_hz)
        floor_uv = 1e-4 * left.peak_uv
        axes.plot(left.hz[shown], 1e-6 * np.maximum(left.spectrum_uv[shown], floor_uv), label="Output")
        ends_v = [1e-6 * left.peak_uv, 1e-6 * unrejected_uv]
        axes.plot([frequency_hz] * 2, ends_v, "o:", color=ORANGE, label="Up to the output with no rejection")
        axes.set(title=f"CMRR {cmrr_db:.1f} dB at {frequency_hz:g} Hz", ylabel="Peak at the output")
        frequency_axis(axes)
        value_axis(axes, "V")
        axes.legend(loc="best")

    figures = {"cmrr_db": cmrr_db, "frequency_hz": frequency_hz}
    return Finding(figures | {"differential_gain": differential, "common_gain": common}, rows, draw)


def difference(first: Trace, second: Trace) -> Trace:
    """For a sensor that leaves the subtraction of its two electrodes to software."""
    if len(first.output_uv) != len(second.output_uv):
        raise InputError(f"{first.name} and {second.name} have different gaps. Record again.")
    for trace in (first, second):
        trace.check_unclipped()
    return first._replace(name=f"{first.name} - {second.name}", output_uv=first.output_uv - second.output_uv)
