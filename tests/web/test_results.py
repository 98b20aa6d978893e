"""The results and the progress that the page is given."""

import json

import pytest

from tests.analysis.test_report import measure
from tests.analysis.test_report_training import stored
from tests.command import folder_of, pineal
from tests.web.rig import IDLE


@pytest.fixture
def out(rig):
    rig.out.mkdir()
    return rig.out


def training(rig, name):
    return rig.fetch(f"/api/recordings/{name}").json()["training"]


def test_a_real_runs_result_is_its_reports(rig):
    options = ("--fast", "--audio=none", "--duration=70", "--set=feedback.baseline=15")
    folder = folder_of(pineal("run", *options, f"--out={rig.out}").stdout)
    assert training(rig, folder.name)["result"] == measure(folder)["measure"]["result"] is not None


def test_a_result_is_withheld_as_in_the_report(rig, out):
    stored(out / "short", training_s=20)
    stored(out / "far", training=30)
    stored(out / "released", measure=None)
    for name, reason in (("short", "short"), ("far", "baseline"), ("released", "unmeasured")):
        assert (training(rig, name)["withheld"], training(rig, name)["result"]) == (reason, None)


def test_a_blind_session_shows_no_figure_anywhere(rig, out):
    stored(out / "a", training=12.345, condition="blind", reward_rate=0.4321)
    assert training(rig, "a")["withheld"] == "blind"
    for path in ("/a", "", "?person=Ada"):
        body = rig.fetch(f"/api/recordings{path}").body
        assert [text for text in (b"12.345", b"0.4321", b'"result"', b"sham") if text in body] == []


def test_the_list_narrows_to_a_person_whose_like_sessions_make_a_series(rig, out):
    stored(out / "000001_a", training=11)
    stored(out / "000002_a", training=19, participant="<b>Bo&/?")
    stored(out / "000003_a", training=15, sites=["Pz"])
    stored(out / "000004_a", training_s=2)
    stored(out / "000005_a", training=13)
    stored(out / "000006_a", participant=None)
    page = rig.fetch("/api/recordings?person=Ada").json()
    assert page["people"] == ["<b>Bo&/?", "Ada"]
    assert [each["name"][5] for each in page["recordings"]] == ["5", "4", "3", "1"]
    series = [(each["sites"], [one["training"] for one in each["sessions"]]) for each in page["progress"]]
    assert series == [(["Oz"], [11, 13]), (["Pz"], [15])]
    (only,) = rig.fetch("/api/recordings?person=%3Cb%3EBo%26%2F%3F").json()["recordings"]
    assert only["training"]["result"]["training"] == 19


def test_a_session_on_the_card_takes_its_place_among_those_on_the_stick(rig, out, tmp_path):
    rig.unit.status = IDLE | {"recording_places": [str(tmp_path), str(out)]}
    for day, folder in enumerate((tmp_path / "000040_a", out / "000001_a", tmp_path / "000041_a"), 11):
        stored(folder, training=day, start=f"2026-03-{day}T13:05:00+01:00")
    (series,) = rig.fetch("/api/recordings?person=Ada").json()["progress"]
    assert [one["training"] for one in series["sessions"]] == [11, 12, 13]


def test_each_spelling_of_a_code_is_one_person(rig, out):
    for number, code in enumerate(("P07", "p7", "P70", "P07")):
        stored(out / f"00000{number}_a", training=11 + number, participant=code)
    (series,) = rig.fetch("/api/recordings?person=P07").json()["progress"]
    assert [one["training"] for one in series["sessions"]] == [11, 12, 14]
    assert rig.fetch("/api/recordings").json()["people"] == ["P07", "P70"]
    assert rig.fetch("/api/recordings?person=p7").json()["people"] == ["p7", "P70"]


def test_a_resumed_session_has_one_result_which_follows_its_files(rig, out):
    stored(out / "000001_a", training=11, training_s=20)
    file = stored(out / "000002_a", training=13, training_s=20) / "recording.json"
    assert training(rig, "000001_a")["withheld"] == "short"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"continues": "000001_a"}))
    rig.unit.status = IDLE | {"folder": str(file.parent)}
    page = rig.fetch("/api/recordings").json()
    assert [each["training"]["result"]["training"] for each in page["recordings"]] == [12, 12]
    assert page["under_way"] == "000002_a"
