import contextlib
import json
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.errors import InputError, RunError
from appliance.runtime.control import server as control
from appliance.runtime.control.client import ask, own_socket, sockets_to_try
from appliance.runtime.control.requests import Mark
from tests.command import PINEAL, folder_of, pineal, pineal_json
from tests.signals import read_bdf
from tests.system.pulse import running, wait_until


def echo(request):
    return {"text": request.text} if isinstance(request, Mark) else {"state": "idle"}


@pytest.fixture
def path(own_sockets):
    with control.listening(own_sockets / "test.sock", echo):
        yield str(own_sockets / "test.sock")


@contextlib.contextmanager
def connected(path):
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(30)
        client.connect(path)
        yield client


def test_only_the_owner_and_the_group_may_open_it(path, own_sockets):
    assert stat.S_IMODE((own_sockets / "test.sock").stat().st_mode) == 0o660


def test_a_second_server_is_refused_and_leaves_the_first_alone(path, own_sockets):
    with (
        pytest.raises(RunError, match="Another Pineal"),
        control.listening(own_sockets / "test.sock", echo),
    ):
        pass
    assert ask(path, "status") == {"state": "idle"}


def test_a_file_that_has_the_name_of_the_lock_is_left_as_it_is(own_sockets):
    (own_sockets / "poetry.lock").write_text("mine")
    with control.listening(own_sockets / "poetry.sock", echo):
        assert ask(str(own_sockets / "poetry.sock"), "status") == {"state": "idle"}
    assert (own_sockets / "poetry.lock").read_text() == "mine"


def test_stuck_clients_are_dropped_and_others_are_served(path, monkeypatch):
    monkeypatch.setattr(control, "CLIENT_TIMEOUT_S", 1.0)
    with contextlib.ExitStack() as stack:
        stuck = [stack.enter_context(connected(path)) for _ in range(control.MAX_CLIENTS)]
        stuck[0].sendall(b'{"command": "sta')
        assert ask(path, "mark", text="größer\n\0") == {"text": "größer\n\0"}
        assert [client.recv(1) for client in stuck] == [b""] * len(stuck)


def test_long_messages_are_refused_at_both_ends(path):
    with pytest.raises(InputError, match="1000"):
        ask(path, "mark", text="x" * 1001)
    with pytest.raises(InputError, match="1000"):
        ask(path, "mark", text="x" * 100_000)
    with connected(path) as client:
        client.sendall(b" " * 9000)
        assert b"at most 8192 bytes" in client.recv(1000)


@given(
    st.binary(max_size=200)
    | st.sampled_from([b"[" * 4000, b'{"command":"reboot"}', b'{"command":"mark","text":"\xff"}'])
)
def test_any_other_request_gets_an_error(path, request_bytes):
    with connected(path) as client:
        client.sendall(request_bytes + b"\n")
        assert json.loads(client.recv(4096))["bad_input"]


def test_a_request_that_meets_a_failing_card_gets_an_answer(own_sockets):
    with (
        control.listening(own_sockets / "test.sock", lambda _: own_sockets.read_bytes()),
        pytest.raises(RunError, match="Is a directory"),
    ):
        ask(str(own_sockets / "test.sock"), "choices")


def test_a_path_with_no_name_is_refused_like_any_other():
    with pytest.raises(RunError, match="Cannot listen"), control.listening(Path(), echo):
        pass


def test_a_folder_that_others_can_write_to_is_not_trusted():
    own_socket().parent.mkdir(mode=0o700)
    assert own_socket() in sockets_to_try(None)
    own_socket().parent.chmod(0o777)
    assert own_socket() not in sockets_to_try(None)


def test_a_run_by_hand_can_be_watched_marked_and_stopped(tmp_path):
    with running(
        [*PINEAL, "run", "--mode", "record", "--out", tmp_path], stdout=subprocess.PIPE, text=True
    ) as run:
        wait_until(lambda: list(tmp_path.glob("*/recording.bdf")), "it records")
        assert "Oz good" in pineal("status").stdout
        marked_s = pineal_json("mark", "=two", "words")["time_s"]
        assert "Only feedback" in pineal("baseline", status=2).stderr
        assert "single run" in pineal("start", status=2).stderr
        folder = folder_of(pineal("stop").stdout)
        assert folder_of(run.communicate(timeout=60)[0]) == folder
    assert [onset for onset, _, text in read_bdf(folder)[1] if text == "=two words"] == [
        pytest.approx(marked_s)
    ]
    assert "not running" in pineal("status", "--set", f"control.socket={own_socket()}", status=1).stderr


def test_a_run_can_be_changed_paused_and_given_a_new_baseline(tmp_path):
    command = [
        *PINEAL,
        "run",
        "--audio",
        tmp_path / "a.wav",
        "--set",
        "feedback.baseline=2",
        "--out",
        tmp_path,
    ]
    with running(command, stdout=subprocess.PIPE, text=True):
        wait_until(lambda: list(tmp_path.glob("*/recording.bdf")), "it records")
        wait_until(lambda: ask(None, "status")["phase"] == "training", "it trains")
        assert "chimes at volume 0.5" in pineal("set", "volume=0.5", "sound=chimes", "reward_rate=0.4").stdout
        for change in ("volume=1.1", "volume=nan", "volume=loud", "volume", "pitch=2", "sound=harp"):
            pineal("set", change, status=2)
        pineal("pause")
        status = pineal_json("status")
        assert (status["phase"], status["volume"], status["participant"]) == ("paused", 0.5, None)
        pineal("resume")
        pineal("baseline")
        assert "eyes closed" in pineal("status").stdout
        folder = folder_of(pineal("stop").stdout)
    assert [text for _, _, text in read_bdf(folder)[1]].count("baseline") == 2


def test_the_control_commands_load_nothing_heavy():
    program = (
        "import sys, appliance.cli.main; print([m for m in ('numpy', 'numba', 'rich') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
