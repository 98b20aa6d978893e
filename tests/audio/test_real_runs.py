"""How the voices sound on recorded EEG, through the command."""

import pytest

from appliance.config.sound import Voice
from tests.audio.real_runs import eyes_close_at_60_s, muse, run


def test_every_voice_is_calm_on_restless_alpha(data, tmp_path, voice):
    sound = {"kind": voice.kind} | ({"file": voice.file} if voice.file else {})
    assert run(tmp_path, muse(data)[0], **sound).swells_a_minute() < 8


def test_a_protocol_can_ask_for_the_quick_full_range(data, tmp_path):
    assert run(tmp_path, muse(data)[0], response="quick").swells_a_minute() > 80


@pytest.mark.parametrize("kind", ["tone", "chimes"])
def test_closing_the_eyes_is_louder(data, tmp_path, kind):
    heard = run(tmp_path, eyes_close_at_60_s(data, tmp_path, "S003"), kind=kind)
    assert heard.level_db(60, 80) > heard.level_db(40, 60) + 4


@pytest.mark.parametrize("protocol", ["alpha", "smr"])
def test_the_rate_of_chimes_follows_success(data, tmp_path, protocol):
    heard = run(tmp_path, muse(data)[0], protocol)
    low, middle, high = (heard.strikes_a_minute(Voice(kind="chimes"), rate) for rate in (0.33, 0.66, 0.98))
    assert 3 < low < middle < high < 45
    assert high > 3 * low
