"""Evoked responses: filter, cut at each marker, take off the baseline, reject, and average."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.plots import GREY, draw_mean, drawing, plain
from appliance.analysis.spans import is_bad, is_loss
from appliance.analysis.whole import Whole, bridged
from appliance.dsp.filters import band_passed
from appliance.errors import InputError
from appliance.stream import CHANGES, Samples

log = logging.getLogger(__name__)

MOST_CONDITIONS = 64
PEAKS_FROM_S = 0.05
_PLOTTED = 8
_FEWEST_PLOTTED_EPOCHS = 5  # The noise of fewer would dwarf the other averages.


@dataclass
class Condition:
    sum_uv: Samples
    squares_uv2: Samples
    count: int = 0
    rejected: int = 0

    @property
    def mean_uv(self) -> Samples:
        return self.sum_uv / self.count

    @property
    def standard_error_uv(self) -> Samples:
        variance_uv2 = np.maximum(self.squares_uv2 / self.count - self.mean_uv**2, 0)
        return np.asarray(np.sqrt(variance_uv2 / max(self.count - 1, 1)))


@dataclass
class Evoked:
    """An epoch is rejected whole if any channel is missing or off in it, or swings by over `reject_uv`."""

    band_hz: tuple[float, float]
    window_s: tuple[float, float]
    reject_uv: float
    markers: Sequence[str] = ()
    """Empty takes every marker."""
    _conditions: dict[str, Condition] = field(default_factory=dict)
    _names: list[str] = field(default_factory=list)
    _rate_hz: float = 0.0
    _seen: set[str] = field(default_factory=set)

    def add(self, signal: Whole, origin: Path) -> None:
        if self._names and (signal.names != self._names or abs(signal.rate_hz / self._rate_hz - 1) > 0.005):
            raise InputError(
                f"{origin} has {', '.join(signal.names)} at {signal.rate_hz:g} Hz, unlike the first file's "
                f"{', '.join(self._names)} at {self._rate_hz:g} Hz. Choose shared ones with --channel."
            )
        if self.band_hz[1] >= signal.rate_hz / 2:
            raise InputError(f"--band must end under {signal.rate_hz / 2:g} Hz, half the rate of {origin}.")
        self._names, self._rate_hz = signal.names, self._rate_hz or signal.rate_hz
        offsets = self._offsets()
        if signal.samples_uv.shape[1] < max(len(offsets), 100):
            raise InputError(f"{origin} is shorter than one epoch.")
        spoiled = np.isnan(signal.samples_uv.sum(axis=0))
        passed_uv = band_passed(bridged(signal.samples_uv), signal.rate_hz, self.band_hz)
        for note in (note for note in signal.annotations if not note.is_live_stage):
            start, text, _ = note
            is_stimulus = not (is_bad(note) or is_loss(note) or text.startswith(CHANGES))
            if text not in self.markers and (self.markers or not is_stimulus):
                self._seen.add(text)
                continue
            condition = self.condition(text)
            span = slice(start + offsets[0], start + offsets[-1] + 1)
            epoch_uv = passed_uv[:, max(span.start, 0) : max(span.stop, 0)]
            if (
                epoch_uv.shape[1] < len(offsets)
                or spoiled[span].any()
                or np.ptp(epoch_uv, axis=1).max() > self.reject_uv
            ):
                condition.rejected += 1
                continue
            if offsets[0] < 0:
                epoch_uv = epoch_uv - epoch_uv[:, offsets <= 0].mean(axis=1, keepdims=True)
            condition.sum_uv += epoch_uv
            condition.squares_uv2 += epoch_uv**2
            condition.count += 1

    def condition(self, text: str) -> Condition:
        if text not in self._conditions:
            if len(self._conditions) == MOST_CONDITIONS:
                raise InputError(
                    f"There are over {MOST_CONDITIONS} kinds of marker. Choose some with --marker."
                )
            self._conditions[text] = Condition(*np.zeros((2, len(self._names), len(self._offsets()))))
        return self._conditions[text]

    def times_s(self) -> Samples:
        return np.asarray(self._offsets() / self._rate_hz)

    def figures(self) -> dict[str, Any]:
        if absent := [text for text in self.markers if text not in self._conditions]:
            raise InputError(
                f"There is no marker {absent[0]}. There are: {_some(self._seen | set(self._conditions))}."
            )
        if not self._conditions:
            raise InputError(
                "There are no markers. They can be annotations, a Status channel or a marker column."
            )
        if not self._kept():
            raise InputError(
                f"Every epoch was rejected. Check the channels, or raise --reject from {self.reject_uv:g}."
            )
        for text in sorted(self._conditions.keys() - self._kept().keys()):
            log.warning("Every epoch of %s was rejected.", text)
        return {
            "times": self.times_s().tolist(),
            "conditions": {
                text: {
                    "count": condition.count,
                    "rejected": condition.rejected,
                    "channels": dict(zip(self._names, condition.mean_uv.tolist(), strict=True)),
                    "peaks": dict(zip(self._names, map(self._peaks, condition.mean_uv), strict=True)),
                }
                for text, condition in self._kept().items()
            },
        }

    def plot(self, path: Path) -> None:
        """The first eight channels, for the commonest conditions, each with its standard error."""
        names, times_ms = self._names[:_PLOTTED], 1000 * self.times_s()
        commonest = sorted(self._kept().items(), key=lambda item: -item[1].count)[:5]
        if not self.markers:
            commonest = [item for item in commonest if item[1].count >= _FEWEST_PLOTTED_EPOCHS] or commonest
        columns = min(len(names), 2)
        rows = -(-len(names) // columns)
        with drawing(path, 10, 1 + (4 if rows == 1 else 2.6 * rows)) as figure:
            grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
            for number, (name, axes) in enumerate(zip(names, grid, strict=False)):
                for text, condition in commonest:
                    mean_uv, error_uv = condition.mean_uv[number], condition.standard_error_uv[number]
                    label = f"{plain(text[:40])} ({condition.count} epochs)"
                    draw_mean(axes, times_ms, mean_uv, error_uv, label=label)
                axes.axhline(0, color=GREY, lw=0.8)
                axes.axvline(0, color=GREY, lw=0.8)
                axes.set(
                    title=plain(name), xlabel="Time from the marker (ms)", ylabel="µV", xlim=times_ms[[0, -1]]
                )
            for axes in grid[len(names) :]:
                axes.remove()
            title = "Mean and standard error, {:g}-{:g} Hz".format(*self.band_hz)
            figure.legend(
                *grid[0].get_legend_handles_labels(), title=title, loc="outside upper center", ncols=3
            )

    def _kept(self) -> dict[str, Condition]:
        return {text: condition for text, condition in sorted(self._conditions.items()) if condition.count}

    def _offsets(self) -> NDArray[np.int64]:
        return np.arange(round(self.window_s[0] * self._rate_hz), round(self.window_s[1] * self._rate_hz) + 1)

    def _peaks(self, mean_uv: Samples) -> dict[str, dict[str, float]]:
        times_s = self.times_s()
        late = times_s >= min(PEAKS_FROM_S, times_s[-1])
        extremes = {"negative": mean_uv[late].argmin(), "positive": mean_uv[late].argmax()}
        return {
            kind: {"latency_s": float(times_s[late][at]), "uv": float(mean_uv[late][at])}
            for kind, at in extremes.items()
        }


def _some(texts: Iterable[str]) -> str:
    return ", ".join(sorted(texts)[:20]) or "none"
