import gc
import time

import numpy as np
import pytest

from appliance.audio.callback import Feed
from appliance.audio.synth import Synth
from appliance.config.sound import Voice
from appliance.stream import SILENT
from tests.audio.calling import call
from tests.audio.listening import RATE_HZ, render

BUFFER_S = 0.03
NEVER_STALE_S = 1e12


def stream(voice=None, channels=2):
    feed = Feed()
    callback = Synth(RATE_HZ, 1.0, voice).callback(feed, channels, BUFFER_S)
    gc.collect()  # The callback alone must keep all that it uses.

    def play(frames=480, **given):
        return call(callback, np.full((frames, channels), np.nan, np.float32), **given)

    return feed, play


@pytest.mark.parametrize(
    ("current_s", "dac_s", "ahead_s"),
    [
        (5.0, 5.021, 0.021),
        (0.0, 0.0, BUFFER_S),
        (0.0, 1.7e9, BUFFER_S),
        (5.0, 4.0, BUFFER_S),
        (5.0, np.nan, BUFFER_S),
    ],
)
def test_times_come_from_the_driver_only_where_it_is_sane(current_s, dac_s, ahead_s):
    feed, play = stream()
    feed.cue("rare")
    before_s = time.monotonic()
    feed.offer(1.0, before_s - 0.004)
    play(current_s=current_s, dac_s=dac_s)
    ((cue, heard_s),) = feed.played()
    assert cue == "rare"
    assert before_s <= heard_s - ahead_s <= time.monotonic()
    assert feed.figures()["reward_to_dac_mean_s"] == pytest.approx(heard_s - before_s + 0.004, abs=1e-4)
    assert feed.figures()["blocks_without_dac_time"] == (ahead_s == BUFFER_S)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_device_gets_the_same_sound_as_a_file(voice, channels):
    (feed, play), synth = stream(voice, channels), Synth(RATE_HZ, 1.0, voice)
    for reward, cue in [(0.2, "start"), (1.0, "fault"), (np.nan, "rare"), (SILENT, "off")]:
        feed.offer(reward, NEVER_STALE_S)
        feed.cue(cue)
        synth.cue(cue, 0)
        heard = np.concatenate([play() for _ in range(30)])
        assert np.allclose(heard, render(synth, reward, 0.3, channels), atol=1e-6, rtol=0)
        assert heard.any()


def test_a_new_stream_begins_from_the_bed_whatever_the_last_one_had_earned():
    feed, synth = Feed(), Synth(RATE_HZ, 1.0, Voice())
    render(synth, 1.0, 5)
    feed.offer(0.2, NEVER_STALE_S)
    heard = call(synth.callback(feed, 2, BUFFER_S), np.zeros((RATE_HZ, 2), np.float32))
    assert np.allclose(heard, render(Synth(RATE_HZ, 1.0, Voice()), 0.2, 1), atol=1e-6, rtol=0)


def test_a_card_with_more_channels_is_silent_on_the_others():
    sounds = []
    for feed, play in (stream(Voice(), 2), stream(Voice(), 4)):
        feed.offer(1.0, NEVER_STALE_S)
        feed.cue("start")
        sounds.append(play(4800))
    assert np.allclose(np.pad(sounds[0], ((0, 0), (0, 2))), sounds[1], atol=1e-6, rtol=0)


@pytest.mark.parametrize(("reward", "meant"), [(1.0, 0.0), (SILENT, SILENT)])
def test_a_stale_reward_falls_to_the_bed_unless_it_is_silent(reward, meant):
    feed, play = stream(Voice())
    feed.offer(reward, time.monotonic() - 0.6)
    assert np.allclose(play(RATE_HZ), render(Synth(RATE_HZ, 1.0, Voice()), meant, 1), atol=1e-6, rtol=0)


def test_each_reward_is_timed_once_and_underflows_are_counted():
    feed, play = stream()
    assert feed.figures()["reward_to_dac_mean_s"] is None
    for age_s in (1000, 3000):
        feed.offer(1.0, time.monotonic() - age_s)
        play(flags=4)
    play()
    figures = feed.figures()
    assert figures["underflows"] == 2
    assert [figures[f"reward_to_dac_{name}_s"] for name in ("mean", "longest")] == pytest.approx(
        [2000, 3000], rel=0.05
    )


def test_what_waited_for_a_device_is_neither_played_late_nor_timed():
    feed, synth = Feed(), Synth(RATE_HZ, 1.0, None)
    feed.offer(1.0, 0.0)
    for _ in range(200):
        feed.cue("fault")
    callback = synth.callback(feed, 2, BUFFER_S)
    assert not call(callback, np.ones((480, 2), np.float32)).any()
    assert (feed.played(), feed.figures()["reward_to_dac_mean_s"]) == ([], None)
    feed.cue("rare")
    assert call(callback, np.zeros((480, 2), np.float32)).any()
    assert [cue for cue, _ in feed.played()] == ["rare"]


def test_cues_are_told_in_order_and_the_newest_are_kept_when_nobody_asks():
    feed, play = stream()
    cues = np.random.default_rng(0).choice(["standard", "rare"], 300).tolist()
    for cue in cues:
        feed.cue(cue)
        play()
    assert [cue for cue, _ in feed.played()] == cues[-64:]
    assert feed.played() == []


def test_a_half_written_reward_is_left_for_the_next_block():
    feed, play = stream(Voice())
    feed._shared[["version", "reward", "came_s"]] = (3, 1.0, NEVER_STALE_S)
    assert not play().any()
    feed._shared["version"] = 4
    assert play().any()
