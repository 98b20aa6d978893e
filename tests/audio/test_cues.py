import itertools
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from appliance.audio.cues import duration_s
from appliance.audio.synth import Synth
from appliance.config.sound import Voice
from appliance.stream import SILENT, Cue
from tests.audio.listening import CLICK, LIMIT, RATE_HZ, level_db, loudest_click, pitch_hz, render

CUES = get_args(Cue)


def alone(cue, voice=None, reward=SILENT):
    synth = Synth(RATE_HZ, 1.0, voice)
    synth.cue(cue, 0)
    return render(synth, reward, 1.3)


@pytest.mark.parametrize("cue", CUES)
def test_a_cue_is_as_long_as_it_says_and_has_no_click(cue):
    sound = alone(cue)
    frames = np.flatnonzero(sound[:, 0])
    assert (frames[0] / RATE_HZ, frames[-1] / RATE_HZ) == pytest.approx((0, duration_s(cue)), abs=0.001)
    assert -22 < level_db(sound[: frames[-1]]) < -15
    assert loudest_click(sound, RATE_HZ) < CLICK


def test_no_two_cues_look_alike():
    pictures = [signal.spectrogram(alone(cue)[:, 0], RATE_HZ, nperseg=2048)[2].ravel() for cue in CUES]
    for (one, a), (other, b) in itertools.combinations(zip(CUES, pictures, strict=True), 2):
        assert np.corrcoef(a, b)[0, 1] < 0.7, (one, other)


@pytest.mark.parametrize(("cue", "hz"), [("standard", 1000), ("rare", 2000)])
def test_an_oddball_pip_has_its_pitch_and_ramps_of_5_ms(cue, hz):
    sound = alone(cue)[:, 0]
    envelope = np.abs(signal.hilbert(sound))
    above_half_s = np.flatnonzero(envelope > envelope.max() / 2) / RATE_HZ
    assert pitch_hz(sound, RATE_HZ) == pytest.approx(hz, abs=1)
    assert above_half_s[[0, -1]] == pytest.approx([0.0025, 0.0675], abs=0.0002)


def test_the_voice_fading_in_does_not_swallow_a_cue():
    pip = slice(round(duration_s("rare") * RATE_HZ))
    assert level_db(alone("rare", Voice(), 0.0)[pip]) == pytest.approx(level_db(alone("rare")[pip]), abs=0.1)


def test_a_file_keeps_any_number_of_cues_that_are_yet_to_come():
    synth = Synth(8000, 1.0, None)
    for number in range(300):
        synth.cue("standard", 800 * number)
    pips = render(synth, SILENT, 30)[:, 0].reshape(300, 800)
    assert pips[0].any()
    assert np.allclose(pips, pips[0], atol=1e-6, rtol=0)


@given(cues=st.lists(st.tuples(st.sampled_from(CUES), st.integers(24_000, 27_000)), min_size=1, max_size=20))
def test_no_pile_of_cues_over_the_loudest_voice_clicks_or_passes_the_limit(cues):
    synth = Synth(RATE_HZ, 1.0, Voice())
    for cue, frame in cues:
        synth.cue(cue, frame)
    sound = np.concatenate([render(synth, 1.0, 1), render(synth, SILENT, 1)])
    assert np.abs(sound).max() < LIMIT
    assert not synth.has_cues
    assert loudest_click(sound, RATE_HZ, above_hz=10_000) < CLICK
