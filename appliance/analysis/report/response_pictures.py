"""The drawings of the average responses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from appliance.analysis.formats import Figures
from appliance.analysis.plots import GREY, INDIGO, INK, OLIVE, ORANGE, TEAL, draw_mean, short
from appliance.analysis.report.page import Picture, picture
from appliance.analysis.report.responses import PEAK_WINDOW_S

_COLOURS = (TEAL, ORANGE, INDIGO, OLIVE)
_TIME_LABEL = "Time from the marker (ms)"


def response_pictures(responses: Figures, featured: str) -> dict[str, Picture]:
    times_ms = 1000 * np.array(responses["times_s"])
    sites = {
        name: site
        for name, site in responses["channels"].items()
        if any(average["uv"] for average in site["averages"].values())
    }

    def draw(axes: Axes, curve: Figures | None, colour: str, label: str, has_band: bool = True) -> None:
        if not (curve and curve["uv"]):
            return
        mean_uv, error_uv = np.array(curve["uv"]), np.array(curve["error_uv"])
        if has_band:
            draw_mean(axes, times_ms, mean_uv, error_uv, color=colour, label=label, lw=1.6)
        else:
            axes.plot(times_ms, mean_uv, color=colour, label=label, lw=0.9)

    def frame(axes: Axes, title: str) -> None:
        axes.axhline(0, color=GREY, lw=0.8)
        axes.axvline(0, color=GREY, lw=0.8)
        axes.set(xlim=times_ms[[0, -1]], xticks=range(0, 800, 200))
        axes.set_title(title, size=10)

    def draw_featured(figure: Figure) -> None:
        site = sites[featured]
        rows = figure.subplots(2 if site["difference"] else 1, sharex=True, sharey=True, squeeze=False)[:, 0]
        for (text, average), colour in zip(site["averages"].items(), _COLOURS, strict=False):
            draw(rows[0], average, colour, f"“{short(text)}”, {average['count']} epochs")
        figure.legend(loc="outside upper center", ncols=2, columnspacing=1, handlelength=1)
        frame(rows[0], f"Averages at {short(featured)} (µV)")
        if site["difference"]:
            draw(rows[1], site["difference"], INK, "")
            rows[1].axvspan(*1000 * np.array(PEAK_WINDOW_S), color=TEAL, alpha=0.08, lw=0)
            frame(rows[1], "Difference (µV)")
        rows[-1].set_xlabel(_TIME_LABEL)

    def draw_all(figure: Figure) -> None:
        grid = figure.subplots(-(-len(sites) // 2), 2, sharey=True, squeeze=False).ravel()
        for (name, site), axes in zip(sites.items(), grid, strict=False):
            for (text, average), colour in zip(site["averages"].items(), _COLOURS, strict=False):
                draw(axes, average, colour, f"“{short(text)}”", has_band=False)
            draw(axes, site["difference"], INK, "difference")
            frame(axes, f"{short(name)} (µV)")
        for axes in grid[len(sites) :]:
            axes.remove()
        keys = max((axes.get_legend_handles_labels() for axes in figure.axes), key=lambda pair: len(pair[1]))
        figure.legend(*keys, loc="outside upper center", ncols=3, columnspacing=1, handlelength=1.2)
        figure.supxlabel(_TIME_LABEL, size="medium")

    pictures = {}
    if featured in sites:
        pictures["response"] = picture(draw_featured, 4.2 if sites[featured]["difference"] else 2.6)
    if sites.keys() - {featured}:
        pictures["responses"] = picture(draw_all, 0.7 + 1.6 * -(-len(sites) // 2))
    return pictures
