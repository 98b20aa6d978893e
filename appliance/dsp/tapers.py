"""Slepian tapers. Importing SciPy's own, in `scipy.signal`, would cost a report a second and 47 MB."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from appliance.stream import Samples


def slepian(size: int, time_bandwidth: float, count: int) -> tuple[Samples, Samples]:
    """(taper, sample) of unit energy and either sign, and the share of each one's energy in the band."""
    width, n = time_bandwidth / size, np.arange(size)
    diagonal = ((size - 1) / 2 - n) ** 2 * np.cos(2 * np.pi * width)
    _, vectors = eigh_tridiagonal(
        diagonal, n[1:] * (size - n[1:]) / 2, select="i", select_range=(size - count, size - 1)
    )
    tapers = np.ascontiguousarray(vectors.T[::-1], np.float64)
    correlation = np.fft.irfft(abs(np.fft.rfft(tapers, 2 * size)) ** 2)[:, :size]
    return tapers, correlation @ (2 * width * np.sinc(2 * width * n) * np.where(n, 2, 1))
