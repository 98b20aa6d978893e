"""The alarm's clock and its sound's thread, each by itself."""

import time
from types import SimpleNamespace

import pytest

from appliance.config.schema import Audio
from appliance.runtime.supervisor import alarm_sound, alarm_time
from tests.web.rig import until


@pytest.mark.parametrize(
    ("chip_s", "system_s", "is_trusted"), [(2e9, 2e9, True), (60, 2e9, False), (9.5e8, 9.5e8, False)]
)
def test_a_real_time_clock_that_began_again_is_not_trusted(
    tmp_path, monkeypatch, chip_s, system_s, is_trusted
):
    (tmp_path / "since_epoch").write_text(f"{chip_s:.0f}\n")
    monkeypatch.setattr(alarm_time, "_REAL_TIME_CLOCK", tmp_path / "since_epoch")
    monkeypatch.setattr(alarm_time, "time", SimpleNamespace(time=lambda: system_s))
    assert alarm_time.has_real_time_clock.__wrapped__() is is_trusted


class Heard:
    volume = None

    def __init__(self, *_):
        self.close = lambda: None

    def change(self, volume, voice):
        Heard.volume = volume

    def cue(self, cue):
        Heard.cued_s = time.monotonic()


@pytest.fixture
def heard(monkeypatch):
    monkeypatch.setattr(Heard, "cued_s", None, raising=False)
    for name, value in {"Speaker": Heard, "LOOK_EVERY_S": 0.01, "_RAMP_S": 0.01}.items():
        monkeypatch.setattr(alarm_sound, name, value)
    return Heard


def test_it_rings_after_the_search_for_a_device_has_failed_oddly(heard, monkeypatch):
    monkeypatch.setattr(alarm_sound.portaudio, "devices", lambda _: 1 / 0)
    sound = alarm_sound.AlarmSound(Audio("bedside"), 0, lambda: None)
    until(lambda: sound.warning, 10)
    sound.ring()
    until(lambda: heard.cued_s, 10)
    sound.close()


def test_a_runs_speaker_gets_its_own_volume_back_once_the_notes_have_ended(heard, monkeypatch):
    session = SimpleNamespace(sound=heard(), volume=0.05)
    monkeypatch.setattr(alarm_sound, "run_speaker", lambda: session.sound)
    sound = alarm_sound.AlarmSound(Audio("bedside"), 0.05, lambda: session)
    sound.ring()
    until(lambda: heard.cued_s, 10)
    sound.close()
    until(lambda: heard.volume == 0.05, 10)
    assert time.monotonic() - heard.cued_s > 1.3
