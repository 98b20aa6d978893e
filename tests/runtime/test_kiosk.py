"""The kiosk on a unit: its simulated visitors, its words and its count."""

import json

import pytest

from appliance.config.load import load_config
from appliance.config.schema import Run
from appliance.runtime import kiosk, recorder
from appliance.runtime.control.requests import Words
from appliance.runtime.supervisor.job import Job, job_config
from appliance.runtime.supervisor.role import Role
from tests.command import pineal, pineal_json
from tests.runtime.box import MARKER, START
from tests.signals import configure


def started(config, mode):
    return job_config(config, Job(mode=mode, protocol="alpha"), None)


@pytest.mark.parametrize("own", ["simulation.seed=1", "simulation.away_s=[0,0]", "kiosk.eyes_open_s=20"])
@pytest.mark.parametrize(("named", "wanted"), [("feedback", "kiosk"), ("kiosk", "feedback")])
def test_a_mode_that_is_chosen_later_gets_the_config_that_naming_it_gives(own, named, wanted):
    assert started(configure(f"run.mode={named}", own), wanted) == configure(f"run.mode={wanted}", own)


def test_the_users_own_keys_win_even_at_their_usual_values_but_a_commands_defaults_do_not():
    own = ["simulation.away_s=[0,0]", "simulation.eyes_closed_s=15", "kiosk.eyes_closed_s=40"]
    config = load_config(settings=own, defaults={"simulation.eyes_open_s": 15.0})
    simulation = started(config, "kiosk").simulation
    assert (simulation.away_s, simulation.eyes_closed_s, simulation.eyes_open_s) == ((0, 0), 15, 30)
    assert started(config, "feedback").simulation.eyes_open_s == 15


@pytest.mark.parametrize("source", ["simulated", "ads1299", "wm8737"])
def test_simulated_visitors_play_a_game_of_any_length_through_any_converter(tmp_path, source):
    game = ["--set=kiosk.eyes_open_s=5", "--set=kiosk.eyes_closed_s=6", "--set=ads1299.channels=Oz"]
    chip = ["--source", source, *["--simulate-hardware"] * (source != "simulated")]
    run = pineal_json("run", "--mode=kiosk", "--fast", "--duration=50", "--out", tmp_path, *chip, *game)
    assert run["kiosk"] == {"visitors": 2, "finished": 1}


@pytest.mark.parametrize("way", ["request", "buttons", "boot", "resumed"])
def test_simulated_visitors_come_however_the_kiosk_was_started(unit, monkeypatch, way):
    monkeypatch.setattr("tests.runtime.box._Electrodes", lambda box: Role())
    box = unit(
        "run.fast=true", 'unit.modes=["feedback","kiosk"]', *["unit.boot_mode=kiosk"] * (way == "boot")
    )
    box.switch_on()
    if way == "buttons":
        box.press(MARKER, 2.5)
        box.press(START)
    elif way != "boot":
        box.start("kiosk")
    if way == "resumed":
        box.terminate()
        box.switch_on()
    assert box.sampling(100)["view"]["visitors"] >= 2


def test_the_count_outlasts_a_power_cut_and_a_stop(unit, monkeypatch):
    monkeypatch.setattr(recorder, "NEWS_EVERY_S", 0.01)
    monkeypatch.setattr(recorder, "DESCRIBE_EVERY_S", 1e9)
    box = unit("unit.boot_mode=kiosk").switch_on()
    folder = box.sampling(2)["folder"]
    box.until(lambda: box.manifest(folder)["kiosk"]["visitors"])
    box.kill()
    view = box.power_cycle().sampling(2)["view"]
    assert (view["visitors"], view["visitors_in_all"]) == (1, 2)
    box.start("record")
    box.start("kiosk")
    assert box.sampling(2)["view"]["visitors_in_all"] == 3


def test_each_visitor_in_the_recordings_counts_once_and_simulated_ones_do_not(tmp_path):
    def folder(name, visitors, run=None, **more):
        (tmp_path / name).mkdir(parents=True)
        about = {"config": {"run": {"source": "ads1299"} | (run or {})}, "kiosk": {"visitors": visitors}}
        (tmp_path / name / "recording.json").write_text(json.dumps(about | more))

    folder("stick/1", 1)
    folder("stick/2", 10, continues="1")  # After a power cut.
    folder("card/3", 20, continues="2", first_sample=500)  # The stick failed, and the run went on.
    folder("stick/4", 300, {"simulate_hardware": True})
    folder("stick/5", 4000, {"source": "simulated"})
    folder("stick/6", "many")
    (tmp_path / "stick/notes.txt").touch()
    places = [tmp_path / name for name in ("stick", "card", "card", "gone")]
    assert kiosk.count_visitors(places, Run(source="ads1299")) == 21


def test_bad_words_leave_the_kiosk_running_in_english_until_they_are_mended(either, tmp_path, monkeypatch):
    monkeypatch.setattr(kiosk, "LOOK_EVERY_S", 0.01)
    (path := tmp_path / "words.toml").write_text('language = "de"\nclosed.titel = "Pause"')
    box = either(f"kiosk.words={path}").switch_on()
    assert box.start("kiosk")["mode"] == "kiosk"
    assert "Unknown key closed.titel" in box.until(lambda: box.problems().get("words"))
    assert (box.ask(Words())["language"], box.ask(Words())["texts"]) == ("en", {})
    path.write_text('language = "de"\nclosed.title = "Pause"')
    box.until(lambda: "words" not in box.status()["problems"])
    assert box.ask(Words())["texts"] == {"closed.title": {"other": "Pause"}}


def test_by_hand_bad_words_are_refused_before_anything_is_recorded(tmp_path):
    done = pineal(
        "run", "--mode=kiosk", "--duration=1", "--set=kiosk.words=gone.toml", cwd=tmp_path, status=2
    )
    assert "There is no file gone.toml" in done.stderr
    assert not list(tmp_path.iterdir())
