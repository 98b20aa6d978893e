"""How closely one signal follows another."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from appliance.analysis.band_power import band_powers
from appliance.analysis.plots import INDIGO, drawing, plain
from appliance.analysis.whole import Whole, bridged, read_whole
from appliance.config.schema import Input
from appliance.dsp.bands import BANDS_HZ
from appliance.dsp.filters import band_passed
from appliance.dsp.resample import resample
from appliance.errors import InputError
from appliance.sensors.base import Reading
from appliance.storage.readers import open_signal
from appliance.stream import Grade

BAND_HZ = (1.0, 30.0)
SETTLE_S, END_S = 10.0, 2.0
MAX_LAG_S = 2.0
SHORTEST_S = 4.0


def read_pair(paths: tuple[Path, Path], given: Input) -> tuple[Whole, Whole]:
    def read(path: Path, channels: tuple[str, ...]) -> Whole:
        file = open_signal(path, channels=channels, rate_hz=given.rate_hz, unit=given.unit, default_count=1)
        return read_whole(file)

    first = read(paths[0], given.channels[:1])
    if not given.channels:
        with contextlib.suppress(InputError):  # Any other fault shows again below.
            return first, read(paths[1], ("truth",))
    return first, read(paths[1], given.channels[-1:])


@dataclass
class Comparison:
    """The second signal is the reference. Both are taken at the lower rate, for as long as both last."""

    first: Whole
    second: Whole

    def __post_init__(self) -> None:
        both = (self.first, self.second)
        self.rate_hz = rate_hz = min(each.rate_hz for each in both)
        length = int(min(each.duration_s for each in both) * rate_hz + 1e-6)
        if length < SHORTEST_S * rate_hz:
            raise InputError(
                f"The signals overlap for {length / rate_hz:.2g} s. Comparing needs {SHORTEST_S:g} s."
            )
        self._signals_uv = np.array(
            [resample(each.samples_uv, each.rate_hz, rate_hz)[0, :length] for each in both]
        )
        shrink = min(1.0, length / rate_hz / (3 * (SETTLE_S + END_S)))  # A short signal keeps two thirds.
        self._judged = slice(round(shrink * SETTLE_S * rate_hz), length - round(shrink * END_S * rate_hz))
        self._missing = np.isnan(self._signals_uv).any(axis=0)
        self._signals_uv = bridged(self._signals_uv)
        self._passed_uv = (band_passed(self._signals_uv, rate_hz, BAND_HZ) * ~self._missing)[:, self._judged]
        self._norms = np.linalg.norm(self._passed_uv, axis=1)
        for each, norm in zip(both, self._norms, strict=True):
            if norm < 1e-6:
                raise InputError(f"{each.names[0]} is flat or missing, so there is nothing to compare.")
        lags = np.arange(1 - self._passed_uv.shape[1], self._passed_uv.shape[1])
        near = abs(lags) <= MAX_LAG_S * rate_hz
        self._lags_s = lags[near] / rate_hz
        self._correlation = (
            signal.correlate(self._passed_uv[0], self._passed_uv[1])[near] / self._norms.prod()
        )

    def figures(self) -> dict[str, Any]:
        peak = abs(self._correlation).argmax()
        signals_uv = self._signals_uv[:, self._judged]
        grade = np.tile(self._missing[self._judged] * np.uint8(Grade.OFF), (2, 1))
        powers = band_powers(
            [Reading(signals_uv, grade, signals_uv[:0])], self.rate_hz, 2, grade.shape[1], "welch"
        )
        sides = {}
        for number, (side, each) in enumerate((("a", self.first), ("b", self.second))):
            bands = powers.of_site(number)
            shares = {band: bands[band] / bands["total"] for band in BANDS_HZ}
            sides[side] = {"channel": each.names[0], "powers": bands, "shares": shares}
        return {
            "waveform_error": float(np.linalg.norm(self._passed_uv[0] - self._passed_uv[1]) / self._norms[1]),
            "correlation": float(self._correlation[peak]),
            "lag_s": float(self._lags_s[peak]),
            "correlation_at_zero_lag": float(self._correlation[self._lags_s == 0][0]),
            "from_s": self._judged.start / self.rate_hz,
            "to_s": self._judged.stop / self.rate_hz,
            "rate_hz": self.rate_hz,
            **sides,
        }

    def plot(self, path: Path) -> None:
        figures = self.figures()
        with drawing(path, 11, 6.5) as figure:
            axes = figure.subplot_mosaic("www;sbc")
            shown_uv = self._passed_uv[:, : round(4 * self.rate_hz)]
            times_s = figures["from_s"] + np.arange(shown_uv.shape[1]) / self.rate_hz
            hz, density = signal.welch(
                self._signals_uv[:, self._judged], self.rate_hz, nperseg=round(2 * self.rate_hz)
            )
            in_view = (hz >= 0.5) & (hz <= 45)
            for number, side in enumerate("ab"):
                axes["w"].plot(
                    times_s, shown_uv[number], label=f"{side.upper()}: {plain(figures[side]['channel'])}"
                )
                axes["s"].semilogy(hz[in_view], density[number, in_view])
                shares = [100 * share for share in figures[side]["shares"].values()]
                axes["b"].bar(np.arange(len(shares)) + 0.4 * number - 0.2, shares, 0.4)
            axes["w"].set(
                title=f"1-30 Hz: waveform error {figures['waveform_error']:.1%}",
                xlabel="Time (s)",
                ylabel="µV",
            )
            axes["w"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0)
            axes["s"].set(title="Spectrum", xlabel="Frequency (Hz)", ylabel="µV²/Hz")
            axes["b"].set(
                title="Share of power", ylabel="%", xticks=range(len(BANDS_HZ)), xticklabels=list(BANDS_HZ)
            )
            axes["c"].plot(self._lags_s, self._correlation, color=INDIGO)
            title = f"Correlation {figures['correlation']:.3f} at {1000 * figures['lag_s']:.0f} ms"
            axes["c"].set(title=title, xlabel="Lag of A behind B (s)", ylim=(-1.05, 1.05))
