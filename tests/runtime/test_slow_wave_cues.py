"""Whole runs with cues, judged by their recordings and their sound."""

import json
import re
import time

import numpy as np
import pytest
from scipy.io import wavfile

from appliance.audio.speaker import Speaker
from appliance.errors import InputError
from appliance.runtime import sound
from appliance.runtime.clock import SampleClock
from appliance.runtime.cue_output import SlowStart
from appliance.runtime.problems import Kind
from appliance.runtime.study import make_key, unblind
from appliance.sensors.catalog import FRONT_ENDS, make_circuit
from appliance.sensors.chain import Chain
from appliance.sources.base import LIVE_BLOCK_S, LONG_BLOCK_S, block_s, pieces
from appliance.storage import manifest
from appliance.stream import Annotation, Block
from tests.audio.listening import level_db
from tests.command import pineal, pineal_json
from tests.modes.slow_waves import (
    Given,
    deep_sleep,
    in_deep_sleep,
    mean_and_spread,
    run_night,
    true_phases_deg,
)
from tests.signals import channels, configure, sine

EEG_UV = deep_sleep(330)
SHORT_UV = EEG_UV[: 120 * 250]


@pytest.fixture
def night(tmp_path, monkeypatch):
    def run(*settings, source=None, **options):
        usual = ("run.mode=sleep", "run.fast=true", "sleep.cues=slow-wave", "run.out=nights")
        return run_night(configure(*usual, *settings), source or Given(EEG_UV), **options)

    monkeypatch.chdir(tmp_path)
    with in_deep_sleep():
        yield run


def heard(path):
    """The time and the level of each burst."""
    rate_hz, samples = wavfile.read(path)
    loud = np.flatnonzero(samples[:, 0])
    starts = loud[np.diff(loud, prepend=-rate_hz) > rate_hz // 10]
    return starts / rate_hz, np.array([level_db(samples[at : at + rate_hz // 20] / 2**15) for at in starts])


def test_each_marker_is_on_its_burst_and_the_bursts_grow_slowly_to_their_level(night):
    _, cues_s = night("audio.device=a.wav", "audio.volume=1")
    times_s, levels_db = heard("a.wav")
    assert list(cues_s) == ["cue"]
    assert times_s == pytest.approx(cues_s["cue"], abs=0.002)
    assert levels_db[0] == pytest.approx(-60, abs=0.3)
    assert np.diff(levels_db).max() < 1.1
    assert levels_db.max() == pytest.approx(-40, abs=0.3)


def test_a_pause_takes_the_level_back_and_a_long_one_to_the_start():
    start = SlowStart()

    def level_db(at_s):
        return (start.db_at(at_s), start.heard(at_s))[0]

    assert [level_db(at_s) for at_s in range(0, 250, 10)][::6] == [-20, -14, -8, -2, 0]
    assert [level_db(at_s) for at_s in (280, 290, 600)] == [-6, -5, -20]


def test_a_sham_has_the_same_times_and_no_sound(night):
    (_, real_s), (_, sham_s) = night(), night("sleep.cues=sham", "audio.device=a.wav")
    assert list(sham_s) == ["cue sham"]
    assert sham_s["cue sham"].tolist() == real_s["cue"].tolist()
    assert not len(heard("a.wav")[0])


def test_a_night_without_cues_keeps_its_long_blocks_and_does_none_of_their_work(night):
    session, cues_s = night("sleep.cues=off", source=Given(SHORT_UV))
    assert (cues_s, session.cues, session.loop.mode.cue_timer, session.loop.mode.makes_sound) == (
        {},
        None,
        None,
        False,
    )
    assert block_s(session.config) == block_s(configure("run.mode=record", "sleep.cues=sham")) == LONG_BLOCK_S
    assert block_s(configure("run.mode=sleep", "sleep.cues=sham")) == LIVE_BLOCK_S


@pytest.mark.parametrize(
    "settings",
    [
        ("run.sensor=two-part",),
        ("run.sensor=eps",),
        ("clean.highpass_hz=1", "clean.lowpass_hz=10"),
        ("audio.latency_s=0.08",),
    ],
)
def test_sensors_filters_and_buffers_do_not_move_the_phase(night, settings):
    circuit = make_circuit(configure(*settings), 250, 1)
    _, cues_s = night(*settings, source=Given(circuit.process(EEG_UV[None], np.zeros(len(EEG_UV))).squeeze()))
    mean_deg, spread_deg = mean_and_spread(
        true_phases_deg(EEG_UV, 250, cues_s["cue"] - circuit.delay_samples / 250)
    )
    assert len(cues_s["cue"]) > 20
    assert abs(mean_deg) < 12
    assert spread_deg < 25


@pytest.mark.parametrize("sensor", FRONT_ENDS)
def test_a_chain_states_its_true_phase_at_one_hertz(sensor):
    config = configure(f"run.sensor={sensor}", "simulation.noise=0.1", "clean.lowpass_hz=20")
    circuit, scalp_uv = make_circuit(config, 1000, 1), sine(1, 100, 60, 1000)
    raw_uv = circuit.process(scalp_uv[None], np.zeros(len(scalp_uv)))
    chain = Chain(config, 1000, channels(*"ab"[: len(raw_uv)], range_uv=1e7))
    eeg_uv, late = (
        chain.process(Block(0, raw_uv)).eeg_uv[0],
        circuit.delay_samples + chain.sensor.delay_samples,
    )
    gain = (
        np.fft.rfft(eeg_uv[-10_000:])[10] / np.fft.rfft(scalp_uv[-10_000 - late : len(scalp_uv) - late])[10]
    )
    assert np.angle(gain / chain.response(np.ones(1))[0], deg=True) == pytest.approx(0, abs=1.5)


class Rig(Given):
    """A converter and a sound card on one virtual clock. The card keeps each burst's time and gain."""

    live, problem = True, None

    def __init__(self, monkeypatch, delay_s=0.0, notice_s=0.03, missing_s=0, seconds=240):
        super().__init__(EEG_UV[: seconds * 250])
        self.delay_s, self.notice_s, self._missing_s = delay_s - 1 / 250, notice_s, missing_s
        self._age_s, self.now_s, self.burst_dac_s, self.heard_s = delay_s, 0.0, 0.0, []
        self.clock = SampleClock(250, lambda: self.now_s)
        rig = self

        class Card(sound.Silence, Speaker):
            bursts = rig

            def __init__(self, *_):
                rig.opened = True

        self.opened, self.gains = False, []
        monkeypatch.setattr(sound, "RunSpeaker", Card)

    def blocks(self):
        for block in pieces(self._block, 4):
            self.now_s = (block.start + 3) / 250 + self._age_s
            time.sleep(0.05 * (block.start % 10_000 == 0))  # The recorder must keep up.
            yield block

    def burst(self, due_s, gain):
        if due_s >= self.now_s + self.notice_s - 0.002 and self.now_s > self._missing_s:
            self.burst_dac_s = due_s
            self.heard_s.append(due_s)
            self.gains.append(gain)

    def run(self, night, *settings):
        return night("run.fast=false", *settings, source=self, clock=self.clock)


@pytest.mark.parametrize(("delay_s", "notice_s", "offset_s"), [(0, 0.03, 0), (0.06, 0.03, 0), (0, 0.1, 0.05)])
def test_live_cues_allow_for_the_source_and_the_sound(night, monkeypatch, delay_s, notice_s, offset_s):
    rig = Rig(monkeypatch, delay_s, notice_s)
    session, cues_s = rig.run(night, f"sleep.cue_offset_s={offset_s}")
    at_ear_s = np.array(rig.heard_s) + offset_s
    assert len(at_ear_s) > 15
    assert session.cues.figures()["late"] == 0
    assert cues_s["cue"] == pytest.approx(at_ear_s, abs=0.0021)
    assert abs(mean_and_spread(true_phases_deg(EEG_UV, 250, at_ear_s))[0]) < 15


def test_cues_that_a_missing_device_dropped_have_no_marker_and_do_not_raise_the_level(night, monkeypatch):
    rig = Rig(monkeypatch, missing_s=180)
    session, cues_s = rig.run(night)
    assert cues_s["cue"].min() > 180
    assert session.cues.figures()["late"] > 10
    assert 20 * np.log10(rig.gains[0]) == pytest.approx(-10 - 20)


def test_a_device_that_is_too_slow_gets_no_cue_and_is_a_problem(night, monkeypatch):
    rig = Rig(monkeypatch, notice_s=0.25, seconds=120)
    session, cues_s = rig.run(night)
    assert (cues_s, rig.heard_s) == ({}, [])
    assert "too late" in session.problems()[Kind.SOUND]


def test_a_live_sham_opens_no_device(night, monkeypatch):
    rig = Rig(monkeypatch)
    assert (len(rig.run(night, "sleep.cues=sham")[1]["cue sham"]) > 15, rig.opened) == (True, False)


@pytest.mark.parametrize(
    ("setting", "error"),
    [
        ("sleep.cue_level_db=-29", "cue_level_db"),
        ("audio.latency_s=0.2", "too late"),
        ("sleep.blind=no.key", "no.key"),
    ],
)
def test_settings_that_cannot_work_are_refused(night, setting, error):
    with pytest.raises(InputError, match=error):
        night(setting)


def test_a_blind_study_takes_no_open_sham(night, tmp_path):
    make_key(key := tmp_path / "study.key", 0)
    with pytest.raises(InputError, match="the key chooses"):
        night("sleep.cues=sham", f"sleep.blind={key}")


def test_the_service_records_a_night_whose_key_is_missing(night):
    session, cues_s = night("sleep.blind=no.key", source=Given(SHORT_UV), tolerant=True)
    assert (cues_s, session.elapsed_s) == ({}, 120)
    assert "no.key" in session.problems()[Kind.STUDY]


def test_a_replay_drops_the_cues_of_the_earlier_run(night):
    _, cues_s = night("sleep.cues=sham", source=Given(SHORT_UV, annotations=[Annotation(50, "cue")]))
    assert list(cues_s) == ["cue sham"]


def test_a_night_that_goes_on_keeps_its_limit_and_starts_slowly_again(night):
    first, before_s = night("sleep.cue_limit=30", source=Given(EEG_UV[: 200 * 250]), lot="one")
    folder = first.recorder.folder
    _, after_s = night("sleep.cue_limit=30", "audio.device=a.wav", "audio.volume=1", continues=str(folder))
    assert 0 < len(after_s["cue"]) == 30 - len(before_s["cue"])
    assert heard("a.wav")[1][0] == pytest.approx(-60, abs=0.3)
    assert len(night("sleep.cue_limit=30", lot="one")[1]["cue"]) == len(after_s["cue"])
    assert len(night("sleep.cue_limit=30", lot="another")[1]["cue"]) == 30

    stored = manifest.read(folder)
    (folder / manifest.NAME).write_text(json.dumps(stored | {"state": "recovered"}))
    assert night("sleep.cue_limit=30", continues=str(folder))[1] == {}
    (folder / manifest.NAME).write_text("{")
    assert night(continues=str(folder))[1] == {}


def test_a_night_that_goes_on_after_its_alarm_stays_silent(night):
    first, _ = night(source=Given(SHORT_UV, annotations=[Annotation(9000, "alarm")]))
    assert night(continues=str(first.recorder.folder))[1] == {}


def test_blocks_alternate_by_ten_and_only_the_real_ones_are_heard(night):
    _, cues_s = night("sleep.alternate=blocks", "audio.device=a.wav")
    order = "".join(text[-1] for _, text in sorted((at_s, text) for text in cues_s for at_s in cues_s[text]))
    assert order.startswith("e" * 10 + "m" * 10 + "e" * 10)
    assert heard("a.wav")[0] == pytest.approx(cues_s["cue"], abs=0.002)


def test_nights_alternate_for_each_person_but_not_after_a_false_start_or_a_restart(night):
    def markers(person, seconds=120, **options):
        session, cues_s = night(
            "sleep.alternate=nights",
            f"feedback.participant={person}",
            source=Given(EEG_UV[: seconds * 250]),
            **options,
        )
        markers.folder = str(session.recorder.folder)
        return list(cues_s)

    assert [markers("P1"), markers("P1", 5), markers("P2"), markers("p01")] == [
        ["cue"],
        [],
        ["cue"],
        ["cue sham"],
    ]
    assert [markers("P1", continues=markers.folder), markers("P1")] == [["cue sham"], ["cue"]]


def test_blind_nights_are_alike_but_for_their_sound_and_the_key_tells_which_was_heard(night, tmp_path):
    make_key(key := tmp_path / "study.key", 2)
    settings = ("sleep.alternate=nights", f"sleep.blind={key}", "audio.device=a.wav")
    arms, seen = {}, []
    for _ in range(2):
        session, cues_s = night(*settings, source=Given(SHORT_UV))
        folder = session.recorder.folder
        arms[str(folder)] = "real" if len(heard("a.wav")[0]) else "sham"
        stored = manifest.read(folder)
        assert not re.search('real|sham": "|"sham"[,}]', json.dumps(stored))
        stored["cues"]["night"] = stored["cues"]["seal"]["lot"] = None
        seen.append(
            (
                stored["cues"],
                stored["config"],
                cues_s["cue A"].tolist(),
                list(cues_s),
                session.loop.mode.view(),
            )
        )
    assert seen[0] == seen[1]
    assert sorted(arms.values()) == ["real", "sham"]
    assert pineal_json("unblind", *arms)["conditions"] == arms
    assert "one person" not in pineal("unblind", *arms).stderr
    assert pineal_json("report", folder).get("responses") is None


def test_blind_blocks_are_named_by_letters(night, tmp_path):
    make_key(key := tmp_path / "study.key", 2)
    for _ in range(2):
        session, cues_s = night("sleep.alternate=blocks", f"sleep.blind={key}", "audio.device=a.wav")
        real = "cue A" if unblind(session.recorder.folder, None) == "real" else "cue B"
        assert list(cues_s) == ["cue A", "cue B"]
        assert heard("a.wav")[0] == pytest.approx(cues_s[real], abs=0.002)


def test_the_service_carries_the_tally_over_a_crash(unit):
    box = unit("sleep.cues=sham")
    box.switch_on().start("sleep")
    box.sampling(3)
    box.kill()
    assert box.switch_on().sampling()["view"]["night_cues"] == 24
