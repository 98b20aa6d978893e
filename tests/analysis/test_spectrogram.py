import tracemalloc

import mne
import numpy as np
import pytest
from hypothesis import given

from appliance.analysis.spectrogram import MAX_COLUMNS, Spectrogram
from tests.signals import background, block_sizes, sine, split

RATE_HZ = 250


def spectrogram_of(samples_uv, sizes=(4096,), **options):
    spectrogram = Spectrogram(RATE_HZ, len(samples_uv), **options)
    for block in split(samples_uv, sizes):
        spectrogram.add(block.samples_uv[0])
    return spectrogram


def test_the_spectrogram_matches_mne():
    samples_uv = background(30) + sine(10, 20, 30)
    windows = np.lib.stride_tricks.sliding_window_view(samples_uv, 500)[::250]
    expected, hz = mne.time_frequency.psd_array_multitaper(
        windows, RATE_HZ, fmax=45, bandwidth=2, normalization="full", verbose=False
    )
    spectrogram = spectrogram_of(samples_uv)
    assert spectrogram.hz == pytest.approx(hz)
    # MNE's tapers fall 0.03 % short of unit energy.
    assert spectrogram.density() == pytest.approx(expected.T, rel=5e-4)


@given(block_sizes)
def test_the_spectrogram_does_not_depend_on_block_size(sizes):
    samples_uv = background(6)
    assert spectrogram_of(samples_uv, sizes).density() == pytest.approx(spectrogram_of(samples_uv).density())


def test_a_missing_sample_blanks_only_the_columns_that_hold_it():
    samples_uv = background(20)
    samples_uv[round(10.5 * RATE_HZ)] = np.nan
    spectrogram = spectrogram_of(samples_uv)
    centres_s = (spectrogram.edges_s[:-1] + spectrogram.edges_s[1:]) / 2
    assert centres_s[np.isnan(spectrogram.density()).any(axis=0)].tolist() == [10, 11]


def test_a_long_spectrogram_stays_small_and_keeps_its_times():
    quiet_uv, loud_uv = sine(10, 1, 20), sine(10, 10, 20)
    spectrogram = Spectrogram(RATE_HZ, 8 * 3600 * RATE_HZ)
    tracemalloc.start()
    for start_s in range(0, 8 * 3600, 20):
        spectrogram.add(loud_uv if start_s >= 6 * 3600 else quiet_uv)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    powers_uv2 = spectrogram.density().sum(axis=0) * spectrogram.hz[1]
    assert len(powers_uv2) <= MAX_COLUMNS
    assert peak_bytes < 5e6
    assert powers_uv2 == pytest.approx(np.where(spectrogram.edges_s[:-1] >= 6 * 3600, 50, 0.5), rel=0.01)
