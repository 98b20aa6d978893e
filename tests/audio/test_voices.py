import numpy as np
import pytest
from scipy import signal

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
    pitch_hz,
    render,
    strikes_s,
)


def steady(voice, reward, seconds, rate_hz=RATE_HZ):
    return render(Synth(rate_hz, 1.0, voice), reward, SETTLED_S + seconds)[SETTLED_S * rate_hz :]


def jumpy(voice, rate_hz=RATE_HZ, cuts=()):
    """A reward that holds, ten seconds of rewards that leap about every 50 ms, and then silence."""
    rewards = np.r_[
        [1] * 20, np.random.default_rng(0).choice([0, 0.4, 1, 1, np.nan, SILENT], 200), [SILENT] * 5
    ]
    synth, frames, parts = Synth(rate_hz, 1.0, voice), rate_hz // 20, []
    for block in np.split(rewards, cuts):
        parts.append(np.empty((len(block) * frames, 2), np.float32))
        synth.follow(parts[-1], block, frames * np.arange(1, len(block) + 1))
    return np.concatenate(parts)


@pytest.mark.parametrize("rate_hz", [22_050, 48_000])
def test_every_voice_rises_with_the_reward_from_a_quiet_bed_to_a_like_level(either_voice, rate_hz):
    levels = [level_db(steady(either_voice, reward, 4, rate_hz)) for reward in np.linspace(0, 1, 6)]
    assert np.diff(levels).min() > 0.5
    assert -39 < levels[0] < -32
    assert -22 < levels[-1] < -14


def test_every_calm_voice_spans_18_db(voice):
    assert level_db(steady(voice, 1.0, 8)) - level_db(steady(voice, 0.0, 8)) > 17.5


def test_a_minute_at_full_reward_is_never_clipped(either_voice):
    peaks = np.abs(steady(either_voice, 1.0, 60, 22_050))
    assert peaks.max() < LIMIT
    assert np.mean(peaks > 0.9899 * LIMIT) < 1e-4


@pytest.mark.parametrize("rate_hz", [22_050, 48_000])
def test_no_voice_clicks(either_voice, rate_hz):
    sound = jumpy(either_voice, rate_hz)
    assert not sound[-100:].any()
    if either_voice.kind == "soundscape":
        # Noise fills every band, so a click is a step that stands out from its neighbours.
        steps = np.abs(np.diff(sound[:, 0].astype(float)))
        usual = np.sqrt(np.convolve(steps**2, np.full(201, 1 / 201), "same"))
        assert (steps <= 6 * usual + 1e-6).all()
    else:
        assert loudest_click(sound, rate_hz) < CLICK


def test_no_voice_depends_on_the_blocks(either_voice):
    assert np.allclose(jumpy(either_voice), jumpy(either_voice, cuts=[1, 2, 2, 77, 150]), atol=1e-6, rtol=0)


@pytest.mark.parametrize(("before", "after"), [(0.01, 1.0), (0.45, 0.0)])
def test_a_calm_voice_makes_a_small_step_within_12_ms(voice, before, after):
    synths = [Synth(RATE_HZ, 1.0, voice) for _ in range(2)]
    for synth in synths:
        render(synth, before, 3)
    same, stepped = (
        render(synth, reward, 0.04) for synth, reward in zip(synths, (before, after), strict=True)
    )
    steps_db = np.abs(levels_db(stepped, RATE_HZ, 0.008) - levels_db(same, RATE_HZ, 0.008))
    assert steps_db[1] > 0.8 * steps_db[-1]
    assert 2 * abs(after - before) < steps_db[1] < 9


def test_the_soundscape_never_repeats_differs_between_the_ears_and_keeps_its_loudness():
    sound = steady(Voice(kind="soundscape"), 1.0, 120, 22_050).astype(float)
    left = sound[:, 0]
    likeness = signal.correlate(left, left, method="fft")[len(left) - 1 :]
    assert np.abs(likeness[2205:]).max() < 0.02 * likeness[0]
    assert abs(np.corrcoef(sound.T)[0, 1]) < 0.02
    assert np.ptp(levels_db(sound, 22_050, 1)) < 2


def chimes_s(*steps):
    """When calm chimes strike, given each reward and its seconds."""
    synth = Synth(22_050, 1.0, Voice(kind="chimes"))
    return strikes_s(np.concatenate([render(synth, *step) for step in [(0.0, 1), *steps]]), 22_050) - 1


def test_a_strike_is_earned_by_a_reward_that_holds():
    assert not len(chimes_s((0.49, 10)))
    assert not len(chimes_s(*[(1.0, 0.28), (0.1, 0.05)] * 30))
    assert chimes_s((0.6, 0.35), (0.1, 8), (0.6, 0.35), (0.1, 1)) == pytest.approx([0.3, 8.65], abs=0.05)


@pytest.mark.parametrize("burst_s", [0.5, 1, 2, 4])
def test_chimes_follow_success_whatever_the_length_of_its_bursts(burst_s):
    some = len(chimes_s(*[(0.95, burst_s), (0.05, 2 * burst_s)] * round(20 / burst_s)))
    assert 15 < 3 * some <= len(chimes_s((0.95, 60))) < 45


def test_quick_chimes_strike_at_once_and_only_while_the_reward_is_up():
    synth = Synth(RATE_HZ, 1.0, Voice(kind="chimes", response="quick"))
    below, up, after = (render(synth, *step) for step in [(0.45, 5), (0.9, 10), (0.45, 5)])

    def strikes(sound):
        levels = levels_db(sound, RATE_HZ, 0.02)
        return len(signal.find_peaks(levels[2:] - levels[:-2], height=2, distance=15)[0])

    assert (strikes(below[RATE_HZ:]), strikes(after)) == (0, 0)
    assert 10 <= strikes(up) <= 22
    assert level_db(up[480:1440]) > level_db(below[-4800:]) + 10


def test_each_ear_gets_its_own_side_of_a_binaural_beat():
    sound = steady(Voice(kind="binaural", carrier_hz=300.0, beat_hz=6.5), 1.0, 4)
    assert [pitch_hz(ear, RATE_HZ) for ear in sound.T] == pytest.approx([296.75, 303.25], abs=0.01)


@pytest.mark.parametrize("settings", [{"kind": "wav"}, {"file": "a.wav"}])
def test_a_file_and_its_kind_go_together(settings):
    with pytest.raises(ValueError, match="`file`"):
        Voice(**settings)
