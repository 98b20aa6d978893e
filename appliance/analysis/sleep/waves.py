"""Finds spindles and slow waves in the chosen epochs of a night."""

import numpy as np
from numpy.typing import NDArray

from appliance.analysis.spans import runs_of
from appliance.analysis.whole import bridged
from appliance.staging.epochs import EPOCH, RATE_HZ, Trace
from appliance.stream import Samples

Mask = NDArray[np.bool_]

_SIGMA_HZ, _BROAD_HZ = (11, 16), (1, 30)
_SPINDLE_S = (0.5, 3.0)
_SMOOTHING = np.full(31, 1 / 31, np.float32)
_SPINDLE_EDGE, _SPINDLE_PEAK = 1.75, 2.5  # Of the median sigma amplitude in the chosen epochs.
_SPINDLE_SHARE = 0.2  # Of the broad band's power, which a burst of muscle does not reach.

_SLOW_HZ = (0.3, 1.5)
_DOWN_S, _UP_S = (0.3, 1.5), (0.1, 1.0)
_TROUGH_UV, _SWING_UV = (40, 200), (75, 350)

_FFT, _MARGIN = 2**16, EPOCH
_PIECE = _FFT - 2 * _MARGIN


def spindles(trace_uv: Trace, chosen: Mask) -> Samples:
    """(spindle, 2): when each starts and ends, in seconds. The gain does not matter."""
    inside = _inside(trace_uv, chosen)
    if not inside.any():
        return np.empty((0, 2))
    sigma_uv2, broad_uv2 = (_power_uv2(trace_uv, band_hz) for band_hz in (_SIGMA_HZ, _BROAD_HZ))
    usual_uv2 = np.median(sigma_uv2[inside])
    spans = runs_of(sigma_uv2 > _SPINDLE_EDGE**2 * usual_uv2)
    found = [
        (start, end)
        for start, end in spans[_within(np.diff(spans)[:, 0] / RATE_HZ, _SPINDLE_S)]
        if inside[start:end].all()
        and sigma_uv2[start:end].max() > _SPINDLE_PEAK**2 * usual_uv2
        and sigma_uv2[start:end].sum() > _SPINDLE_SHARE * broad_uv2[start:end].sum()
    ]
    return np.asarray(np.reshape(found, (-1, 2)) / RATE_HZ)


def slow_waves(trace_uv: Trace, chosen: Mask) -> Samples:
    """(wave, 2): when each starts and ends, in seconds. A wave is a trough and the crest after it."""
    slow_uv = _filtered(trace_uv, _SLOW_HZ)
    crossings = np.flatnonzero(np.diff(slow_uv < 0)) + 1
    crossings = crossings[int(slow_uv[0] < 0) :]  # So that the first goes down.
    if len(crossings) < 3:
        return np.empty((0, 2))
    downs, ups, ends = crossings[:-2:2], crossings[1:-1:2], crossings[2::2]
    edges = crossings[::2]
    troughs_uv, crests_uv = (pick.reduceat(slow_uv, edges)[:-1] for pick in (np.minimum, np.maximum))
    kept = (
        np.logical_and.reduceat(_inside(trace_uv, chosen), edges)[:-1]
        & _within((ups - downs) / RATE_HZ, _DOWN_S)
        & _within((ends - ups) / RATE_HZ, _UP_S)
        & _within(-troughs_uv, _TROUGH_UV)
        & _within(crests_uv - troughs_uv, _SWING_UV)
    )
    return np.column_stack([downs, ends])[kept] / RATE_HZ


def _inside(trace_uv: Trace, chosen: Mask) -> Mask:
    return np.pad(np.repeat(chosen, EPOCH), (0, len(trace_uv) - len(chosen) * EPOCH)) & np.isfinite(trace_uv)


def _within(values: Samples, limits: tuple[float, float]) -> Mask:
    return (limits[0] <= values) & (values <= limits[1])


def _power_uv2(trace_uv: Trace, band_hz: tuple[float, float]) -> Trace:
    power_uv2 = _filtered(trace_uv, band_hz) ** 2
    return np.convolve(power_uv2, _SMOOTHING, "same").astype(np.float32, copy=False)


def _filtered(trace_uv: Trace, band_hz: tuple[float, float]) -> Trace:
    """As by a fourth-order Butterworth filter run both ways. In pieces, to spare memory."""
    low_hz, high_hz = band_hz
    hz = np.fft.rfftfreq(_FFT, 1 / RATE_HZ)
    inside, outside = (hz * (high_hz - low_hz)) ** 8, (hz**2 - low_hz * high_hz) ** 8
    response = inside / (inside + outside)
    result_uv = np.empty(len(trace_uv), np.float32)
    for start in range(0, len(trace_uv), _PIECE):
        lead, into_uv = min(start, _MARGIN), result_uv[start : start + _PIECE]
        (piece_uv,) = bridged(trace_uv[None, start - lead : start + _PIECE + _MARGIN].astype(float))
        into_uv[:] = np.fft.irfft(np.fft.rfft(piece_uv, _FFT) * response)[lead : lead + len(into_uv)]
    return result_uv
