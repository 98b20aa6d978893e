"""What a start can choose, what can be changed in a run, and what is remembered of each person."""

import json
from pathlib import Path

import pytest

from appliance.errors import InputError, RunError
from appliance.runtime import session
from appliance.runtime.control.requests import Choices, Doctor, Forget, Pause, PowerOff, Resume, Set
from tests.signals import read_bdf


def people(box):
    return {each["participant"]: each for each in box.ask(Choices())["people"]}


def test_a_start_chooses_for_that_run_alone(either):
    box = either("feedback.participant=usual").switch_on()
    status = box.start(participant="P07", site="oz", sound="chimes", volume=0.2)
    assert [status[key] for key in ("participant", "sound", "volume")] == ["P07", "chimes", 0.2]
    box.stop()
    config = box.manifest(status["folder"])["config"]
    assert (config["feedback"]["participant"], config["feedback"]["site"]) == ("P07", "oz")
    assert box.supervisor.volume == 0.2  # For the cue that follows.
    if box.is_base:
        box.send()
    status = box.start()
    assert [status[key] for key in ("participant", "sound", "volume")] == ["usual", "tone", 0.7]
    assert status["is_silent"] is False
    assert people(box) == {}


@pytest.mark.parametrize(
    ("choice", "message"),
    [({"site": "C4"}, "site C4"), ({"sound": "harp"}, "chimes"), ({"sound": "a.wav"}, "a.wav")],
)
def test_a_bad_choice_is_refused_and_changes_nothing(unit, choice, message):
    box = unit("run.source=ads1299", "run.simulate_hardware=true").switch_on()
    folder = box.start("record")["folder"]
    with pytest.raises(InputError, match=message):
        box.start("feedback", participant="Ana", remember=True, **choice)
    assert (box.status()["folder"], people(box)) == (folder, {})


def test_changes_are_annotated_and_outlast_a_crash(unit):
    box = unit().switch_on()
    folder = box.start(participant="Ana")["folder"]
    box.ask(Set(volume=0.25, sound="soundscape", reward_rate=0.6))
    box.mark("set volume=1")
    box.stop()
    texts = [text for _, _, text in read_bdf(folder)[1] if "set " in text]
    assert sorted(texts) == [
        "marker set volume=1",
        "set reward_rate=0.6",
        "set sound=soundscape",
        "set volume=0.25",
    ]

    box.start(participant="Ana")
    box.ask(Set(volume=0.25, sound="soundscape", reward_rate=0.6))
    box.sampling()
    box.kill()
    status = box.switch_on().sampling()
    told = [*(status[key] for key in ("participant", "sound", "volume")), status["view"]["reward_rate"]]
    assert told == ["Ana", "soundscape", 0.25, 0.6]


@pytest.mark.parametrize(
    ("start", "request_", "message"),
    [
        (("feedback", "smr"), Set(0.1, None, 0.9), "cannot pass 0.76"),
        (("feedback",), Set(0.1, "harp", 0.5), "chimes"),
        (("record",), Set(0.1, "tone"), "no sound to choose"),
        (("record",), Set(0.1, None, 0.5), "Only feedback"),
        (("record",), Pause(), "Only feedback"),
    ],
)
def test_a_refused_change_changes_nothing(unit, start, request_, message):
    box = unit().switch_on()
    before = box.start(*start)
    with pytest.raises(InputError, match=message):
        box.ask(request_)
    after = box.status()
    assert (after["volume"], after["view"].get("reward_rate")) == (0.7, before["view"].get("reward_rate"))


def test_an_idle_unit_has_nothing_to_change(unit):
    box = unit().switch_on()
    for request in (Set(0.5), Pause(), Resume()):
        with pytest.raises(RunError, match="Nothing is running"):
            box.ask(request)


def test_a_pause_lengthens_the_run_by_as_much(unit):
    box = unit().switch_on()
    folder = box.start(duration_s=40)["folder"]
    box.sampling(3)
    assert box.ask(Pause())["phase"] == "paused"
    box.sampling(45)
    assert box.ask(Resume())["phase"] == "training"
    box.until(lambda: box.status()["state"] == "idle")
    signals, annotations = read_bdf(folder)
    *_, paused_s, resumed_s = (onset for onset, _, text in annotations if text in ("paused", "training"))
    assert box.manifest(folder)["samples"] / 250 == pytest.approx(40 + resumed_s - paused_s)
    assert not signals["Reward"][round(paused_s * 250) : round(resumed_s * 250)].any()


def test_a_pause_that_is_forgotten_does_not_keep_the_run_going(unit, monkeypatch):
    monkeypatch.setattr(session, "LONGEST_PAUSES_S", 5)
    box = unit().switch_on()
    folder = box.start(duration_s=30)["folder"]
    box.ask(Pause())
    box.until(lambda: box.status()["state"] == "idle")
    assert box.manifest(folder)["samples"] == 35 * 250


def test_each_persons_choices_are_remembered_through_a_power_cut_until_they_are_forgotten(unit):
    box = unit().switch_on()
    box.start("feedback", "smr", 600, participant="Ana", sound="tone", volume=0.5, remember=True)
    box.ask(Set(volume=0.3))
    box.start("record", participant="Bo <b>", remember=True)
    box.start("sleep", participant="Ana")
    box.stop()
    box.kill()
    kept = people(box.power_cycle())
    assert list(kept) == ["Bo <b>", "Ana"]
    chosen = {"mode": "feedback", "protocol": "smr", "site": None, "sound": "tone", "volume": 0.3}
    assert kept["Ana"] == {"participant": "Ana", **chosen, "duration_s": 600, "cues": None, "alarm": None}
    box.ask(Forget("Bo <b>"))
    box.until(lambda: box.supervisor.is_settled)
    assert json.loads((box.state / "people.json").read_text()) == {"format": 1, "people": [kept["Ana"]]}


def test_each_spelling_of_a_code_is_remembered_as_one_person(unit):
    box = unit().switch_on()
    for code in ("P07", None, "P70", "p7"):
        box.start("record", participant=code, remember=True)
    assert list(people(box)) == ["p7", "P70", None]
    box.ask(Forget("P007"))
    assert list(people(box)) == ["P70", None]


@pytest.mark.parametrize("content", ['{"format": 2, "people": []}', '{"people": [{"vol', "\0\0"])
def test_a_file_of_people_that_cannot_be_read_is_set_aside(unit, content):
    box = unit()
    box.state.mkdir()
    (box.state / "people.json").write_text(content)
    box.switch_on().start(participant="Ana", remember=True)
    assert (list(people(box)), (box.state / "people.unreadable").read_text()) == (["Ana"], content)


def test_every_mode_is_offered_unless_the_config_lists_its_own(unit):
    box = unit().switch_on()
    told = box.ask(Choices())
    assert [mode["name"] for mode in told["modes"]] == ["feedback", "record", "sleep", "kiosk", "oddball"]
    assert all(each["description"] and each["instructions"] for each in told["protocols"])
    assert next(each for each in told["protocols"] if each["name"] == "smr")["length_s"] == 1242
    box.terminate()
    box.settings.append('unit.modes=["sleep"]')
    assert [mode["name"] for mode in box.switch_on().ask(Choices())["modes"]] == ["sleep"]


def test_the_checks_can_be_made_during_a_run_and_a_command_powers_off(unit):
    box = unit().switch_on()
    folder = box.start("record")["folder"]
    verdicts = {check["name"]: check["verdict"] for check in box.ask(Doctor())["checks"]}
    assert {"sound", "card", "clock", "power"} <= verdicts.keys()
    box.ask(PowerOff())
    box.until(Path(box.runtime, "power-off").exists)
    assert (box.manifest(folder)["state"], box.cues[-1]) == ("complete", "off")


def test_a_person_who_was_forgotten_during_their_run_stays_so_after_a_crash(unit):
    box = unit().switch_on()
    box.start("record", participant="Ana", remember=True)
    box.ask(Forget("Ana"))
    box.sampling()
    box.kill()
    assert people(box.switch_on()) == {}
