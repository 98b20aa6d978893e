import time

import numpy as np
import pytest
from scipy import signal

from appliance.audio.burst import loudest_burst
from appliance.audio.synth import Synth
from appliance.stream import SILENT
from tests.audio.listening import LIMIT, RATE_HZ, level_db, render
from tests.audio.test_callback import stream

FRAMES = RATE_HZ // 20


def bursts(*cues, volume=1.0):
    synth = Synth(RATE_HZ, volume, None)
    for frame, gain in cues:
        synth.burst(frame, gain)
    return np.concatenate([render(synth, SILENT, 0.013) for _ in range(20)])


@pytest.mark.parametrize("rate_hz", [22_050, 48_000])
def test_the_burst_is_50_ms_of_pink_noise_with_soft_edges(rate_hz):
    burst = loudest_burst(rate_hz)
    hz, power = signal.periodogram(burst, rate_hz)
    octaves_db = [10 * np.log10(power[(low <= hz) & (hz < 2 * low)].sum()) for low in 250 * 2 ** np.arange(5)]
    assert len(burst) == round(0.05 * rate_hz)
    assert np.ptp(octaves_db) < 2
    assert abs(np.r_[burst[: rate_hz // 1000], burst[-rate_hz // 1000 :]]).max() < 0.15 * abs(burst).max()


def test_it_begins_on_its_frame_and_follows_the_gain_and_the_volume():
    sound = bursts((1000, 0.1), volume=0.5)
    assert np.flatnonzero(sound[:, 0])[[0, -1]] == pytest.approx([1000, 1000 + FRAMES], abs=2)
    assert level_db(sound[1000 : 1000 + FRAMES]) == pytest.approx(-30 - 20 - 6, abs=0.2)


@pytest.mark.parametrize("cues", [[(0, 1)], [(0, 50)], [(0, np.inf)], [(0, 1)] * 9, [(0, 1), (300, 1)]])
def test_no_gain_volume_or_pile_passes_the_cap(cues):
    assert -30.2 < level_db(bursts(*cues, volume=7.0)[:FRAMES]) <= -30


@pytest.mark.parametrize("gain", [0, -1, np.nan])
def test_a_burst_with_no_gain_is_silence(gain):
    assert not bursts((0, gain)).any()


def test_a_burst_over_other_cues_keeps_to_the_limit():
    synth = Synth(RATE_HZ, 1.0, None)
    for _ in range(30):
        synth.cue("rare", 0)
    synth.burst(0, 1)
    assert abs(render(synth, SILENT, 0.1)).max() < LIMIT


def test_a_device_begins_it_on_the_frame_that_is_due():
    feed, play = stream()
    due_s = time.monotonic() + 1.5
    feed.burst(due_s, 1.0)
    before_s = time.monotonic()
    sound = play(2 * RATE_HZ, current_s=5.0, dac_s=5.1)
    called_s = due_s - 0.1 - np.flatnonzero(sound[:, 0])[0] / RATE_HZ
    assert before_s - 1e-4 <= called_s <= time.monotonic()
    assert feed.burst_dac_s == pytest.approx(due_s, abs=1e-6)


def test_a_device_drops_one_that_would_be_late_and_tells_the_notice_that_it_needs():
    feed, play = stream()
    feed.burst(time.monotonic() + 0.09, 1.0)
    assert not any(play(current_s=5.0, dac_s=5.1).any() for _ in range(20))
    assert (feed.burst_dac_s, feed.notice_s) == (0, pytest.approx(0.11))
    for _ in range(400):
        play(current_s=5.0, dac_s=5.02)
    assert feed.notice_s == pytest.approx(0.03)
