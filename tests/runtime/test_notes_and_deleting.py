"""What a client can have the service do to a recording."""

import contextlib
import json
import os
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from appliance.errors import InputError, RunError
from appliance.runtime.control.requests import Delete, Note, Status
from appliance.storage import note
from appliance.storage.card import Card
from tests.web.rig import make_recording

RELEASED = Path(__file__).parents[1] / "release/v1/card/var/lib/pineal/recordings"
TEXT = '=<b>Slept "badly"</b> {{ 7*7 }} 脳 😴\n\tand again'


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_note_is_kept_changed_and_removed_and_touches_nothing_else(unit):
    box = unit().switch_on()
    folder = make_recording(box.spare, "a")
    before = contents(folder)
    assert box.ask(Note("a", f" {TEXT}\n".replace("\n", "\r\n"))) == {"note": TEXT}
    assert json.loads((folder / "note.json").read_text()) == {"format": 1, "text": TEXT}
    assert box.ask(Note("a", "😴" * 1000)) == {"note": "😴" * 1000}
    for text, cause in (("x" * 1001, "1000 characters"), ("a\x1b[2J", "U.001B")):
        with pytest.raises(InputError, match=cause):
            box.ask(Note("a", text))
    box.card = "full"
    with pytest.raises(RunError, match="No space"):
        box.ask(Note("a", "lost"))
    assert note.load(folder) == "😴" * 1000
    assert (box.ask(Note("a", " ")), contents(folder)) == ({"note": ""}, before)


def test_a_torn_note_is_replaced_and_a_later_releases_is_not(tmp_path):
    for content in (b"", b"[", b"[]", b"\xff", b'{"format": 1, "text": 3}'):
        (tmp_path / "note.json").write_bytes(content)
        assert note.load(tmp_path) == ""
        note.save(tmp_path, "new")
        assert note.load(tmp_path) == "new"
    (tmp_path / "note.json").write_text('{"format": 2, "text": "later"}')
    with pytest.raises(InputError, match="later Pineal"):
        note.save(tmp_path, "")


def test_the_first_releases_recordings_take_a_note_and_can_be_deleted(unit):
    box = unit().switch_on()
    shutil.copytree(RELEASED, box.out)
    folders = list(box.out.iterdir())
    assert len(folders) > 3
    for folder in folders:
        assert box.ask(Note(folder.name, TEXT)) == {"note": TEXT}
        box.ask(Delete(folder.name))
    assert list(box.out.iterdir()) == []


def test_the_run_under_way_takes_a_note_and_cannot_be_deleted(either):
    box = either().switch_on()
    folder = Path(box.start("record")["folder"])
    box.ask(Note(folder.name, TEXT))
    with pytest.raises(InputError, match="under way"):
        box.ask(Delete(folder.name))
    box.stop()
    assert (box.manifest(folder)["state"], note.load(folder)) == ("complete", TEXT)
    box.ask(Delete(folder.name))
    assert not folder.exists()


def test_nor_can_the_folder_that_it_goes_on_from_or_one_that_another_process_writes(unit):
    box = unit().switch_on()
    first = Path(box.start("sleep")["folder"])
    box.sampling(2)
    box.kill()
    assert Path(box.switch_on().sampling()["folder"]) != first
    with pytest.raises(InputError, match="under way"):
        box.ask(Delete(first.name))
    other = make_recording(box.out, "other")
    with contextlib.closing(Card(other, wait=False)), pytest.raises(InputError, match="being written"):
        box.ask(Delete("other"))
    assert len(contents(other)) == 2


@pytest.mark.parametrize("named", ["a", "a/recording.bdf", "b/../a/"])
def test_nor_can_the_shams_donor(unit, named):
    box = unit().switch_on()
    donor, other = make_recording(box.out, "a"), make_recording(box.out, "a2")
    config = box.supervisor.config
    box.supervisor.config = replace(config, feedback=replace(config.feedback, sham=f"{box.out}/{named}"))
    with pytest.raises(InputError, match="sham plays"):
        box.ask(Delete("a"))
    box.ask(Delete("a2"))
    assert (len(contents(donor)), other.exists()) == (2, False)


def test_no_name_or_link_leads_outside_the_recordings(unit):
    box = unit().switch_on()
    outside, folder = make_recording(box.stick, "outside"), make_recording(box.out, "a")
    for place in (box.stick, box.out):
        (place / "recording.json").touch()
    (box.out / "link").symlink_to(outside)
    (box.out / "letters").mkdir()
    (box.out / "letters/private").touch()
    before = contents(box.stick)
    names = ["", ".", "..", "../outside", str(outside), "a/", "a/..", "link", "letters", "a\0", "x" * 300]
    for request in [each for name in names for each in (Note(name, "x"), Delete(name))]:
        with pytest.raises(InputError, match="no such recording"):
            box.ask(request)
    assert contents(box.stick) == before

    before = contents(outside)
    (folder / "note.json").symlink_to(outside / "bands.csv")
    (folder / "link").symlink_to(outside)
    os.mkfifo(folder / "pipe")
    box.ask(Note("a", "x"))
    box.ask(Delete("a"))
    assert (contents(outside), folder.exists()) == (before, False)


def test_a_recording_with_somebodys_folder_in_it_is_left_whole(unit):
    box = unit().switch_on()
    (make_recording(box.out, "a") / "my work").mkdir()
    with pytest.raises(InputError, match="my work"):
        box.ask(Delete("a"))
    assert len(contents(box.out)) == 2


def test_a_stalled_card_holds_up_only_the_client_that_writes(unit):
    box = unit().switch_on()
    folder = make_recording(box.out, "a")
    box.card = "stalled"
    saving = box.ask_later(Note("a", "x"))
    box.until(lambda: list(folder.glob(".part*")))
    assert (box.ask(Status())["state"], saving.done()) == ("idle", False)
    box.card = None
    assert saving.result(60) == {"note": "x"}
