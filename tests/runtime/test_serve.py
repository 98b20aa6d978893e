"""Which config the service takes, and its loop under a stand-in for systemd's socket."""

import contextlib
import gc
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from appliance.config.load import load_config
from appliance.runtime.control.client import ask
from appliance.runtime.service import serve as service
from appliance.runtime.service.settings import choose_settings
from appliance.runtime.stop_signal import StopSignal
from drivers.sim.board import SimulatedBoard
from tests.command import PINEAL
from tests.signals import configure
from tests.system.pulse import running
from tests.web.rig import until

GOOD = '[run]\r\nsource = "wm8737"\r\nsimulate_hardware = true\r\n[audio]\r\nvolume = 0.2\r\n'


def chosen(folder):
    return choose_settings(folder / "pineal.toml", folder / "state", load_config)


@pytest.mark.parametrize(
    "broken",
    [
        b"[run\n",
        b"[run]\nmood = 1\n",
        b'[feedback]\nprotocol = "alfa"\n',
        b'[run]\nsource = "ads1298"\n',
        b'[run]\nsignal = "ecg"\n[unit]\nboot_mode = "sleep"\n',
        b"",
        b"\xef\xbb\xbf\r\n",
        b"\0" * 512,
        b"# Pineal's settings. Edit them in Not",
        None,
    ],
    ids=repr,
)
def test_a_broken_config_gives_way_to_the_last_good_one_and_never_replaces_it(tmp_path, broken):
    path = tmp_path / "pineal.toml"
    assert (
        chosen(tmp_path).problem == f"Cannot read {path}: No such file or directory. Running on the defaults."
    )
    path.write_text(GOOD, encoding="utf-16")
    assert chosen(tmp_path).problem is None
    path.unlink() if broken is None else path.write_bytes(broken)
    for _ in range(2):
        config, problem, _ = chosen(tmp_path)
        assert (config.run.source, config.audio.volume) == ("wm8737", 0.2)
        assert problem.endswith("Running on the last good config.")


@pytest.mark.parametrize(
    ("lines", "lacks"),
    [
        ('[feedback]\nprotocol = "gone/mine.toml"', "mine.toml"),
        ('[feedback]\nprotocol = "torn.toml"', "torn.toml"),
        ('[feedback]\nsound = "gone.wav"', "gone.wav"),
        ('[feedback]\nsham = "gone"\nblind = "gone.key"', "gone.key"),
        ('[simulation]\neeg = "gone.edf"', None),
        ('[radio]\nenabled = true\nkey_file = "gone.key"', None),
        ('[serial]\nport = "/dev/ttyPinealAbsent"', None),
    ],
)
def test_a_config_holds_though_a_file_that_it_names_is_missing(tmp_path, monkeypatch, lines, lacks):
    monkeypatch.chdir(tmp_path)
    Path("torn.toml").write_text("[[rew")
    Path("pineal.toml").write_text(GOOD + lines)
    config, problem, watch = chosen(tmp_path)
    assert (config.run.source, problem) == ("wm8737", None)
    assert lacks in watch.problem if lacks else watch is None


def test_a_config_that_provokes_a_bug_gives_way_too(tmp_path):
    (tmp_path / "a.toml").write_text("format = 1")
    config, problem, _ = choose_settings(
        tmp_path / "a.toml", tmp_path, lambda files: 1 / 0 if files else configure()
    )
    assert (config, "ZeroDivisionError" in problem) == (configure(), True)


@pytest.fixture
def serving(tmp_path, monkeypatch):
    @contextlib.contextmanager
    def serve(text):
        Path("pineal.toml").write_text(text)
        settings, stop, told = ["run.simulate_hardware=true", "audio.device=none"], StopSignal(), []
        monkeypatch.setattr(service, "_connect_to_systemd", lambda: told.append)
        with ThreadPoolExecutor() as pool:
            ended = pool.submit(
                service.serve, Path("pineal.toml"), lambda files: load_config(files, settings), stop
            )
            try:
                until(lambda: "READY=1" in told or (ended.done() and ended.result()))
                yield told
            finally:
                stop.set()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(gc, "freeze", lambda: None)
    return serve


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('[control]\nsocket = "gone/control.sock"', "Cannot listen on gone/control.sock"),
        ("[run]\nfast = true\n[radio]\nenabled = true", "keeps real time"),
    ],
)
def test_a_config_that_reads_well_but_cannot_be_served_leaves_no_dead_box(serving, text, told):
    with serving(text):
        assert told in ask(None, "status")["problems"]["config"]


def test_a_button_reaches_the_service_through_its_own_thread(serving, monkeypatch):
    board = SimulatedBoard(paced=True)
    monkeypatch.setattr(service, "open_board", lambda config: board)
    with serving('[run]\nmode = "record"'):
        for state in ("running", "idle"):
            board.drive(5, False)
            time.sleep(0.1)
            board.drive(5, True)
            until(lambda state=state: ask(None, "status")["state"] == state)


def test_the_watchdog_is_fed_while_a_stop_waits_for_the_card(serving, monkeypatch, tmp_path):
    works, sync = threading.Event(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: works.wait(60) and sync(fd))
    monkeypatch.setattr(service, "_NOTIFY_EVERY_S", 0.01)
    works.set()
    with serving("format = 1") as told, ThreadPoolExecutor() as pool:
        folder = ask(None, "start", mode="sleep")["folder"]
        works.clear()
        stopped = pool.submit(ask, None, "stop")
        until(lambda: ask(None, "status")["state"] == "stopping")
        fed = len(told)
        time.sleep(0.3)
        until(lambda: len(told) > fed + 3)
        assert (told[-1].startswith("WATCHDOG=1"), stopped.done()) == (True, False)
        works.set()
        assert stopped.result() == {"folder": folder}
        assert not (tmp_path / "job.json").exists()


@pytest.mark.parametrize(("number", "goes_on"), [(signal.SIGINT, False), (signal.SIGTERM, True)])
def test_ctrl_c_ends_a_night_and_a_termination_keeps_it_for_a_restart(tmp_path, own_sockets, number, goes_on):
    command = [*PINEAL, "serve", "--source", "simulated", "--simulate-hardware", "--set", "audio.device=none"]
    with running(command, env=os.environ | {"STATE_DIRECTORY": str(tmp_path)}) as process:
        until((own_sockets / "pineal/control.sock").exists)
        ask(None, "start", mode="sleep")
        process.send_signal(number)
        assert process.wait(60) == 0
    assert ((own_sockets / "pineal/job.json").exists(), (tmp_path / "job.json").exists()) == (goes_on, False)
