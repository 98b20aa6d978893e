"""Alpha blocking: the rhythm at 8-13 Hz grows when the eyes close. Noise, hum and generators do not."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import SubFigure
from scipy import signal, stats

from appliance.analysis.bench.eyes import Span
from appliance.analysis.bench.finding import Finding, value_axis
from appliance.analysis.plots import GREY, ORANGE, TEAL
from appliance.errors import InputError
from appliance.stream import Samples

ALPHA_HZ = (8, 13)
FLANKS_HZ = ((4, 6), (15, 30))
FEWEST_SECONDS = 8
MOST_P = 0.001
LEAST_RISE = 1.5

_MOST_POWER_P = 0.05
_REACTION_S = 1.0
_ARTEFACT_TIMES = 10.0
_TOP_HZ = 40
_MOST_SINE_SHARE = 0.6
_LEAST_SWAY = 0.25


class State:
    """The usable seconds of one channel with the eyes one way. Spectra have a bin for each Hz."""

    def __init__(self, eyes: str, samples_uv: Samples, rate_hz: float, spans: Sequence[Span]) -> None:
        self._rate_hz, size = rate_hz, round(rate_hz)
        cuts = (
            samples_uv[round((start + _REACTION_S) * rate_hz) : round(end * rate_hz)] for start, end in spans
        )
        self._spans_uv = [cut[: len(cut) // size * size] for cut in cuts if len(cut) >= size]
        seconds_uv = np.concatenate([np.empty(0), *self._spans_uv]).reshape(-1, size)
        self._usable = np.isfinite(seconds_uv).all(axis=1) & (np.ptp(seconds_uv, axis=1) > 0)
        self._check(eyes)
        spectra = signal.periodogram(signal.detrend(seconds_uv[self._usable]), rate_hz, "hann")[1]
        flanks = np.array([spectra[:, low : high + 1].mean(axis=1) for low, high in FLANKS_HZ])
        calm = (flanks <= _ARTEFACT_TIMES * np.median(flanks, axis=1, keepdims=True)).all(axis=0)
        self._usable[self._usable] = calm
        self._check(eyes)
        self.spectrum = spectra[calm, : _TOP_HZ + 1].mean(axis=0)
        self.alpha_uv2 = spectra[calm, ALPHA_HZ[0] : ALPHA_HZ[1] + 1].sum(axis=1)
        self.flanks = flanks[:, calm]
        self.prominence = self.alpha_uv2 / np.sqrt(self.flanks.prod(axis=0))
        """Alpha over its neighbours, which a change of gain or of broad noise leaves as it is."""

    def _check(self, eyes: str) -> None:
        if self._usable.sum() < FEWEST_SECONDS:
            raise InputError(
                f"Only {self._usable.sum()} s with the eyes {eyes} are usable, and the test needs "
                f"{FEWEST_SECONDS}. Record for longer, and check the channel and its contact."
            )

    def steadiness(self) -> tuple[float, float]:
        """The µV² of the best sine in each span, and how much the alpha's envelope sways, as a share."""
        sos = signal.butter(3, (ALPHA_HZ[0] - 1, ALPHA_HZ[1] + 1), "bandpass", fs=self._rate_hz, output="sos")
        masks = np.split(
            np.repeat(self._usable, round(self._rate_hz)), np.cumsum([len(uv) for uv in self._spans_uv])[:-1]
        )
        sines_uv2, sways, weights = [], [], []
        for span_uv, usable in zip(self._spans_uv, masks, strict=True):
            if usable.any():
                centred_uv = np.where(usable, span_uv - span_uv[usable].mean(), 0)
                alpha_uv = signal.sosfiltfilt(sos, centred_uv) * usable
                peak = abs(np.fft.rfft(alpha_uv, 8 * len(alpha_uv))).max()
                sines_uv2.append(2 * (peak / usable.sum()) ** 2)
                low, middle, high = np.percentile(abs(signal.hilbert(alpha_uv))[usable], [16, 50, 84])
                sways.append((high - low) / (2 * middle))
                weights.append(usable.sum())
        return float(np.average(sines_uv2, weights=weights)), float(np.average(sways, weights=weights))


def alpha_blocking(opened: State, closed: State) -> Finding:
    open_uv2, closed_uv2 = float(np.median(opened.alpha_uv2)), float(np.median(closed.alpha_uv2))
    ratio = closed_uv2 / open_uv2
    p = _p_value(opened.prominence, closed.prominence)
    peak_hz = ALPHA_HZ[0] + int(np.argmax((closed.spectrum - opened.spectrum)[ALPHA_HZ[0] : ALPHA_HZ[1] + 1]))
    doubt = _doubt(opened, closed, ratio, p)
    verdict = doubt or "Alpha grows when the eyes close, and waxes and wanes as a brain's does."
    rows = {
        "EEG": "not shown" if doubt else "yes",
        "Alpha, eyes open": f"{open_uv2:.4g} µV² in {len(opened.alpha_uv2)} s",
        "Alpha, eyes closed": f"{closed_uv2:.4g} µV² in {len(closed.alpha_uv2)} s",
        "Closed over open": f"{ratio:.2f}",
        "Largest rise at": f"{peak_hz} Hz",
        "p": f"{p:.2g}",
    }

    def draw(panel: SubFigure) -> None:
        left, right = panel.subplots(1, 2, width_ratios=[2, 1])
        left.axvspan(*ALPHA_HZ, color=GREY, alpha=0.15, label="Alpha")
        for place, (state, label, colour) in enumerate(((opened, "open", ORANGE), (closed, "closed", TEAL))):
            density_v = 1e-6 * np.sqrt(state.spectrum[2:])
            left.plot(np.arange(2, _TOP_HZ + 1), density_v, color=colour, label=f"Eyes {label}")
            places = place + np.linspace(-0.3, 0.3, len(state.alpha_uv2))
            right.semilogy(places, state.alpha_uv2, ".", color=colour)
            right.hlines(np.median(state.alpha_uv2), place - 0.35, place + 0.35, color="black")
        title = f"EEG: {rows['EEG']}. Alpha ×{ratio:.1f} with the eyes closed, p = {p:.1g}"
        left.set(title=title, xlabel="Frequency (Hz)", ylabel="Density (per √Hz)")
        value_axis(left, "V")
        left.legend(loc="upper right")
        right.set(title="Each second's alpha", ylabel="µV²", xticks=[0, 1], xticklabels=["Open", "Closed"])

    figures = {
        "eeg": not doubt,
        "verdict": verdict,
        "ratio": ratio,
        "p": p,
        "peak_hz": peak_hz,
        "open_uv2": open_uv2,
        "closed_uv2": closed_uv2,
        "open_s": len(opened.alpha_uv2),
        "closed_s": len(closed.alpha_uv2),
    }
    return Finding(figures, rows, draw, (verdict,))


def _doubt(opened: State, closed: State, ratio: float, p: float) -> str | None:
    if ratio < LEAST_RISE:
        return "Alpha does not grow when the eyes close. Try the back of the head, sit still, and relax."
    flanks_ratio = (np.median(closed.flanks, axis=1) / np.median(opened.flanks, axis=1)).max()
    if ratio < LEAST_RISE * flanks_ratio:
        return "Other frequencies grow with the alpha, as they do with noise or movement. Check the contact."
    # Prominence also rises if the neighbours fall, as when a muscle relaxes.
    if p > MOST_P or _p_value(opened.alpha_uv2, closed.alpha_uv2) > _MOST_POWER_P:
        return "Alpha grows, but by no more than chance allows. Record for longer."
    sine_uv2, sway = closed.steadiness()
    added_uv2 = closed.alpha_uv2.mean() - np.median(opened.alpha_uv2)
    if sine_uv2 > _MOST_SINE_SHARE * added_uv2 or sway < _LEAST_SWAY:
        return "What grows is as steady as a generator or hum, and a brain's alpha is not. Check the wiring."
    return None


def _p_value(opened: Samples, closed: Samples) -> float:
    """A one-sided rank test. Seconds resemble their neighbours, so they count as fewer than they are."""
    ranks = np.split(stats.rankdata(np.concatenate([opened, closed])), [len(opened)])
    variances, counts = [], []
    for each in ranks:
        centred = each - each.mean()
        likeness = (centred[1:] @ centred[:-1]) / (centred @ centred + 1e-12) + 1 / len(each)
        likeness = min(max(likeness, 0.0), 0.9)
        counts.append(max(2.0, len(each) * (1 - likeness) / (1 + likeness)))
        variances.append((each.var(ddof=1) + 1e-12) / counts[-1])
    freedom = sum(variances) ** 2 / sum(v**2 / (n - 1) for v, n in zip(variances, counts, strict=True))
    return float(stats.t.sf((ranks[1].mean() - ranks[0].mean()) / math.sqrt(sum(variances)), freedom))
