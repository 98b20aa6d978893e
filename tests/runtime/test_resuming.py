"""What goes on after a crash, a power cut or a restart, and what does not."""

import json
import os
import shutil
import time

import pytest

from appliance.errors import RunError
from appliance.runtime import recorder
from appliance.runtime.control.requests import Pause, Resume, Stop
from appliance.runtime.service import panel
from appliance.runtime.service.lights import Light
from appliance.runtime.supervisor import controls
from tests.runtime.box import RATE, START

NIGHT_S = 8 * 3600


def night(box, seconds=3):
    box.switch_on().start("sleep", duration_s=NIGHT_S)
    return box.sampling(seconds)


def is_resting(box):
    """As after any boot: a base receives in its config's mode, and a unit is idle."""
    if not box.is_base:
        return box.status()["state"] == "idle"
    status = box.sampling()
    return (status["mode"], box.manifest(status["folder"])["continues"]) == ("feedback", None)


def test_after_a_kill_the_night_goes_on_dark_and_silent_for_the_time_left(either):
    box = either()
    first = night(box)["folder"]
    signal, stored_s = first / "recording.bdf", box.supervisor.job.progress(int(box.is_base)).done_s
    box.until(lambda: signal.exists() and int(signal.read_bytes()[236:244]) > stored_s)  # The writer may lag.
    box.kill()
    status = box.switch_on().sampling()
    old, new = box.manifest(first), box.manifest(status["folder"])
    assert (status["mode"], old["state"], new["continues"]) == ("sleep", "recovered", first.name)
    assert status["duration_s"] == pytest.approx(NIGHT_S - old["samples"] / RATE, abs=0.5)
    assert (box.cues, box.light_at_boot, box.light()) == ([], (), "dark")
    box.stop()
    assert "cut by a crash" in box.status()["problems"]["resumed"]


def test_a_restart_of_the_service_does_not_end_a_night(either):
    box = either()
    first = night(box)["folder"]
    box.terminate()
    status = box.switch_on().sampling()
    assert (box.manifest(first)["state"], box.manifest(status["folder"])["continues"]) == (
        "complete",
        first.name,
    )
    assert (status["mode"], status["problems"], box.cues) == ("sleep", {}, [])


def test_a_stop_of_the_service_or_a_shutdown_ends_it(either):
    box = either()
    night(box)
    box.terminate()
    shutil.rmtree(box.runtime)
    assert is_resting(box.switch_on())


def test_a_restart_ends_a_training(unit):
    box = unit().switch_on()
    box.start("feedback")
    box.terminate()
    assert is_resting(box.switch_on())


def test_a_job_that_the_config_began_gives_way_to_a_new_config(either):
    box = either("run.mode=record", "unit.boot_mode=record")
    box.send()
    box.switch_on().sampling()
    box.terminate()
    box.settings += ["run.mode=sleep", "unit.boot_mode=sleep"]
    assert box.switch_on().sampling()["mode"] == "sleep"


def test_the_next_evening_does_not_resume_the_night_where_a_clock_can_tell(either):
    box = either()
    first = night(box)["folder"]
    box.kill()
    assert is_resting(box.power_cycle(clock_ahead_s=16 * 3600))
    assert box.manifest(first)["state"] == "recovered"
    assert "too late" in box.status()["problems"]["resumed"]


def test_a_clock_that_was_set_only_after_the_power_cut_cannot_end_the_night(either):
    box = either()
    first = night(box)["folder"]
    box.kill()
    box.synchronised = True
    status = box.power_cycle(clock_ahead_s=30 * 86_400).sampling()
    assert box.manifest(status["folder"])["continues"] == first.name


def test_after_a_cold_boot_the_led_shows_contact_and_start_begins_a_new_night(either):
    box = either()
    first = night(box)["folder"]
    box.kill()
    box.signal = "flat"
    resumed = box.power_cycle().sampling(20)["folder"]
    assert box.manifest(resumed)["continues"] == first.name
    box.until(lambda: box.light() is Light.CONTACT)
    assert box.cues == []
    box.press(START)
    status = box.sampling()
    assert (status["mode"], box.manifest(status["folder"])["continues"]) == ("sleep", None)
    assert (status["folder"] != resumed, box.cues[0]) == (True, "start")
    box.press(START)
    box.until(lambda: box.status()["state"] == "idle")


def test_later_in_a_night_that_a_power_cut_split_it_is_dark_and_start_stops_it(unit, monkeypatch):
    monkeypatch.setattr(panel, "AFTER_POWER_CUT_S", 0)
    box = unit()
    night(box)
    box.kill()
    box.power_cycle().sampling()
    assert box.light() == "dark"
    box.press(START)
    box.until(lambda: box.status()["state"] == "idle")


@pytest.mark.parametrize("synchronised", [False, True])
def test_a_night_that_may_be_the_next_one_gets_its_whole_time(unit, synchronised):
    box = unit("unit.boot_mode=sleep", "run.duration_s=1000")
    box.synchronised = synchronised
    first = box.switch_on().sampling(10)["folder"]
    box.kill()
    left_s = box.power_cycle().sampling()["duration_s"]
    assert left_s == pytest.approx(1000 - synchronised * box.manifest(first)["samples"] / RATE, abs=0.5)


def test_a_kiosk_that_is_switched_off_at_the_wall_has_no_problem(unit):
    box = unit("unit.boot_mode=kiosk")
    box.switch_on().sampling()
    box.kill()
    assert (box.power_cycle().sampling()["problems"], box.cues) == ({}, ["start"])


def test_a_base_whose_wearable_was_once_cut_off_starts_with_no_new_problem(base):
    box = base("run.mode=record")
    box.send()
    box.switch_on().sampling()
    box.end_sending(cleanly=False)
    box.until(lambda: not box.supervisor.sessions and box.supervisor.is_settled)
    box.dismiss()
    box.until(lambda: box.supervisor.is_settled)
    box.kill()
    assert box.switch_on().status()["problems"] == {}
    box.send()
    assert box.manifest(box.sampling()["folder"])["continues"] is None


def test_a_field_recording_resumes_after_any_break(unit):
    box = unit().switch_on()
    first = box.start("record")["folder"]
    box.kill()
    status = box.power_cycle(clock_ahead_s=3 * 86_400).sampling()
    assert box.manifest(status["folder"])["continues"] == first.name


@pytest.mark.parametrize(("age_s", "state"), [(60, "starting"), (16 * 3600, "idle")])
def test_a_job_of_the_first_release_expires_by_the_time_of_its_file(unit, age_s, state):
    box = unit()
    box.state.mkdir()
    job = {"format": 1, "mode": "sleep", "protocol": "mine.toml", "duration_s": None, "folder": None}
    (box.state / "job.json").write_text(json.dumps(job))
    os.utime(box.state / "job.json", (time.time() - age_s,) * 2)
    assert (box.switch_on().status()["state"] == "idle") == (state == "idle")
    if state != "idle":
        assert box.sampling()["problems"] == {}


@pytest.mark.parametrize("content", [b"", b"{", b"[" * 9999, b'{"mode": "yoga", "protocol": ""}', b"\xff"])
def test_a_stored_file_that_cannot_be_read_leaves_the_unit_ready(unit, content):
    box = unit()
    box.state.mkdir()
    for name in ("job.json", "problems.json"):
        (box.state / name).write_bytes(content)
    assert is_resting(box.switch_on())
    assert box.start("record")["recording"]


def test_a_stop_during_a_card_stall_keeps_the_supervisor_turning_and_saves_the_queue(either, monkeypatch):
    monkeypatch.setattr(recorder, "STALLED_S", 0.1)
    box = either()
    folder = night(box)["folder"]
    box.card = "stalled"
    box.until(lambda: "stalled" in box.problems().get("card", ""))
    sampled_s = box.status()["elapsed_s"]
    reply = box.ask_later(Stop())
    box.until(lambda: box.status()["state"] == "stopping")
    assert not reply.done()
    assert not any(slot.is_hung for slot in box.supervisor.slots)
    box.card = None
    box.until(reply.done)
    manifest = box.manifest(reply.result()["folder"])
    assert (reply.result()["folder"], manifest["state"], manifest["losses"]["gaps"]) == (
        folder,
        "complete",
        0,
    )
    assert manifest["samples"] >= sampled_s * RATE


def test_a_stop_holds_though_the_process_dies_before_the_card_has_heard_of_it(either, monkeypatch):
    monkeypatch.setattr(controls, "STOP_WAIT_S", 0)
    box = either()
    night(box)
    stored = (box.state / "job.json").read_bytes()
    box.card = "stalled"
    with pytest.raises(RunError, match="Do not switch off"):
        box.stop()
    box.kill()
    (box.state / "job.json").write_bytes(stored)
    assert is_resting(box.switch_on())


def test_a_crash_resumes_though_the_card_was_too_full_to_store_the_job(unit):
    box = unit().switch_on()
    box.card = "full"
    with pytest.raises(RunError, match="card is full"):
        box.start("sleep")
    box.until(lambda: "job" in box.problems())
    box.kill()
    box.card = None
    assert box.switch_on().sampling()["mode"] == "sleep"


@pytest.mark.parametrize("cleanly", [True, False])
def test_a_base_links_a_wearables_next_run_only_if_the_last_was_cut_off(base, cleanly):
    box = base()
    first = night(box)["folder"]
    box.end_sending(cleanly=cleanly)
    box.until(lambda: not box.supervisor.sessions)
    assert bool(box.status()["problems"]) != cleanly
    box.send()
    status = box.sampling()
    assert box.manifest(status["folder"])["continues"] == (None if cleanly else first.name)
    assert status["duration_s"] == NIGHT_S


def test_a_base_resumes_each_wearables_own_night(base):
    box = base()
    box.send(1)
    box.send(2)
    night(box)

    def folders():
        found = [each["folder"] for each in box.status()["wearables"]]
        return all(found) and all(each.latest for each in box.supervisor.sessions.values()) and found

    before = box.until(folders)
    box.sampling(box.status()["elapsed_s"] + 1)
    box.kill()
    after = box.switch_on().until(folders)
    assert [box.manifest(folder)["continues"] for folder in after] == [folder.name for folder in before]


def test_a_run_that_was_paused_comes_back_paused_and_can_go_on(either):
    box = either().switch_on()
    box.start("feedback")
    box.ask(Pause())
    box.sampling()
    box.kill()
    assert box.switch_on().sampling()["phase"] == "paused"
    assert box.ask(Resume())["phase"] == "baseline"
    box.until(lambda: box.status()["phase"] == "training" and box.supervisor.is_settled)
    box.kill()
    assert box.switch_on().sampling()["phase"] != "paused"


def test_a_pause_outlasts_a_fault_but_not_the_wall_switch_of_a_unit_that_starts_by_itself(unit):
    box = unit("unit.boot_mode=feedback")
    box.switch_on().sampling()
    box.ask(Pause())
    box.signal = "dead"
    box.until(lambda: box.status()["state"] == "fault")
    box.signal = None
    assert box.sampling()["phase"] == "paused"
    box.kill()
    assert box.power_cycle().sampling()["phase"] != "paused"


def test_only_the_folder_that_follows_a_crash_tells_of_it(either):
    box = either()
    night(box)
    box.kill()
    second = box.switch_on().sampling()["folder"]
    box.terminate()
    third = box.switch_on().sampling()["folder"]
    box.stop()
    text = "The sleep run was cut by a crash. It went on in a new folder."
    assert box.manifest(second)["problems"] == [{"kind": "resumed", "text": text, "start_s": 0, "end_s": 0}]
    assert box.manifest(third)["problems"] == []


def test_a_folder_of_recordings_that_cannot_be_searched_does_not_stop_the_boot(unit):
    """Too long a name stands in for a failing stick or another user's, which would not keep root out."""
    box = unit(f"run.out=/{'x' * 300}/recordings").switch_on()
    assert box.start("sleep", cues="sham")["folder"].parent == box.spare
