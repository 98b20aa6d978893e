import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from appliance.audio.mixer import FADE_OUT_S
from appliance.audio.synth import Synth
from appliance.config.sound import Voice
from appliance.stream import SILENT
from tests.audio.listening import (
    CLICK,
    LIMIT,
    RATE_HZ,
    SETTLED_S,
    level_db,
    levels_db,
    loudest_click,
    render,
    swells,
)


def steady(reward, seconds=1, volume=1.0, rate_hz=RATE_HZ, channels=2):
    return render(Synth(rate_hz, volume, Voice()), reward, SETTLED_S + seconds, channels)[
        SETTLED_S * rate_hz :
    ]


def spectrum(sound, rate_hz=RATE_HZ):
    return signal.periodogram(sound[:, 0].astype(float), rate_hz, "hann")


def test_the_sound_swells_and_brightens_with_every_rise_in_reward():
    sounds = [steady(reward) for reward in np.linspace(0, 1, 11)]
    levels = [level_db(sound) for sound in sounds]
    centroids_hz = [np.average(hz, weights=power) for hz, power in map(spectrum, sounds)]
    assert np.diff(levels).min() > 1
    assert levels[-1] - levels[0] > 15
    assert np.diff(centroids_hz).min() > 0
    assert centroids_hz[-1] > 1.2 * centroids_hz[0]


def test_no_reward_is_a_quiet_bed_that_a_small_speaker_can_play():
    bed = steady(0.0)
    hz, power = spectrum(bed)
    assert -40 < level_db(bed) < -30
    assert power[hz > 300].sum() > 0.5 * power.sum()


@pytest.mark.parametrize("reward", [0.0, 0.5, 1.0])
def test_a_steady_reward_has_a_steady_loudness(reward):
    assert np.ptp(levels_db(steady(reward, seconds=10), RATE_HZ, 0.1)) < 0.5


@pytest.mark.parametrize(("before", "after"), [(0.0, 1.0), (1.0, 0.0)])
def test_a_quick_voice_covers_nine_tenths_of_a_step_within_12_ms(before, after):
    synth = Synth(RATE_HZ, 1.0, Voice(response="quick"))
    render(synth, before, 1)
    sound = render(synth, after, 1)
    around_12_ms = slice(round(0.010 * RATE_HZ), round(0.014 * RATE_HZ))
    start, now, end = (np.std(each[around_12_ms]) for each in (steady(before), sound, steady(after)))
    assert (now - start) / (end - start) > 0.9


@pytest.mark.parametrize(("reward", "seconds", "is_kept"), [(0, 1, True), (0, 3, False), (0.01, 2, False)])
def test_the_loudness_outlasts_a_blink_but_not_a_rest_or_a_poor_reward(reward, seconds, is_kept):
    synth = Synth(RATE_HZ, 1.0, Voice())
    before_db = level_db(render(synth, 1.0, SETTLED_S)[-4800:])
    lowest_db = levels_db(render(synth, reward, seconds), RATE_HZ, 0.05).min()
    after_db = level_db(render(synth, 1.0, 0.12)[-4800:])
    if is_kept:
        assert lowest_db > before_db - 4.5
        assert after_db > before_db - 0.5
    else:
        assert lowest_db < before_db - 10
        assert after_db < before_db - 5


def test_a_silence_forgets_the_last_persons_success():
    synth = Synth(RATE_HZ, 1.0, Voice())
    render(synth, 1.0, SETTLED_S)
    render(synth, SILENT, 1)
    assert level_db(render(synth, 0.0, 1)[-4800:]) == pytest.approx(level_db(steady(0.0)), abs=0.2)


def test_a_long_rest_leaves_no_denormal_number():
    synth = Synth(1000, 1.0, Voice())
    render(synth, 1.0, 1)
    render(synth, 0.0, 1500)
    assert min(synth._mixer.state[["halfway", "level", "mean"]].item()) > 1e-12


def test_a_swell_is_any_rise_of_10_db_however_slow_or_broken():
    assert swells([0, 9, 0, 9, -0.5, 9]) == 0
    assert swells([0, 6, 3, 10, 4, -2, 8, 12]) == 2
    assert swells(np.linspace(0, 25, 1000)) == 2


@given(
    steps=st.lists(
        st.tuples(st.floats() | st.floats(0, 1) | st.just(SILENT), st.floats(0, 0.05)), max_size=30
    ),
    volume=st.floats() | st.just(1.0),
    lead_in_s=st.sampled_from([0.0, 0.98]),
    rate_hz=st.sampled_from([22_050, 44_100, 48_000]),
)
def test_no_reward_or_volume_makes_a_click_or_passes_the_limit(steps, volume, lead_in_s, rate_hz):
    synth = Synth(rate_hz, volume, Voice())
    parts = [render(synth, reward, seconds) for reward, seconds in [(1.0, lead_in_s), *steps]]
    sound = np.concatenate([*parts, render(synth, SILENT, FADE_OUT_S)])
    assert np.abs(sound).max() < LIMIT
    assert loudest_click(sound, rate_hz) < CLICK


def test_the_click_measure_hears_one_lost_frame_and_a_missing_fade():
    synth = Synth(RATE_HZ, 1.0, Voice())
    body = render(synth, 0.0, 1.01)
    sound = np.concatenate([body, render(synth, SILENT, FADE_OUT_S)])
    assert loudest_click(sound, RATE_HZ) < CLICK
    assert loudest_click(np.delete(sound, 30_000, axis=0), RATE_HZ) > CLICK
    assert loudest_click(body, RATE_HZ) > CLICK


@pytest.mark.parametrize(("odd", "meant"), [(np.nan, 0.0), (np.inf, 0.0), (-3.0, 0.0), (7.0, 1.0)])
def test_a_broken_reward_earns_nothing_and_a_large_one_no_extra(odd, meant):
    assert np.array_equal(steady(odd), steady(meant))


def test_the_sound_fades_in_and_fades_out_to_silence():
    synth = Synth(RATE_HZ, 1.0, Voice())
    rising = levels_db(render(synth, 1.0, 0.5), RATE_HZ, 0.1)
    falling = levels_db(render(synth, SILENT, 0.21), RATE_HZ, 0.05)
    assert np.diff(rising).min() > 0
    assert rising[0] < rising[-1] - 20
    assert np.diff(falling).max() < 0
    assert not render(synth, SILENT, 1).any()
    assert level_db(render(synth, 1.0, SETTLED_S)[-4800:]) == pytest.approx(level_db(steady(1.0)), abs=0.5)


def test_volume_scales_the_amplitude():
    assert level_db(steady(1.0, volume=0.1)) == pytest.approx(level_db(steady(1.0)) - 20, abs=0.01)
    assert not steady(1.0, volume=0.0).any()


def test_mono_at_44_1_khz_has_the_same_notes_and_level():
    def notes_hz(sound, rate_hz):
        hz, power = spectrum(sound, rate_hz)
        return hz[signal.find_peaks(power, height=1e-4 * power.max())[0]]

    mono, stereo = steady(1.0, rate_hz=44_100, channels=1), steady(1.0)
    assert notes_hz(mono, 44_100) == pytest.approx(notes_hz(stereo, RATE_HZ))
    assert level_db(mono) == pytest.approx(level_db(stereo), abs=1)


@given(volumes=st.lists(st.floats(), min_size=1, max_size=4))
def test_no_change_of_volume_clicks_or_passes_the_limit(volumes):
    synth, pieces = Synth(RATE_HZ, 1.0, Voice(response="quick")), []
    for volume in (1.0, *volumes):
        synth.change(volume, None)
        pieces.append(render(synth, 1.0, 0.5))
    sound = np.vstack([*pieces, render(synth, SILENT, 0.3)])
    assert np.abs(sound).max() <= LIMIT
    assert loudest_click(sound, RATE_HZ) < CLICK


def test_a_new_volume_and_voice_are_those_of_a_run_that_began_with_them():
    binaural = Voice("binaural", carrier_hz=500)
    synth, pieces = Synth(RATE_HZ, 1.0, Voice()), []
    for voice in (None, Voice("chimes"), Voice(), Voice("binaural"), binaural):
        synth.change(0.25, voice)
        pieces.append(render(synth, 1.0, 0.15))
    pieces += [render(synth, 1.0, SETTLED_S + 1), render(synth, SILENT, 0.3)]
    fresh = render(Synth(RATE_HZ, 0.25, binaural), 1.0, SETTLED_S + 1)[-RATE_HZ:]
    changed = pieces[-2][-RATE_HZ:]
    assert level_db(changed) == pytest.approx(level_db(fresh), abs=0.1)
    assert spectrum(changed)[1].argmax() == 495
    assert loudest_click(np.vstack(pieces), RATE_HZ) < CLICK
    assert len(synth._players) <= 3
