"""A base and a wearable as two real processes, which share the simulated air."""

import contextlib
import os
import subprocess
import time
from pathlib import Path

import edfio
import pytest
from numpy.testing import assert_array_equal

from appliance.errors import RunError
from appliance.runtime.control.client import ask
from tests.command import PINEAL, pineal, pineal_json

WEARABLE = ["--source", "ads1299", "--set", "ads1299.channels=O1,O2", "--set", "radio.enabled=true"]


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@contextlib.contextmanager
def running(out, *arguments):
    settings = ["--set", f"run.out={out}", "--set", "audio.device=none", "--set", "simulation.radio_loss=0.1"]
    command = [*PINEAL, *map(str, arguments), "--simulate-hardware", *settings]
    # As on two machines, each has its own state, and they share the key.
    key = Path(os.environ["XDG_STATE_HOME"], "pineal/radio.key")
    command += ["--set", f"radio.key_file={key}"]
    env = os.environ | {"STATE_DIRECTORY": str(out.with_suffix(".state"))}
    if out.name != "base":
        env["RUNTIME_DIRECTORY"] = str(out.with_suffix(".run"))
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=env
    ) as process:
        try:
            yield
        finally:
            process.terminate()
            errors = process.communicate(timeout=120)[1]
            print(errors)
    assert process.returncode == 0
    assert "Traceback" not in errors


def wait_for(condition, socket=None):
    deadline_s = time.monotonic() + 180
    while time.monotonic() < deadline_s:
        with contextlib.suppress(RunError):
            if condition(status := ask(socket, "status")):
                return status
        time.sleep(0.2)
    pytest.fail("It never happened")


def recordings(folder):
    return [edfio.read_bdf(path) for path in sorted(folder.glob("*/recording.bdf"))]


def length_s(recording):
    """Without the padding, of which there is more where a busy machine's many gaps need room for marks."""
    return min(
        (a.onset for a in recording.annotations if a.text == "BAD_padding"), default=recording.duration
    )


@pytest.mark.parametrize(
    ("base", "wearable"),
    [(["receive"], ["run"]), (["serve", "--source", "radio"], ["serve", "--set", "unit.boot_mode=record"])],
    ids=["by hand", "as services"],
)
def test_a_base_records_and_controls_a_wearable(tmp_path, own_sockets, base, wearable):
    pineal("pair")
    socket = str(own_sockets / "wearable.sock")
    with running(tmp_path / "base", *base):
        wait_for(lambda status: status["wearables"] == [])
        with running(tmp_path / "worn", *wearable, *WEARABLE, "--set", f"control.socket={socket}"):
            first = wait_for(lambda status: status.get("elapsed_s", 0) > 1)
            ask(socket, "mark", text="Augen zu")
            assert "Wearable 1: sending, 2 × 250 Hz, gain 24" in pineal("radio", "who").stdout
            assert "1, 2, 4" in pineal("radio", "set", 1, "--gain", 5, status=2).stderr
            assert pineal_json("radio", "move", 20)["channel"] == 20
            pineal("radio", "set", 1, "--gain", 12)
            wait_for(
                lambda status: status.get("folder") != first["folder"] and status.get("elapsed_s", 0) > 1
            )
            pineal("radio", "stop", 1)
            wait_for(lambda status: status["wearables"][0]["state"] == "idle" and "folder" not in status)
    worn, based = recordings(tmp_path / "worn"), recordings(tmp_path / "base")
    assert [each.get_signal("RAW O1").physical_max for each in based] == [187_500, 375_000]
    for ours, theirs in zip(based, worn, strict=True):
        (length,) = {round(250 * length_s(each)) for each in (ours, theirs)}
        for label in ("RAW O1", "RAW O2"):
            assert_array_equal(
                ours.get_signal(label).digital[:length], theirs.get_signal(label).digital[:length]
            )
    marks = [[a for a in each[0].annotations if a.text == "Augen zu"] for each in (worn, based)]
    assert marks[0] == marks[1] != []


def test_a_wearable_by_hand_waits_for_the_next_start_and_keeps_each_runs_sound(tmp_path, own_sockets):
    pineal("pair")
    socket = str(own_sockets / "wearable.sock")
    settings = ["--set", "radio.enabled=true", "--set", f"control.socket={socket}"]
    with running(tmp_path / "base", "receive"):
        wait_for(lambda status: status["wearables"] == [])
        with running(tmp_path / "worn", "run", *settings, "--audio", tmp_path / "a.wav"):
            wait_for(lambda status: status.get("elapsed_s", 0) > 0.5)
            pineal("radio", "stop", 1)
            assert ask(socket, "status")["state"] == "idle"
            pineal("radio", "start", 1)
            assert ask(socket, "status")["recording"]
    assert sorted(path.name for path in tmp_path.glob("*.wav")) == ["a-2.wav", "a.wav"]


def test_services_with_no_key_yet_record_say_so_and_link_up_when_it_comes(tmp_path, own_sockets):
    socket = str(own_sockets / "wearable.sock")
    wearable = ["serve", "--set", "unit.boot_mode=sleep", *WEARABLE, "--set", f"control.socket={socket}"]
    with running(tmp_path / "base", "serve", "--source", "radio"), running(tmp_path / "worn", *wearable):
        wait_for(lambda status: "pineal pair" in status["problems"].get("radio", ""))
        wait_for(lambda status: status["recording"] and "pineal pair" in status["problems"]["radio"], socket)
        pineal("pair")
        wait_for(lambda status: status["recording"])


def test_what_cannot_work_is_refused_before_anything_is_recorded(tmp_path):
    wearable = ["run", "--simulate-hardware", "--set", "radio.enabled=true", "--out", tmp_path / "out"]
    assert "pineal pair" in pineal(*wearable, status=2).stderr
    pineal("pair")
    assert "--fast" in pineal(*wearable, "--fast", status=2).stderr
    too_much = ["--source", "ads1299", "--set", "ads1299.rate_hz=1000"]
    assert "need 1000 radio frames a second" in pineal(*wearable, *too_much, status=2).stderr
    assert not (tmp_path / "out").exists()
