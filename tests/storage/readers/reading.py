"""Reads a whole signal, checking what every reader promises about its blocks."""

import numpy as np

from appliance.storage.readers import open_signal


def read(path, *channels, **options):
    """The open signal, its samples with NaN in the gaps, and its annotations."""
    signal = open_signal(path, channels=channels, **options)
    samples = np.full((len(signal.channels), signal.length), np.nan)
    annotations = []
    end = 0
    for start, piece, notes in signal.blocks():
        assert start >= end
        assert piece.dtype == np.float64
        assert piece.flags.c_contiguous
        assert 0 < piece.shape[1] <= 4096
        end = start + piece.shape[1]
        samples[:, start:end] = piece
        annotations += notes
    assert end == signal.length
    return signal, samples, annotations


def names(signal):
    return [channel.name for channel in signal.channels]
