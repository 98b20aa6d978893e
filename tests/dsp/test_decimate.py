import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from appliance.dsp.decimate import Decimator, design
from tests.signals import block_sizes

SHAPES = [(250, 45), *((rate_hz, 0.35 * rate_hz) for rate_hz in (500, 1000, 2000, 4000, 8000))]


def as_frames(*shares):
    return np.ascontiguousarray((np.transpose(shares) * 2**31).clip(-(2**31), 2**31 - 256), np.int32)


def noise(count):
    return as_frames(*np.random.default_rng(0).uniform(-0.5, 0.5, (2, count)))


def make(rate_hz=250, pass_hz=45, channels=2):
    return Decimator(48_000, 48_000 // rate_hz, pass_hz, channels)


@pytest.mark.parametrize("audio_hz", [16_000, 32_000, 48_000])
@pytest.mark.parametrize(("rate_hz", "pass_hz"), SHAPES)
def test_the_filter_is_symmetric_flat_to_0_1_db_and_90_db_down_wherever_it_would_alias(
    audio_hz, rate_hz, pass_hz
):
    taps = design(audio_hz // rate_hz, pass_hz / rate_hz)
    hz, response = signal.freqz(taps, worN=2**17, fs=audio_hz, include_nyquist=True)
    passed_db = 20 * np.log10(abs(response[hz <= pass_hz]))
    assert np.ptp(passed_db) < 0.1
    assert abs(passed_db).max() < 0.05
    assert abs(response[hz >= rate_hz - pass_hz]).max() < 10 ** (-90 / 20)
    assert abs(response).max() < 1.006
    assert taps == pytest.approx(taps[::-1], abs=1e-15)


@pytest.mark.parametrize(("rate_hz", "pass_hz"), [(250, 45), (1000, 350)])
def test_the_best_filter_with_5_percent_less_delay_lets_aliases_through(rate_hz, pass_hz):
    length = round(0.95 * make(rate_hz, pass_hz).delay_frames) * 2 + 1
    bands, weight = [0, pass_hz, rate_hz - pass_hz, 24_000], [1, (10 ** (0.05 / 20) - 1) / 10 ** (-90 / 20)]
    taps = signal.remez(length, bands, [1, 0], weight=weight, fs=48_000, maxiter=100, grid_density=32)
    hz, response = signal.freqz(taps, worN=2**17, fs=48_000)
    assert -90 < 20 * np.log10(abs(response[hz >= rate_hz - pass_hz]).max()) < -80


@pytest.mark.parametrize(("rate_hz", "pass_hz", "tone_hz"), [(250, 45, 1), (250, 45, 45), (1000, 350, 270)])
def test_a_tone_keeps_its_size_and_phase_beside_a_large_alias(rate_hz, pass_hz, tone_hz):
    decimator, times_s = make(rate_hz, pass_hz), np.arange(48_000) / 48_000
    tone, alias = np.sin(2 * np.pi * tone_hz * times_s), np.sin(2 * np.pi * (rate_hz - tone_hz) * times_s)
    left, right = decimator.process(as_frames(0.05 * tone, 0.9 * alias))
    wanted = 0.05 * tone[decimator.delay_frames :: 48_000 // rate_hz][: len(left)]
    assert abs(left - wanted).max() < 0.05 * 0.006
    assert abs(right).max() < 0.9 * 10 ** (-90 / 20)


@pytest.mark.parametrize("channels", [1, 2])
def test_the_output_is_that_of_scipys_convolution(channels):
    frames = noise(9000)
    wanted = signal.fftconvolve(frames.T / 2**31, design(192, 0.18)[None], "valid", axes=1)[:channels, ::192]
    assert make(channels=channels).process(frames) == pytest.approx(wanted, abs=1e-12)


@given(block_sizes)
def test_block_size_changes_nothing_even_around_clipping(sizes):
    frames, decimator = noise(9000), make()
    frames[[3000, 3400], 0] = 2**31 - 256, -(2**31)
    ends = itertools.takewhile(lambda end: end < len(frames), itertools.accumulate(itertools.cycle(sizes)))
    pieces = [decimator.process(piece) for piece in np.split(frames, list(ends))]
    assert np.array_equal(np.hstack(pieces), make().process(frames))


@given(st.integers(0, 3000), st.integers(0, 3000))
def test_lost_frames_spoil_just_the_samples_over_them_and_the_rest_keep_their_places(first, lost):
    frames, decimator = noise(9000), make()
    parts = decimator.process(frames[:first]), decimator.skip(lost), decimator.process(frames[first + lost :])
    wanted = make().process(frames)
    starts = 192 * np.arange(wanted.shape[1])
    if lost:
        wanted[:, (starts < first + lost) & (starts + 2 * decimator.delay_frames >= first)] = np.nan
    assert np.hstack(parts) == pytest.approx(wanted, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_clipped_frame_rails_the_samples_over_it_in_its_channel_only(sign):
    shares = np.zeros((2, 9000))
    shares[1, 4000] = sign
    decimator = make()
    left, right = decimator.process(as_frames(*shares))
    over = abs(192 * np.arange(len(right)) + decimator.delay_frames - 4000) <= decimator.delay_frames
    assert not left.any()
    assert list(right) == list(sign * over)


def test_overshoot_stays_within_full_scale():
    square = 0.98 * signal.square(2 * np.pi * 5 * np.arange(48_000) / 48_000)
    assert abs(make().process(as_frames(square, square))).max() == 1
