"""The time from a step until the output stays within 5 % of its final value."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import SubFigure
from scipy import ndimage, signal

from appliance.analysis.bench.finding import Finding, written
from appliance.analysis.bench.trace import Trace
from appliance.analysis.plots import GREY, ORANGE, TEAL
from appliance.errors import InputError
from appliance.stream import Samples

BAND = 0.05

_EDGE_S = 0.02
_STEP_OVER_USUAL = 10.0
_FEWEST_SAMPLES = 20
_MOST_RIPPLE = 0.01


class _Step(NamedTuple):
    size_uv: float
    left: Samples
    """From the step on: the distance from the final value, as a share of the step."""

    @property
    def samples(self) -> int:
        return int(np.flatnonzero(abs(self.left) > BAND).max(initial=0)) + 1

    @property
    def ripple(self) -> float:
        return float(signal.detrend(self.left[-max(3, len(self.left) // 10) :]).std())


def settling(trace: Trace) -> Finding:
    steps, rate_hz = _steps(trace), trace.rate_hz
    if not steps:
        raise InputError(
            f"{trace.name} holds no clear step. Apply one, or a slow square wave, and record it."
        )
    if (ripple := min(step.ripple for step in steps)) > _MOST_RIPPLE:
        raise InputError(
            f"Noise or hum in {trace.name} is {ripple:.0%} of the step, which hides the {BAND:.0%} band. "
            "Use a larger step, or shield the input."
        )
    settled = [step for step in steps if 2 * step.samples <= len(step.left) and step.ripple <= _MOST_RIPPLE]
    if not settled:
        raise InputError(
            f"{trace.name} has not come to rest {max(len(step.left) for step in steps) / rate_hz:.3g} s "
            "after a step. Hold each level for three times the settling time."
        )
    each_s = [step.samples / rate_hz for step in settled]
    settling_s, size_uv = float(np.median(each_s)), float(np.median([abs(s.size_uv) for s in settled]))
    if settling_s * rate_hz < _FEWEST_SAMPLES:
        raise InputError(
            f"{trace.name} settles within {written(_FEWEST_SAMPLES / rate_hz, 's')}, too fast to time at "
            f"{rate_hz:g} samples/s. Record at a higher rate."
        )
    rows = {
        f"Settling time to {BAND:.0%}": written(settling_s, "s"),
        "Longest": written(max(each_s), "s"),
        "Steps timed": f"{len(settled)} of {len(steps)}",
        "Step at the output": written(size_uv * 1e-6, "V"),
    }

    def draw(panel: SubFigure) -> None:
        axes = panel.subplots()
        for step in settled:
            shown = step.left[: round(2.5 * max(each_s) * rate_hz)]
            axes.plot(np.arange(len(shown)) / rate_hz, 100 * shown, color=TEAL)
        axes.axhspan(-100 * BAND, 100 * BAND, color=GREY, alpha=0.2, label=f"Within {BAND:.0%}")
        axes.axvline(settling_s, color=ORANGE, linestyle="--", label="Settled")
        axes.set(title=f"Settles in {written(settling_s, 's')}", xlabel="Time after the step (s)")
        axes.set_ylabel("Distance from the final value (% of the step)")
        axes.legend(loc="best")

    return Finding({"settling_s": settling_s, "each_s": each_s, "step_uv": size_uv}, rows, draw)


def _steps(trace: Trace) -> list[_Step]:
    # The median takes out the ringing of the converter's filter, and keeps an edge where it is.
    calm_uv, span = ndimage.median_filter(trace.output_uv, 5), round(_EDGE_S * trace.rate_hz)
    jumps_uv = abs(calm_uv[span:] - calm_uv[:-span])
    height_uv = max(jumps_uv.max() / 2, _STEP_OVER_USUAL * float(np.median(jumps_uv)))
    edges = signal.find_peaks(jumps_uv, height_uv, prominence=height_uv, distance=10 * span)[0]
    steps = []
    for edge, following in zip(edges, [*edges[1:], len(calm_uv)], strict=False):
        first, end = edge - 2 * span, following - 2 * span
        if first < 0 or end - edge < 4 * span:
            continue
        moved_uv = calm_uv[first:end] - np.median(calm_uv[first : edge - span])
        final_uv = float(np.median(moved_uv[-max(1, len(moved_uv) // 10) :]))
        peak_uv = float(moved_uv[abs(moved_uv).argmax()])
        size_uv = final_uv if abs(final_uv) > abs(peak_uv) / 2 else peak_uv  # Behind a high-pass it returns.
        start = int(np.argmax(abs(moved_uv) > BAND * abs(size_uv)))
        steps.append(_Step(size_uv, (moved_uv[start:] - final_uv) / size_uv))
    return steps
