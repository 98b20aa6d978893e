"""Faults during a run: the supervisor does what it can, says so, and goes on when it can."""

import csv
import os
import shutil
import time

import numpy as np
import pytest

from appliance.cli.control import _describe
from appliance.config.protocol import SHIPPED
from appliance.errors import InputError, RunError
from appliance.runtime import aligner, mounts, recorder
from appliance.runtime.control.requests import Live, Start
from appliance.runtime.service.lights import Light
from appliance.runtime.supervisor import controls, opening, slot
from appliance.sources.simulated import Simulated
from tests.runtime.box import EEG_UV, RATE, START
from tests.signals import configure, read_bdf


def texts(folder):
    return [text for *_, text in read_bdf(folder)[1]]


def test_a_failed_run_goes_on_in_a_new_folder_that_points_to_the_old_one(unit):
    box = unit().switch_on()
    first = box.start("record", duration_s=1000)["folder"]
    box.signal = "dead"
    box.until(lambda: "fault" in box.cues and box.status()["state"] == "fault")
    assert (box.status()["problems"], box.light()) == ({"run": "The wire fell off."}, Light.FAULT)
    box.until(lambda: box.supervisor.slots[0].is_active)  # This try fails too, before it has a sample.
    box.until(lambda: box.status()["state"] == "fault")
    box.signal = None
    status = box.sampling()
    old, new = box.manifest(first), box.manifest(status["folder"])
    assert (len(box.manifests()), old["ended_by"], new["continues"]) == (2, "The wire fell off.", first.name)
    assert status["duration_s"] == pytest.approx(1000 - old["samples"] / RATE)
    assert (status["problems"], box.light()) == ({"run": "Earlier: The wire fell off."}, Light.RECORDING)


def test_a_start_on_dead_hardware_says_so_and_keeps_trying(unit):
    box = unit().switch_on()
    box.signal = "dead"
    with pytest.raises(RunError, match=r"The wire fell off\. Pineal keeps trying"):
        box.start("record")
    box.signal = None
    assert box.sampling()["recording"]


def test_a_run_that_reaches_its_duration_leaves_the_unit_idle(unit):
    box = unit().switch_on()
    box.ask(Start("record", duration_s=0.3))
    box.until(lambda: box.status()["state"] == "idle" and box.supervisor.is_settled)
    assert [each["samples"] for each in box.manifests().values()] == [75]
    assert not (box.state / "job.json").exists()


def test_a_base_records_a_wearable_once_for_each_timed_start(base):
    box = base()
    box.switch_on().stop()
    box.send()
    for count in (1, 2):
        box.ask(Start("record", duration_s=2))
        box.until(lambda count=count: len(box.manifests()) == count and not box.supervisor.slots[0].is_active)
        until_s = time.monotonic() + 0.2
        box.until(lambda until_s=until_s: time.monotonic() > until_s)
    assert [each["samples"] for each in box.manifests().values()] == [2 * RATE] * 2


def test_a_hung_loop_stops_the_watchdog_and_the_claim_to_record(unit, monkeypatch):
    box = unit().switch_on()
    box.start("record")
    assert not box.supervisor.slots[0].is_hung
    monkeypatch.setattr(slot, "SILENT_LOOP_S", 0.3)
    monkeypatch.setattr("appliance.runtime.session.STALLED_S", 0.2)
    box.signal = "hung"
    box.until(lambda: box.supervisor.slots[0].is_hung)
    assert (box.light(), box.status()["recording"]) == (Light.FAULT, False)


def test_a_bug_while_a_run_is_set_up_is_retried_and_does_not_end_the_service(either, monkeypatch):
    box = either("unit.boot_mode=sleep")
    box.send()
    with monkeypatch.context() as patch:
        patch.setattr(opening, "Session", lambda *_, **__: 1 / 0)
        box.switch_on().until(box.problems)
    assert "ZeroDivisionError" in box.problems()["wearable 1" if box.is_base else "run"]
    assert box.sampling()["recording"]


def test_the_live_trace_is_the_recorded_eeg_with_no_sample_twice(unit, monkeypatch):
    source = Simulated(configure("simulation.rate_hz=1000"))
    monkeypatch.setattr("tests.runtime.box._Converter", lambda box: source)
    box, traces = unit().switch_on(), []
    folder = box.start("record")["folder"]
    while sum(len(trace["eeg"][0]) for trace in traces) < 200:
        traces.append(box.ask(Live(traces[-1]["end"] if traces else None))["trace"])
    box.stop()
    assert [trace["start"] for trace in traces[1:]] == [trace["end"] for trace in traces[:-1]]
    recorded_uv = read_bdf(folder)[0]["EEG Oz"].reshape(-1, 4).mean(axis=1)
    assert [uv for trace in traces for uv in trace["eeg"][0]] == pytest.approx(
        recorded_uv[traces[0]["start"] : traces[-1]["end"]], abs=0.02
    )


def test_a_training_records_again_after_a_card_error_without_starting_over(either):
    box = either().switch_on()
    first = box.start("feedback")["folder"]
    box.until(lambda: box.status()["phase"] == "training")
    session, box.card = box.supervisor.session, "full"
    box.until(lambda: "card is full" in box.problems().get("card", ""))
    assert (box.status()["recording"], box.light()) == (False, Light.CARD)
    with pytest.raises(RunError, match=r"not recorded.*card is full"):
        box.mark("lost")
    box.sampling(box.status()["elapsed_s"] + 2)  # A base's samples lag its markers, and might yet take it.
    box.card = None
    box.until(lambda: box.status()["recording"])
    second = box.sampling(box.status()["elapsed_s"] + 3)["folder"]
    marked_s = box.mark("kept")["time_s"]
    assert box.supervisor.session is session
    box.stop()

    manifest, (signals, annotations) = box.manifest(second), read_bdf(second)
    count, start = manifest["samples"], manifest["first_sample"]
    assert (manifest["continues"], manifest["state"]) == (first.name, "complete")
    assert start > 2 * RATE
    start_uv = start + manifest["source"].get("first_sample", 0)
    sent_uv = EEG_UV.take(np.arange(start_uv, start_uv + count), mode="wrap")
    assert signals["RAW Oz"][:count] == pytest.approx(sent_uv, abs=1e-3)
    assert signals["Reward"].any()
    marks = {
        text: onset for onset, _, text in annotations if text in ("baseline", "training", "kept", "lost")
    }
    assert marks == {"training": 0, "kept": pytest.approx(marked_s)}
    rows = list(csv.reader((second / "bands.csv").read_text().splitlines()))[1:]
    assert [row[0] for row in rows] == [str(n + 1) for n in range(count // RATE)]
    assert "card" in [each["kind"] for each in manifest["problems"]]


def test_a_nights_card_error_stays_after_it_and_after_a_power_off_until_it_is_seen(either):
    box = either().switch_on()
    box.start("sleep")
    box.sampling(16)
    box.card = "full"
    box.until(lambda: "card" in box.problems())
    assert (box.status()["phase"], box.light()) == ("not recording", "dark")
    box.card = None
    box.until(lambda: not box.problems())
    box.stop()
    assert box.light() is Light.CARD
    box.terminate()
    status = box.power_cycle().status()
    assert ("card" in status["past_problems"], "card is full" in status["problems"]["card"]) == (True, True)
    assert box.dismiss()["problems"] == {}
    box.terminate()
    assert box.switch_on().status()["problems"] == {}


def test_pressing_start_clears_what_the_led_has_shown_and_a_timer_does_not(unit):
    box = unit().switch_on()
    box.start("record")
    box.signal = "dead"
    box.until(box.problems)
    box.stop()
    box.signal = None
    assert box.start("record")["past_problems"] == ["run"]
    box.stop()
    box.press(START)
    assert box.sampling()["problems"] == {}


def test_a_card_that_stalls_as_a_run_opens_is_a_problem(unit, monkeypatch):
    box = unit().switch_on()
    monkeypatch.setattr(slot, "SLOW_START_S", 0.1)
    monkeypatch.setattr(controls, "START_WAIT_S", 1)
    box.card = "stalled"
    with pytest.raises(RunError, match="card may have stalled"):
        box.start("sleep")
    assert box.light() is Light.CARD
    box.card = None
    assert box.sampling()["recording"]


def test_a_problem_is_in_the_folder_long_before_the_run_ends(either, monkeypatch):
    monkeypatch.setattr(recorder, "NEWS_EVERY_S", 0)
    monkeypatch.setattr(recorder, "DESCRIBE_EVERY_S", 1e9)
    box = either().switch_on()
    folder = box.start("record")["folder"]
    box.signal = "lossy"
    box.until(lambda: "samples" in [each["kind"] for each in box.manifest(folder)["problems"]])


def test_a_folder_that_is_deleted_is_noticed_and_replaced(either):
    box = either().switch_on()
    first = box.start("sleep")["folder"]
    box.until((first / "recording.bdf").exists)  # The writer may lag the loop.
    shutil.rmtree(first)
    box.until(lambda: box.status()["folder"] != first or "card" in box.status()["past_problems"])
    box.until(lambda: box.status()["recording"])
    assert "moved or deleted" in box.status()["problems"]["card"]
    assert box.manifest(box.stop()["folder"])["state"] == "complete"


def test_a_bug_in_the_recorder_leaves_the_true_state_and_a_new_folder(either, monkeypatch):
    box = either().switch_on()
    first = box.start("record")["folder"]
    signal = first / "recording.bdf"
    box.until(lambda: signal.exists() and signal.stat().st_size > 8000)  # The writer may lag the loop.
    with monkeypatch.context() as patch:
        patch.setattr(aligner.RecordingAligner, "add", lambda *_: 1 / 0)
        box.until(lambda: box.manifest(first)["state"] != "recording")
    assert (box.manifest(first)["state"], "ZeroDivisionError" in box.manifest(first)["error"]) == (
        "failed",
        True,
    )
    assert len(read_bdf(first)[0]["RAW Oz"]) >= RATE
    box.sampling(box.status()["elapsed_s"] + 2)
    box.until(lambda: box.status()["recording"])
    assert box.status()["folder"] != first


def test_with_the_stick_away_a_night_records_on_the_card_and_says_so(either):
    box = either()
    box.unplug_stick()
    assert str(box.spare) in box.switch_on().status()["problems"]["folder"]
    status = box.start("sleep")
    assert (status["recording"], status["folder"].parent, status["recordings"]) == (
        True,
        box.spare,
        box.spare,
    )
    box.plug_stick()
    assert box.sampling(3)["folder"] == status["folder"]
    box.stop()
    assert [each["kind"] for each in box.manifest(status["folder"])["problems"]] == ["folder"]
    assert str(box.spare) in box.status()["problems"]["folder"]
    assert box.start("sleep")["folder"].parent == box.out


def test_a_night_whose_stick_is_pulled_goes_on_on_the_card(either):
    box = either().switch_on()
    first = box.start("sleep")["folder"]
    box.unplug_stick()
    box.until(lambda: box.status()["folder"].parent == box.spare and box.status()["recording"])
    assert box.manifest(box.stop()["folder"])["continues"] == first.name


def test_feedback_whose_protocol_is_not_there_yet_records_until_it_comes(either, tmp_path):
    protocol = tmp_path / "mine.toml"
    box = either(f"feedback.protocol={protocol}", "unit.boot_mode=feedback")
    box.send()
    first = box.switch_on().sampling()
    assert (first["mode"], first["recording"], box.light()) == ("record", True, Light.CONFIG)
    assert "mine.toml" in first["problems"]["protocol"]
    shutil.copy(SHIPPED / "smr.toml", protocol)
    box.until(lambda: box.status()["mode"] == "feedback" and box.status()["recording"])
    assert (box.problems(), box.manifest(box.status()["folder"])["continues"]) == ({}, first["folder"].name)


def test_an_unplugged_serial_adapter_costs_no_recording_and_is_used_when_it_comes(either, tmp_path):
    port, (master, slave) = tmp_path / "adapter", os.openpty()
    port.symlink_to(tmp_path / "tty")
    box = either(f"serial.port={port}").switch_on()
    status = box.start("record")
    assert (status["recording"], "not there" in status["problems"]["serial"]) == (True, True)
    assert box.light() is Light.OUTPUT
    (tmp_path / "tty").symlink_to(os.ttyname(slave))
    box.until(lambda: not box.problems())
    assert b"\xa5\x5a\x02" in os.read(master, 1000)
    box.stop()
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize(
    ("setting", "kind"), [("serial.port=/dev/null", "serial"), ("audio.device=/no/a.wav", "sound")]
)
def test_an_output_that_cannot_be_opened_costs_the_service_no_recording(either, setting, kind):
    status = either(setting).switch_on().start("feedback")
    assert (status["recording"], list(status["problems"])) == (True, [kind])


def test_a_recording_in_memory_is_announced_but_not_a_kiosks(either, monkeypatch, tmp_path):
    box = either().switch_on()
    (tmp_path / "mounts").write_text(f"/dev/root / ext4 rw 0 0\ntmpfs {box.root} tmpfs rw 0 0\n")
    monkeypatch.setattr(mounts, "MOUNTED", tmp_path / "mounts")
    assert "memory" not in box.start("kiosk")["problems"]
    assert "power-off erases" in box.start("record")["problems"]["memory"]


def test_a_protocol_is_checked_at_the_true_rate(unit, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.runtime.box._Converter", lambda box: Simulated(box.supervisor.config))
    protocol = tmp_path / "fast.toml"
    protocol.write_text("[[reward]]\nband_hz = [130, 160]\n")
    box = unit("simulation.rate_hz=1000").switch_on()
    assert box.start("feedback", str(protocol))["phase"] == "baseline"
    box.terminate()
    protocol.write_text("[[reward]]\nband_hz = [55, 70]\n")
    box.settings.append("simulation.rate_hz=100")
    with pytest.raises(InputError, match="end by 45 Hz"):
        box.switch_on().ask(Start("feedback", str(protocol)))


def test_a_base_checks_a_protocol_at_its_wearables_rate(base, tmp_path):
    protocol = tmp_path / "fast.toml"
    protocol.write_text("[[reward]]\nband_hz = [130, 160]\n")
    box = base().switch_on()
    box.ask(Start("feedback", str(protocol)))
    box.send()
    with pytest.raises(InputError, match=r"end by 112\.5 Hz"):
        box.ask(Start("feedback", str(protocol)))


def test_a_base_marks_tones_only_for_the_wearable_that_hears_them(base, tmp_path):
    box = base(f"audio.device={tmp_path / 'tones.wav'}", "radio.follow=1", "run.mode=oddball")
    box.send(1)
    box.send(2)
    box.switch_on().until(lambda: sum(each.elapsed_s > 10 for each in box.supervisor.sessions.values()) == 2)
    heard, unheard = (each["folder"] for each in box.status()["wearables"])
    box.stop()
    assert ("standard" in texts(heard), "standard" in texts(unheard)) == (True, False)


def test_with_no_sound_no_tone_is_marked(either):
    box = either().switch_on()
    folder = box.start("oddball")["folder"]
    box.sampling(10)
    box.stop()
    assert not {"standard", "rare"} & set(texts(folder))


def test_a_base_keeps_nothing_of_a_kiosks_eeg(base):
    box = base("run.mode=oddball")
    box.send(keep=False)
    status = box.switch_on().sampling(5)
    assert not status["recording"]
    box.stop()
    folder = status["folder"]
    assert (box.manifest(folder)["samples"], box.manifest(folder)["oddball"]) == (0, None)
    assert (list(folder.glob("*.bdf*")), len((folder / "bands.csv").read_text().splitlines())) == ([], 1)


def test_a_base_whose_followed_wearable_ends_says_what_it_waits_for(base):
    box = base("run.mode=record")
    box.send(1)
    box.send(2)
    assert box.switch_on().sampling()["waiting"] is None
    box.until(lambda: len(box.supervisor.sessions) == 2)
    for number, words in ((1, "waiting, while other wearables run"), (2, "waiting for a wearable")):
        box.end_sending(number)
        box.until(lambda number=number: number not in box.supervisor.sessions)
        assert _describe(box.status()).splitlines()[0] == f"State    {words}"


def test_a_power_cut_while_a_wearable_is_silent_loses_neither_a_marker_nor_the_problem(base, monkeypatch):
    monkeypatch.setattr(recorder, "NEWS_EVERY_S", 0.01)
    box = base().switch_on()
    folder = box.start("record")["folder"]
    box.until((folder / "recording.bdf").exists)
    box.signal = "dead"
    box.until(lambda: "source" in [problem["kind"] for problem in box.manifest(folder)["problems"]])
    box.mark("left the room")
    box.until(lambda: b"left the room" in (folder / "recording.bdf").read_bytes())
    box.kill()
    box.signal = None
    box.power_cycle()
    assert texts(folder).count("left the room") == 1
