import errno
import os
import random
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyedflib
import pytest

from appliance.web import recording_routes, recording_store, reports
from tests.command import folder_of, pineal
from tests.web.rig import IDLE, make_recording, until

# Stands in for `pineal`. It notes each call, waits while `hold` exists, and writes its own niceness.
REPORTER = """
import os, pathlib, sys, time
folder = pathlib.Path(sys.argv[2])
with (folder.parent / "calls").open("a") as calls:
    calls.write("x")
while (folder.parent / "hold").exists():
    time.sleep(0.01)
pathlib.Path(sys.argv[4]).write_text(str(os.nice(0)))
"""


@pytest.fixture
def reporter(monkeypatch):
    monkeypatch.setattr(reports, "COMMAND", (sys.executable, "-c", REPORTER))


def names(reply):
    return [recording["name"] for recording in reply.json()["recordings"]]


def test_recordings_on_the_stick_and_on_the_card_are_listed_together_by_date(rig, tmp_path):
    stick, card = tmp_path / "stick", tmp_path / "card"
    order = ["000041_2026-03-16_22-00-00", "000001_2026-03-15_22-00-00", "000040_2026-03-14_22-00-00"]
    for place, name in zip((stick, card, stick), order, strict=True):
        make_recording(place, name)
    rig.unit.status = IDLE | {"recording_places": [str(stick), str(card)]}
    for before, expected in (("", order), (order[0], order[1:]), (order[1], order[2:])):
        assert [
            each["name"] for each in rig.fetch(f"/api/recordings?before={before}").json()["recordings"]
        ] == expected
    assert rig.fetch(f"/recordings/{order[1]}/bands.csv").body.startswith(b"time (s)")


def test_a_stick_that_cannot_be_read_is_named_and_hides_nothing_on_the_card(rig, tmp_path):
    (stick := tmp_path / "stick").symlink_to("stick")  # Even root cannot read this.
    make_recording(rig.out, "a")
    rig.unit.status = IDLE | {"recording_places": [str(stick), str(rig.out)]}
    reply = rig.fetch("/api/recordings")
    assert names(reply) == ["a"]
    assert f"{stick} cannot be listed" in reply.json()["problem"]


def test_the_list_comes_in_pages_newest_first(rig):
    assert names(rig.fetch("/api/recordings")) == []
    made = [make_recording(rig.out, f"{number:06}", 1).name for number in range(recording_store.PAGE + 3)]
    newest = rig.fetch("/api/recordings")
    rest = rig.fetch(f"/api/recordings?before={names(newest)[-1]}")
    assert names(newest) + names(rest) == made[::-1]
    assert (newest.json()["more"], rest.json()["more"]) == (True, False)


def test_the_units_folder_comes_before_the_configs(rig, tmp_path):
    make_recording(rig.out, "config")
    rig.unit.status = IDLE | {"recordings": str(make_recording(tmp_path / "other", "unit").parent)}
    assert names(rig.fetch("/api/recordings")) == ["unit"]
    rig.unit.switch_off()
    assert names(rig.fetch("/api/recordings")) == ["config"]


def test_a_night_is_thinned_to_geometric_means_of_the_first_site(rig):
    make_recording(rig.out, "night", 28_800)
    details = rig.fetch("/api/recordings/night").json()
    overview, seconds = details["overview"], np.arange(1, 28_801).reshape(-1, 128)
    assert (details["duration_s"], details["protocol"], overview["site"]) == (28_800, "smr", "O z")
    np.testing.assert_allclose(overview["times_s"], seconds.mean(axis=1))
    np.testing.assert_allclose(overview["bands"]["alpha"], np.exp(np.log(seconds).mean(axis=1)), rtol=1e-3)
    assert set(overview["bands"]["beta"]) == {4}


@pytest.mark.parametrize(
    "content",
    [b"", b"[1]", b"[" * 99_999, b'\0\xff\n\r"', b'{"samples": 1e999, "rate_hz": 0, "config": 3}'],
    ids=len,
)
def test_a_damaged_recording_is_still_listed_and_downloaded(rig, content):
    folder = make_recording(rig.out, "a")
    for name in ("recording.json", "bands.csv"):
        (folder / name).write_bytes(content)
    details = rig.fetch("/api/recordings/a").json()
    assert (details["state"], details["duration_s"], details["overview"]) == ("damaged", None, None)
    assert names(rig.fetch("/api/recordings")) == ["a"]
    assert rig.fetch("/recordings/a/bands.csv").body == content


def test_details_have_the_problems_and_an_odd_value_costs_only_itself(rig):
    problem = {"kind": "card", "text": "The <b>card</b> is full.", "start_s": 2.5, "end_s": None}
    make_recording(rig.out, "a", problems=[problem, problem | {"start_s": "x", "text": "y" * 900}], start=7)
    details = rig.fetch("/api/recordings/a").json()
    assert details["problems"] == [problem, problem | {"start_s": 0, "text": "y" * 500}]
    assert (details["start"], details["state"], details["duration_s"]) == (None, "complete", 90)


def test_the_page_reads_as_large_a_manifest_as_the_commands_do_but_follows_no_link_to_one(rig):
    large = make_recording(rig.out, "large", later="x" * 3_000_000)
    make_recording(rig.out, "too large", later="x" * 5_000_000)
    (link := make_recording(rig.out, "link") / "recording.json").unlink()
    link.symlink_to(large / "recording.json")
    states = {each["name"]: each["state"] for each in rig.fetch("/api/recordings").json()["recordings"]}
    assert states == {"large": "complete", "too large": "damaged", "link": "damaged"}


def test_missing_and_torn_rows_are_left_out(rig):
    rows = "time (s),Oz alpha (uV^2)\n1,4\n2,\n3,0\n4,nan\n5,inf\n6\n7,9\n8,1"
    (make_recording(rig.out, "a") / "bands.csv").write_text(rows)
    assert rig.fetch("/api/recordings/a").json()["overview"]["bands"] == {"alpha": [4, 9]}


def test_a_download_is_exact_and_never_shown_as_a_page(rig):
    content = random.Random(0).randbytes(1_000_003)
    (make_recording(rig.out, "a") / 'é "x".html').write_bytes(content)
    reply = rig.fetch("/recordings/a/%C3%A9%20%22x%22.html")
    assert (reply.body, reply.headers["Content-Type"]) == (content, "application/octet-stream")
    assert (reply.headers.get_content_disposition(), reply.headers.get_filename()) == (
        "attachment",
        'a_é "x".html',
    )


def test_nothing_outside_the_recordings_is_served(rig, tmp_path, reporter):
    folder, outside = make_recording(rig.out, "a"), make_recording(tmp_path, "outside")
    (rig.out / "link").symlink_to(outside)
    (folder / "link").symlink_to(outside / "bands.csv")
    (folder / ".hidden").touch()
    (folder / "inner").mkdir()
    os.mkfifo(folder / "pipe")
    (rig.out / "letters").mkdir()
    (rig.out / "letters/private").touch()
    paths = [
        "link/bands.csv",
        "letters/private",
        "a/link",
        "a/.hidden",
        "a/pipe",
        "a/inner",
        "a/%00",
        "a/" + "x" * 300,
    ]
    paths += ["../outside/bands.csv", "..%2Foutside/bands.csv", "a/..%2F..%2Foutside%2Fbands.csv", "%2E%2E/x"]
    assert {rig.fetch(f"/recordings/{path}").status for path in paths} == {404}
    for name in ("link", "..%2Foutside", "%00", "x" * 300):
        assert rig.fetch(f"/api/recordings/{name}").status == 404
        assert rig.fetch(f"/api/recordings/{name}/report", {}).status == 404
    assert rig.fetch("/api/recordings/a/report", {}).status == 400
    assert rig.fetch("/static/..%2Fserver.py").status == 404
    assert names(rig.fetch("/api/recordings")) == ["a"]
    assert [file["name"] for file in rig.fetch("/api/recordings/a").json()["files"]] == [
        "bands.csv",
        "recording.json",
    ]


def test_reports_are_made_one_at_a_time_at_low_priority_and_sandboxed(rig, reporter):
    folder, _ = make_recording(rig.out, "a"), make_recording(rig.out, "b")
    (rig.out / "hold").touch()
    with ThreadPoolExecutor() as pool:
        making = pool.submit(rig.fetch, "/api/recordings/a/report", {})
        until((rig.out / "calls").exists)
        refused = rig.fetch("/api/recordings/b/report", {})
        (rig.out / "hold").unlink()
    report = rig.fetch(making.result().json()["url"])
    assert (refused.status, report.body) == (503, b"19")
    assert report.headers["Content-Security-Policy"].startswith("sandbox; default-src 'none'")
    assert sorted(path.name for path in folder.iterdir()) == ["bands.csv", "recording.json"]


def test_the_last_reports_are_kept_until_their_recording_changes(rig, reporter, monkeypatch):
    monkeypatch.setattr(recording_routes, "REPORT", reports.REPORT._replace(kept=1))
    folder = make_recording(rig.out, "a")
    old, again = (rig.fetch("/api/recordings/a/report", {}).json()["url"] for _ in range(2))
    assert (again, (rig.out / "calls").read_text()) == (old, "x")
    (folder / "bands.csv").write_text("changed")
    new = rig.fetch("/api/recordings/a/report", {}).json()["url"]
    assert (rig.fetch(old).status, rig.fetch(new).status) == (404, 200)


def test_a_report_that_the_system_cleared_away_is_made_again_and_none_outlasts_the_page(
    rig, reporter, tmp_path, monkeypatch
):
    (scratch := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(reports, "_scratch_folder", lambda: scratch)
    make_recording(rig.out, "a")
    url = rig.fetch("/api/recordings/a/report", {}).json()["url"]
    shutil.rmtree(*scratch.iterdir())
    assert rig.fetch(url).status == 404
    assert rig.fetch(rig.fetch("/api/recordings/a/report", {}).json()["url"]).status == 200
    rig.stop_server()
    assert not list(scratch.iterdir())


def test_the_page_starts_on_a_full_card_so_that_a_recording_can_be_deleted(rig, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    make_recording(rig.out, "a")
    rig.stop_server()
    monkeypatch.setattr(os, "mkdir", refuse)
    rig.start_server()
    assert b"If the card is full, delete" in rig.fetch("/api/recordings/a/report", {}).body
    assert rig.trusted("/api/recordings/a/delete", {}).status == 200


def test_a_report_that_fails_says_why(rig):
    make_recording(rig.out, "a")  # It has no BDF file.
    reply = rig.fetch("/api/recordings/a/report", {})
    assert reply.status == 503
    assert b"recording.bdf" in reply.body


def test_an_export_is_an_edf_file_with_the_recordings_signal(rig, tmp_path):
    folder = folder_of(pineal("run", "--fast", "--audio=none", "--duration=25", f"--out={rig.out}").stdout)
    url = rig.trusted(f"/api/recordings/{folder.name}/export", {}).json()["url"]
    reply = rig.fetch(url)
    assert reply.headers.get_filename() == f"{folder.name}.edf"
    assert rig.fetch(url.replace("exports", "reports")).status == 404
    (tmp_path / "got.edf").write_bytes(reply.body)
    with (
        pyedflib.EdfReader(str(tmp_path / "got.edf")) as edf,
        pyedflib.EdfReader(str(folder / "recording.bdf")) as bdf,
    ):
        assert (edf.filetype, edf.getSignalLabels()) == (pyedflib.FILETYPE_EDFPLUS, bdf.getSignalLabels())
        for number in range(edf.signals_in_file):
            np.testing.assert_allclose(edf.readSignal(number), bdf.readSignal(number), atol=0.05)
        assert {"baseline", "training"} <= set(edf.readAnnotations()[2])


def test_only_the_last_export_is_kept_and_none_may_fill_the_card(rig, reporter, monkeypatch):
    for name in "abc":
        (make_recording(rig.out, name) / "recording.bdf").write_bytes(bytes(3_000_000))
    old, new = (rig.trusted(f"/api/recordings/{name}/export", {}).json()["url"] for name in "ab")
    assert (rig.fetch(old).status, rig.fetch(new).body) == (404, b"19")
    usage = shutil.disk_usage(rig.out)._replace(free=reports.SPARE_BYTES + 1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    refusal = rig.trusted("/api/recordings/c/export", {})
    assert (refusal.status, b"lacks 1 MB" in refusal.body) == (503, True)


CHANGES = {
    "/api/recordings/a/note": {"text": "x"},
    "/api/recordings/a/delete": {},
    "/api/recordings/a/export": {},
    "/api/clock": {"unix_s": 2e9, "utc_offset_s": 0},
}


@pytest.mark.parametrize("path", CHANGES)
def test_a_change_needs_the_token_this_site_and_json_even_on_loopback(rig, reporter, path):
    make_recording(rig.out, "a")
    body = CHANGES[path]
    assert rig.fetch(path, body).status == 401
    assert rig.trusted(path, body, Origin="http://other.example").status == 403
    assert rig.trusted(path, body, Content_Type="text/plain").status == 415
    assert rig.trusted(path, b"[]").status == 400
    assert rig.trusted(path).status == 405
    assert {each["command"] for each in rig.unit.requests} <= {"status"}
    assert not (rig.out / "calls").exists()
    assert rig.trusted(path, body).status == 200


def test_the_service_is_asked_only_for_a_real_recording_and_a_fit_note(rig, tmp_path):
    make_recording(rig.out, "a")
    (rig.out / "link").symlink_to(make_recording(tmp_path, "outside"))
    for name in ("link", "..%2Foutside", "%00", "x" * 300, "none"):
        for action in ("note", "delete", "export"):
            assert rig.trusted(f"/api/recordings/{name}/{action}", {"text": "x"}).status == 404
    for text in (None, 7, "x" * 1001, "\0", "\ud800"):
        assert rig.trusted("/api/recordings/a/note", {"text": text}).status == 400
    rig.trusted("/api/recordings/a/note", {"text": "😴" * 1000, "recording": "../outside"})
    assert [each for each in rig.unit.requests if each["command"] != "status"] == [
        {"command": "note", "recording": "a", "text": "😴" * 1000}
    ]


def test_what_was_made_of_a_recording_goes_with_it(rig, reporter):
    make_recording(rig.out, "a")
    urls = [rig.trusted(f"/api/recordings/a/{kind}", {}).json()["url"] for kind in ("report", "export")]
    make_recording(rig.out, "b")
    (rig.out / "hold").touch()
    with ThreadPoolExecutor() as pool:
        making = pool.submit(rig.fetch, "/api/recordings/b/report", {})
        until(lambda: (rig.out / "calls").read_text() == "xxx")
        deletion = rig.trusted("/api/recordings/a/delete", {})
        (rig.out / "hold").unlink()
    assert (deletion.status, making.result().status) == (200, 503)
    assert [rig.fetch(url).status for url in urls] == [404, 404]
