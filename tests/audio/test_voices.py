import numpy as np
import pytest
from scipy import signal

from appliance.audio.synth import Synth
from appliance.config.sound import Voice
from appliance.stream import SILENT
from tests.audio.listening import CLICK, LIMIT, RATE_HZ, level_db, levels_db, loudest_click, pitch_hz, render


def steady(voice, reward, seconds, rate_hz=RATE_HZ):
    return render(Synth(rate_hz, 1.0, voice), reward, 1 + seconds)[rate_hz:]


def jumpy(voice, rate_hz=RATE_HZ, cuts=()):
    """Ten seconds of rewards that leap about every 50 ms, and then silence."""
    rewards = np.r_[np.random.default_rng(0).choice([0, 0.4, 1, 1, np.nan, SILENT], 200), [SILENT] * 5]
    synth, frames, parts = Synth(rate_hz, 1.0, voice), rate_hz // 20, []
    for block in np.split(rewards, cuts):
        parts.append(np.empty((len(block) * frames, 2), np.float32))
        synth.follow(parts[-1], block, frames * np.arange(1, len(block) + 1))
    return np.concatenate(parts)


@pytest.mark.parametrize("rate_hz", [22_050, 48_000])
def test_every_voice_rises_with_the_reward_from_a_quiet_bed_to_a_like_level(voice, rate_hz):
    levels = [level_db(steady(voice, reward, 4, rate_hz)) for reward in np.linspace(0, 1, 6)]
    assert np.diff(levels).min() > 0.5
    assert -39 < levels[0] < -32
    assert -22 < levels[-1] < -14


def test_a_minute_at_full_reward_is_never_clipped(voice):
    peaks = np.abs(steady(voice, 1.0, 60, 22_050))
    assert peaks.max() < LIMIT
    assert np.mean(peaks > 0.9899 * LIMIT) < 1e-4


@pytest.mark.parametrize("rate_hz", [22_050, 48_000])
def test_no_voice_clicks(voice, rate_hz):
    sound = jumpy(voice, rate_hz)
    assert not sound[-100:].any()
    if voice.kind == "soundscape":
        # Noise fills every band, so a click is a step that stands out from its neighbours.
        steps = np.abs(np.diff(sound[:, 0].astype(float)))
        usual = np.sqrt(np.convolve(steps**2, np.full(201, 1 / 201), "same"))
        assert (steps <= 6 * usual + 1e-6).all()
    else:
        assert loudest_click(sound, rate_hz) < CLICK


def test_no_voice_depends_on_the_blocks(voice):
    assert np.allclose(jumpy(voice), jumpy(voice, cuts=[1, 2, 2, 77, 150]), atol=1e-6, rtol=0)


def test_the_soundscape_never_repeats_differs_between_the_ears_and_keeps_its_loudness():
    sound = steady(Voice(kind="soundscape"), 1.0, 120, 22_050).astype(float)
    left = sound[:, 0]
    likeness = signal.correlate(left, left, method="fft")[len(left) - 1 :]
    assert np.abs(likeness[2205:]).max() < 0.02 * likeness[0]
    assert abs(np.corrcoef(sound.T)[0, 1]) < 0.02
    assert np.ptp(levels_db(sound, 22_050, 1)) < 2


def test_chimes_strike_at_once_and_only_while_the_reward_is_up():
    synth = Synth(RATE_HZ, 1.0, Voice(kind="chimes"))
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
