import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import edfio
import numpy as np
import pytest

from appliance.config.load import load_config
from appliance.errors import InputError, RunError
from appliance.runtime import parts
from appliance.runtime import session as session_module
from appliance.sources import cyton, headset
from drivers.sim.cyton import CytonModel
from tests.command import folder_of, pineal
from tests.link.test_brainflow import CLIENT
from tests.sources.headsets import back_after_gap, length, opened, read


def ramps(first, count):
    """Conversion n of input c is n + 1000 c µV."""
    return 1e-6 * (np.arange(first, first + count) + 1000.0 * np.arange(8)[:, None])


@pytest.fixture
def plug(monkeypatch):
    monkeypatch.setattr(headset, "RETRY_S", 0.1)
    with contextlib.ExitStack() as stack:
        yield lambda inputs=ramps, **options: stack.enter_context(
            contextlib.closing(CytonModel(inputs, **options))
        )


def test_brainflow_and_pineal_read_the_same_microvolts(plug, tmp_path):
    volts = np.random.default_rng(0).uniform(-0.1875, 0.1875, (8, 100_000))
    volts[:, :5] = np.array([-1, -1e-7, 0, 1e-7, 1]) * 0.22
    ours, theirs = (plug(lambda first, count: volts[:, first : first + count]) for _ in range(2))
    with subprocess.Popen([sys.executable, "-c", CLIENT, theirs.port], stdout=subprocess.PIPE) as client:
        run = pineal("run", f"--source=cyton:{ours.port}", "--mode=record", "--duration=2", "--out", tmp_path)
        theirs_uv = np.array(json.loads(client.communicate(timeout=120)[0]))[1:, :300]
    signals = edfio.read_bdf(folder_of(run.stdout) / "recording.bdf").signals
    ours_uv = np.array([each.data[:300] for each in signals if each.label.startswith("RAW")])
    assert ours_uv == pytest.approx(theirs_uv, abs=0.03)  # The BDF's header rounds the range by a step.
    assert not ours.is_streaming


def test_gain_channels_and_a_daisy_are_set_and_losses_are_gaps_of_their_length(plug):
    board = plug(burst=15, has_daisy=True)
    board.lost = {*range(100, 103), *range(150, 406)}
    source = opened(f"cyton:{board.port}", "cyton.gain=8", "cyton.channels=O1,O2,Cz", "input.channels=cz,1")
    samples_uv, problems = read(source, length(600))
    assert [channel.name for channel in source.channels] == ["Cz", "O1"]
    assert (board.gains[:3], board.powered) == ([8, 24, 8], [True, False, True] + [False] * 5)
    wanted_uv = 1e6 * ramps(0, 600)[[2, 0]]
    wanted_uv[:, sorted(board.lost)] = np.nan
    assert samples_uv[:, :600] == pytest.approx(wanted_uv, abs=0.04, nan_ok=True)
    assert not problems


def test_a_board_that_is_switched_off_and_on_comes_back_in_its_place(plug):
    board = plug()
    source = opened(f"cyton:{board.port}")

    def switch(end):
        if "finds no Cyton" in (source.problem or ""):
            board.is_on = True
        elif end >= 100 and not source.figures()["failures"]:
            board.is_on = False

    samples_uv, problems = read(source, back_after_gap(700), switch)
    assert ["sends no samples" in problems[0], "Set its switch to PC" in problems[1]] == [True, True]
    assert np.nanmax(np.abs(samples_uv[0] - np.arange(samples_uv.shape[1]))) < 3.5
    assert (source.problem, source.figures()["failures"]) == (None, 1)


def test_a_dongle_that_is_pulled_out_is_found_again(plug, tmp_path):
    boards, port = [plug()], tmp_path / "dongle"
    port.symlink_to(boards[0].port)
    source = opened(f"cyton:{port}")

    def pull(end):
        if end > 50 and len(boards) == 1:
            boards.append(plug())
            port.unlink()
            boards[0].close()
        if end > 120 and not port.exists():
            port.symlink_to(boards[1].port)

    samples_uv, problems = read(source, back_after_gap(250), pull)
    assert all("There is no Cyton dongle" in problem for problem in problems)
    away = (boards[1].began_s - boards[0].began_s) * 250
    assert samples_uv.shape[1] - 1 - samples_uv[0, -1] == pytest.approx(away, abs=3.5)


def test_long_bursts_are_told_of_and_the_reward_is_held_between_them(plug, tmp_path, monkeypatch, caplog):
    played_s = []

    class Speaker(parts.Silence):
        def play(self, reward):
            played_s.append(time.monotonic())

    monkeypatch.setattr(session_module, "Speaker", Speaker)
    monkeypatch.setattr(parts, "open_sound", lambda *_: Speaker())
    name = f"cyton:{plug(burst=175).port}"
    config = load_config(options={"run.source": name, "run.out": str(tmp_path), "run.duration_s": 4.9})
    session = session_module.Session(config, opened(name))
    session.run(threading.Event())
    assert "Samples come in bursts of 0.7 s" in caplog.text
    assert sum(at_s > played_s[-1] - 2.1 for at_s in played_s) >= 10  # The bursts alone would make 4.
    assert json.loads((session.recorder.folder / "recording.json").read_text())["losses"]["gaps"] == 0


def test_each_thing_that_is_missing_is_named_with_its_remedy(plug, tmp_path, monkeypatch):
    monkeypatch.setattr(cyton, "REPLY_S", 0.1)
    off, taken, (master, mute) = plug(), plug(), os.openpty()
    off.is_on = False
    (tmp_path / "file").touch()
    with Path(taken.port).open("r+b", buffering=0) as other, os.fdopen(master), os.fdopen(mute):
        cyton.fcntl.flock(other, cyton.fcntl.LOCK_EX)
        os.write(other.fileno(), b"v")
        for port, words in {
            tmp_path / "nothing": "There is no Cyton dongle on .*nothing",
            tmp_path / "file": "It is not a serial port",
            off.port: "finds no Cyton. Set its switch to PC",
            taken.port: "Another program has",
            os.ttyname(mute): "No Cyton answers",
        }.items():
            with pytest.raises(RunError, match=words):
                read(opened(f"cyton:{port}"), length(1))
        os.set_blocking(other.fileno(), False)
        assert other.read(7) == b"OpenBCI"

    def forbidden(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(cyton, "open_raw", forbidden)
    with pytest.raises(RunError, match="usermod -aG dialout"):
        read(opened(f"cyton:{off.port}"), length(1))
    for arguments, words in [
        (["cyton"], "cyton:/dev/ttyUSB0"),
        (["cyton:x", "run.fast=true"], "Leave out --fast"),
        (["cyton:x", "input.channels=9"], "has no channel 9"),
        (["cyton:x", "input.channels=1,ch1"], "asked for twice"),
    ]:
        with pytest.raises(InputError, match=words):
            opened(*arguments)


def test_a_file_that_is_named_like_a_headset_is_still_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cyton").write_text(
        "time (s),Oz (uV)\n" + "".join(f"{n / 250},{n % 7}\n" for n in range(500))
    )
    assert [channel.name for channel in opened("cyton").channels] == ["Oz"]
