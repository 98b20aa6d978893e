"""Predicts the phase of slow waves a little ahead, from the last seconds of one lead.

The phase is the angle of the analytic signal at 0.5-2 Hz, with 0 at the positive peak. The least-squares
FIR for that follows from the EEG's spectrum alone, so it can be solved for any rate, delay and filter.
"""

import cmath
import json
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from appliance.dsp.bind import INDEX, ROW, bind
from appliance.dsp.filters import Filter, butterworth
from appliance.dsp.kernel import kernel
from appliance.stream import Samples

VERSION = 1
"""Rises when the stored spectrum or the method changes."""
FILE = Path(__file__).with_name(f"slow-waves-{VERSION}.json")
BAND_HZ = (0.5, 2.0)
FILTER_HZ = np.array([0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 4.0, 8.0])
"""Where a recording notes the phase shift of its filters."""
LONGEST_LEAD_S = 0.2
"""Further ahead, the phase is little better than a guess."""

Spectrum = tuple[Samples, Samples]
"""Frequencies, and the density at each over its mean in the band."""
ChainResponse = Callable[[Samples], NDArray[np.complex128]]

_TAP_HZ, _TAPS = 50.0, 200
_WINDOW = 750  # In taps. Three that overlap by half make an epoch.
_LEAD_STEP_S = 0.004
_HIGHPASS_HZ, _LOWPASS_HZ = 0.05, 14.0
_NOISE = 1e-3  # In units of the spectrum. It keeps the taps small.
_STORED_EPOCHS, _REMEMBERED_EPOCHS = 4, 30
_LARGEST_STEP_RAD = 0.5  # A larger one is a leap of the estimate, and no wave.
_STATE = np.dtype([("head", "i8"), ("stride", "i8"), ("turn", "c16"), ("last", "c16")])


def stored_spectrum() -> Spectrum:
    stored = json.loads(FILE.read_bytes())
    return np.array(stored["hz"]), np.array(stored["density"])


def band_gain(hz: Samples) -> Samples:
    """Of a second-order Butterworth band-pass that runs forwards and backwards."""
    low, high = BAND_HZ
    width = (hz * (high - low)) ** 4
    return width / (width + (hz**2 - low * high) ** 4)


class SlowWavePredictor:
    """Finds the samples at which the phase, some samples ahead, passes a target."""

    def __init__(
        self, rate_hz: float, target_deg: float, response: ChainResponse | None, spectrum: Spectrum
    ) -> None:
        """`response` is what the signal has been through since the scalp, apart from a plain delay."""
        self._stride = round(rate_hz / _TAP_HZ)
        self._lead_step = max(1, round(_LEAD_STEP_S * rate_hz))
        pole = math.exp(-2 * math.pi * _HIGHPASS_HZ / rate_hz)
        sections = np.vstack([[1, -1, 0, 1, -pole, 0], butterworth(2, _LOWPASS_HZ, rate_hz)])
        self._filter = Filter(1, sections)

        hz: Samples = np.arange(1.0, _WINDOW // 2 + 1) * (rate_hz / self._stride / _WINDOW)
        own = self._filter.response(hz, rate_hz)
        passed = own * response(hz) if response else own
        self._power_gain = abs(passed) ** 2
        self._in_band = (BAND_HZ[0] <= hz) & (hz <= BAND_HZ[1])
        self._density = np.exp(np.interp(hz, spectrum[0], np.log(spectrum[1])))
        self._epochs = _STORED_EPOCHS
        leads_s = np.arange(0, LONGEST_LEAD_S * rate_hz + 1, self._lead_step) / rate_hz
        self._wanted = band_gain(hz) * passed.conj() * np.exp(2j * np.pi * np.outer(leads_s, hz))

        self._taps = np.zeros((len(leads_s), _TAPS), complex)
        self._history = np.zeros(2 * _WINDOW * self._stride)
        self._state = np.zeros(1, _STATE)
        self._state["stride"], self._state["turn"] = self._stride, cmath.rect(1, -math.radians(target_deg))
        self._find = bind(_find, (self._state, self._taps, self._history), INDEX, ROW, ROW)
        self._solve()
        self.process(np.empty(0), 0)

    def lead_for(self, samples: int) -> int | None:
        """The least lead on offer that is this long, if there is one."""
        row = -(-max(samples, 0) // self._lead_step)
        return row * self._lead_step if row < len(self._taps) else None

    def process(self, eeg_uv: Samples, lead: int) -> list[tuple[int, float]]:
        """Each place in the block from which the target is `lead` samples away, and the size of that wave."""
        (filtered_uv,) = self._filter.process(np.ascontiguousarray(eeg_uv, float)[None])
        sizes = np.zeros(len(filtered_uv))
        if not self._find(lead // self._lead_step, filtered_uv, sizes):
            return []
        return [(place, sizes.item(place)) for place in np.flatnonzero(sizes).tolist()]

    def learn(self) -> None:
        """Take the last 30 s for clean deep sleep, and move the spectrum towards this sleeper's own."""
        recent_uv = np.roll(self._history, -self._state["head"][0])[:: self._stride]
        windows = np.lib.stride_tricks.sliding_window_view(recent_uv, _WINDOW)[:: _WINDOW // 2]
        powers = abs(np.fft.rfft(windows * np.hanning(_WINDOW))[:, 1:]) ** 2
        density = powers.mean(axis=0) / self._power_gain
        if (scale := density[self._in_band].mean()) > 0:
            self._epochs = min(self._epochs + 1, _REMEMBERED_EPOCHS)
            self._density += (density / scale - self._density) / self._epochs
            self._solve()

    def _solve(self) -> None:
        """The normal equations, whose correlations are transforms of the spectrum."""

        def over_lags(values: NDArray[np.inexact]) -> NDArray[np.complex128]:
            with_zero_hz = np.insert(values, 0, 0, axis=-1)
            return np.fft.ifft(with_zero_hz, _WINDOW)[..., :_TAPS]

        # The least gain keeps a matrix solvable behind any high-pass.
        own = over_lags(self._power_gain * (self._density + _NOISE) + _NOISE**2).real
        lags = np.arange(_TAPS)
        crossed = np.ascontiguousarray(over_lags(self._wanted * self._density).T)
        solved = np.linalg.solve(own[abs(lags - lags[:, None])], crossed.view(float))
        self._taps[:] = np.ascontiguousarray(solved).view(complex).T


@kernel
def _find(
    states: NDArray[np.void],
    taps: NDArray[np.complex128],
    history: Samples,
    row: int,
    filtered_uv: Samples,
    sizes: Samples,
) -> int:
    state, found = states[0], 0
    for n in range(len(filtered_uv)):
        place = state["head"]
        history[place] = filtered_uv[n]
        state["head"] = place + 1 if place + 1 < len(history) else 0
        real = imaginary = 0.0
        for tap in taps[row]:
            real += tap.real * history[place]  # A negative place counts from the ring's end.
            imaginary += tap.imag * history[place]
            place -= state["stride"]
        now, last = complex(real, imaginary) * state["turn"], state["last"]
        state["last"] = now
        if last.imag < 0 <= now.imag and cmath.phase(now) - cmath.phase(last) < _LARGEST_STEP_RAD:
            sizes[n] = abs(now)
            found += 1
    return found
