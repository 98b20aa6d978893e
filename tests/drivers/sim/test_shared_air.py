import contextlib
import fcntl
import subprocess
import sys
import time
from pathlib import Path

import pytest

from drivers.board import DeviceError
from drivers.sim import shared_air
from drivers.sim.board import SimulatedBoard
from drivers.sim.shared_air import SharedAir
from tests.drivers.sim.radios import MAX_RT, TX_DS, Host

# It touches its radio only when asked, which is as late as a process can be.
RECEIVER = """
import sys
from drivers.sim.board import SimulatedBoard
from drivers.sim.shared_air import SharedAir
from tests.drivers.sim.radios import Host

host = Host(SimulatedBoard(paced=True), SharedAir(sys.argv[1])).start(listen=True)
print("ready", flush=True)
for _ in sys.stdin:
    print(b"".join(host.drain()).decode(), flush=True)
"""


@contextlib.contextmanager
def receiver(folder):
    """Gives a function that drains it, and kills it in the end."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", RECEIVER, folder], cwd=Path(__file__).parents[3], **pipes
    ) as peer:

        def drain():
            print(file=peer.stdin, flush=True)
            return peer.stdout.readline().strip()

        try:
            assert peer.stdout.readline() == "ready\n"
            yield drain
        finally:
            peer.kill()


@pytest.fixture
def air(tmp_path):
    with contextlib.closing(SharedAir(tmp_path)) as air:
        yield air


@pytest.fixture
def sender(air):
    host = Host(SimulatedBoard(paced=True), air).start(listen=False)
    yield host
    assert not host.board.violations


def test_the_chip_of_a_late_process_acks_until_its_fifo_is_full(tmp_path, sender):
    with receiver(tmp_path) as drain:
        assert [sender.send(letter) for letter in (b"a", b"b", b"c", b"d")] == [TX_DS, TX_DS, TX_DS, MAX_RT]
        assert drain() == "abc"
        assert (sender.send(b"e"), drain()) == (TX_DS, "e")


def test_a_killed_process_leaves_the_air_and_its_successor_is_heard(tmp_path, sender):
    for letter in "ab":
        with receiver(tmp_path) as drain:
            assert (sender.send(letter.encode()), drain()) == (TX_DS, letter)
        time.sleep(shared_air.ROLL_CALL_S)
        assert sender.send(b"x") == MAX_RT
    assert len(list(tmp_path.glob("*.member"))) == 1


def test_the_weather_of_one_member_holds_for_all(tmp_path, sender):
    with contextlib.closing(SharedAir(tmp_path)) as other:
        other.down = True
        Host(SimulatedBoard(paced=True), other).start(listen=True)
        assert sender.send(b"x") == MAX_RT


def test_a_torn_file_is_written_anew(tmp_path, sender):
    with receiver(tmp_path) as drain:
        (tmp_path / "air").write_bytes(b"torn" * 9)
        drain()
        assert (sender.send(b"a"), drain()) == (TX_DS, "a")


def test_a_suspended_holder_is_an_error_and_no_endless_wait(tmp_path, sender, monkeypatch):
    monkeypatch.setattr(shared_air, "LOCK_WAIT_S", 0.01)
    with (tmp_path / "air").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(DeviceError, match="suspended"):
            sender.read(7)
    assert sender.read(7) == 0x0E
