"""Parts of drawings that any report can use."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from appliance.analysis.spectrogram import Spectrogram
from appliance.dsp.bands import TOP_HZ

_TIME_UNITS = (("h", 3600), ("min", 60), ("s", 1))
_FAINTEST = 1e-9


def time_axis(axes: Axes, duration_s: float) -> None:
    """For data in seconds, labelled in the unit that suits their length."""
    unit, unit_s = next((pair for pair in _TIME_UNITS if duration_s >= 3 * pair[1]), _TIME_UNITS[-1])
    ticks = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, duration_s / unit_s))
    axes.set_xticks(ticks * unit_s, [f"{tick:g}" for tick in ticks])
    axes.set(xlim=(0, duration_s), xlabel=f"Time ({unit})")


def plain_ticks() -> FuncFormatter:
    """0.1 and 100, in place of powers of ten."""
    return FuncFormatter(lambda value, _: f"{value:g}")


def draw_spectrogram(axes: Axes, spectrogram: Spectrogram, top_hz: float = TOP_HZ) -> None:
    """With a colour bar. Columns that were left out show grey. At least one must have a window."""
    shown = (spectrogram.hz > 0) & (spectrogram.hz <= top_hz)
    hz, density = spectrogram.hz[shown], np.maximum(spectrogram.density()[shown], _FAINTEST)
    low, high = np.nanpercentile(density, [3, 99.7])
    half_hz = spectrogram.hz[1] / 2
    scale = ScalarMappable(LogNorm(max(min(low, high / 100), high / 1e5), high), "viridis")
    ends_s, ends_hz = spectrogram.edges_s[[0, -1]], (hz[0] - half_hz, hz[-1] + half_hz)
    axes.pcolorfast(
        ends_s, ends_hz, scale.to_rgba(density, bytes=True)
    )  # As bytes, for an eighth of the memory.
    axes.set(ylabel="Frequency (Hz)", facecolor="#aab0b8")
    axes.grid(False)
    bar = axes.figure.colorbar(scale, ax=axes, pad=0.015, aspect=28, ticks=LogLocator(), format=plain_ticks())
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    bar.set_label("µV²/Hz", labelpad=0)
    bar.ax.spines[:].set_visible(False)
