import json
import sys

import pytest

from appliance.storage.cache import Cache
from appliance.web import reports
from tests.analysis.nights import write_night
from tests.web.rig import IDLE, make_recording

pytestmark = pytest.mark.usefixtures("own_cache")

# Stands in for `pineal`. Its page is its own arguments.
ECHO = """
import json, pathlib, sys
pathlib.Path(sys.argv[sys.argv.index("-o") + 1]).write_text(json.dumps(sys.argv[1:]))
print(json.dumps({"left_out": [{"kind": "waiting"}, {"kind": "short"}]}))
"""


@pytest.fixture
def echo(monkeypatch):
    monkeypatch.setattr(reports, "COMMAND", (sys.executable, "-c", ECHO))


def night(out, name, person):
    return make_recording(out, name, config={"run": {"mode": "sleep"}, "feedback": {"participant": person}})


def test_trends_hold_one_persons_nights_and_nothing_that_is_linked(rig, tmp_path):
    name = "-o <b>07"
    own, linked = write_night(rig.out, 0, name), write_night(rig.out, 1, name, seconds=5)
    write_night(rig.out, 2, "Somebody else", seconds=5)
    outside = write_night(tmp_path / "outside", 3, name)
    (rig.out / "link").symlink_to(outside)
    (linked / "recording.bdf").unlink()
    (linked / "recording.bdf").symlink_to(outside / "recording.bdf")
    reply = rig.fetch("/api/trends", {"person": "-O <B>7"}).json()
    trends = rig.fetch(reply["url"])
    assert trends.headers["Content-Security-Policy"].startswith("sandbox; default-src 'none'")
    assert all(words in trends.body for words in (b"<bdi>-o &lt;b&gt;07</bdi>", b"One night, on 14 Mar"))
    assert b"Somebody else" not in trends.body
    assert (reply["waiting"], len(list(own.iterdir()))) == (0, 3)


def test_trends_need_this_site_json_and_a_person_with_nights(rig, echo):
    for name, person in enumerate(["Ada", "a\0b", "a\ud800"]):
        night(rig.out, str(name), person)
    make_recording(rig.out, "feedback")
    assert rig.fetch("/api/trends", {"person": "Ada"}, Origin="http://other.example").status == 403
    assert rig.fetch("/api/trends", {"person": "Ada"}, Content_Type="text/plain").status == 415
    for person in (7, None, ["Ada"], "", "Bo", "a\0b", "a?"):
        assert rig.fetch("/api/trends", {"person": person}).status == 400
    assert rig.fetch("/api/trends", {"person": "Ada"}).json()["waiting"] == 1
    assert [rig.fetch(f"/api/recordings?person={each}").json()["has_nights"] for each in ("ada", "")] == [
        True,
        False,
    ]


def test_nights_on_the_stick_and_the_card_are_taken_together(rig, echo, tmp_path):
    places = [str(night(tmp_path / place, place, None).parent) for place in ("card", "stick")]
    rig.unit.status = IDLE | {"recording_places": places}
    arguments = json.loads(rig.fetch(rig.fetch("/api/trends", {}).json()["url"]).body)
    assert arguments[:4] == ["trends", *places, "--person="]


def test_a_deleted_night_leaves_no_trends_and_no_summary(rig, echo, own_cache):
    Cache("night", str, 1).save(night(rig.out, "a", None), "key", "summary")
    url = rig.fetch("/api/trends", {}).json()["url"]
    assert list(own_cache.rglob("*.json"))
    rig.trusted("/api/recordings/a/delete", {})
    assert (rig.fetch(url).status, list(own_cache.rglob("*.json"))) == (404, [])
