"""Runs and cues on a sound card that takes one stream, as a USB adapter does."""

import contextlib
import threading
import time
from types import SimpleNamespace

import pytest

from appliance.audio import portaudio, speaker
from appliance.audio.alsa import Device
from appliance.config.load import load_config
from appliance.runtime.service.cue_player import CuePlayer
from appliance.runtime.shared_speaker import run_speaker
from appliance.runtime.sound import open_sound
from tests.web.rig import until

CONFIG = load_config(options={"audio.device": "USB"})


@pytest.fixture
def card(monkeypatch):
    card = SimpleNamespace(busy=threading.Lock(), cued=[])

    @contextlib.contextmanager
    def stream(*_, buffer_s, **__):
        assert card.busy.acquire(blocking=False)
        yield buffer_s
        card.busy.release()

    adapter = Device("USB", "hw:1,0", 2, 48_000)
    monkeypatch.setattr(portaudio, "devices", lambda _: [] if card.busy.locked() else [adapter])
    monkeypatch.setattr(portaudio, "stream", stream)
    monkeypatch.setattr(speaker.Speaker, "_drain", lambda *_: time.sleep(0.2))
    monkeypatch.setattr(speaker.Speaker, "cue", lambda self, cue: card.cued.append((self, cue)))
    return card


@pytest.fixture
def player():
    with contextlib.closing(CuePlayer(SimpleNamespace(config=CONFIG, volume=0.5))) as player:
        yield player


def test_a_run_that_starts_during_a_cue_has_no_fault(card, player, caplog):
    player.play("start", 1)
    until(lambda: card.cued, 60)
    with contextlib.closing(open_sound(CONFIG, 250, None)) as sound:
        assert (sound.problem, caplog.messages) == (None, [])


def test_a_cue_borrows_a_runs_speaker_and_waits_for_one_that_is_closing(card, player, caplog):
    sound = open_sound(CONFIG, 250, None)
    player.play("marker", 1)
    until(lambda: player.is_idle, 60)
    threading.Thread(target=sound.close).start()
    sound._closing.wait(60)
    player.play("stop", 1)
    until(lambda: player.is_idle, 60)
    assert [(by is sound, cue) for by, cue in card.cued] == [(True, "marker"), (False, "stop")]
    assert (run_speaker(), caplog.messages) == (None, [])
