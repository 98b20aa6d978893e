"""PiBoard on the real libraries, and the contract that it shares with the simulated board."""

import math
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from drivers import pi
from drivers.board import DeviceError
from drivers.pi import PiBoard
from drivers.sim.board import SimulatedBoard
from tests.drivers.lines import PI_4_REVISION, need, pretend_pi
from tests.drivers.spi_contract import check_spi

HERE = Path(__file__).parent


@pytest.fixture
def lines():
    with pretend_pi() as lines:
        yield lines


@pytest.fixture(params=["pi", "simulated", "paced"])
def rig(request):
    """A board, and the world outside its pins."""
    if request.param == "pi":
        return PiBoard(), request.getfixturevalue("lines")
    board = SimulatedBoard(paced=request.param == "paced")
    return board, board


def gather(pin, count):
    times_s = []
    while len(times_s) < count and (more := pin.edges(5)):
        times_s += more
    return times_s + pin.edges(0.02)


def python(code, folder, **environment):
    environment = {**os.environ, "PYTHONPATH": str(HERE.parents[1]), **environment}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


class TestEveryBoard:
    @pytest.mark.parametrize("high", [False, True])
    def test_an_output_starts_as_told_and_follows_writes(self, rig, high):
        board, world = rig
        output = board.output(16, high=high)
        assert world.level(16) is high
        output.write(not high)
        assert world.level(16) is not high

    @pytest.mark.parametrize("pull", ["up", "down"])
    def test_an_input_follows_its_pull_until_driven(self, rig, pull):
        board, world = rig
        pin = board.input(5, pull=pull)
        assert pin.read() is (pull == "up")
        world.drive(5, pull != "up")
        assert pin.read() is (pull != "up")

    @pytest.mark.parametrize(("edge", "count"), [("rising", 2), ("falling", 3), ("both", 5), (None, 0)])
    def test_the_chosen_edges_are_told_once_and_in_order(self, rig, edge, count):
        board, world = rig
        pin, other = board.input(26, pull="up", edge=edge), board.input(5, pull="up", edge="both")
        began_s = board.now_s()
        for high in (False, True, False, True, False):
            world.drive(26, high)
        times_s = gather(pin, count)
        assert len(times_s) == count
        assert [began_s, *times_s] == sorted([began_s, *times_s])
        assert all(time_s <= board.now_s() for time_s in times_s)
        assert pin.edges(0) == other.edges(0) == []

    def test_sleeping_and_waiting_in_vain_take_their_time(self, rig):
        board, _ = rig
        pin, began_s = board.input(26, edge="both"), board.now_s()
        board.sleep(0.01)
        assert pin.edges(0.02) == []
        assert board.now_s() - began_s > 0.029

    def test_a_pin_has_one_user_at_a_time(self, rig):
        board, world = rig
        first = board.input(5, pull="up", edge="both")
        with pytest.raises(DeviceError, match="GPIO5 is in use"):
            board.output(5)
        assert first.read()
        first.close()
        second = board.input(5, pull="up", edge="falling")
        first.close()
        world.drive(5, False)
        assert len(gather(second, 1)) == 1

    def test_a_closed_pin_refuses_work(self, rig):
        board, _ = rig
        output, pin = board.output(16), board.input(5, edge="both")
        output.close()
        pin.close()
        for use in (lambda: output.write(True), pin.read, lambda: pin.edges(0)):
            with pytest.raises(DeviceError, match="closed"):
                use()

    @pytest.mark.parametrize("pin", [-1, 28, 99])
    def test_a_pin_off_the_header_is_refused(self, rig, pin):
        with pytest.raises(DeviceError, match="no GPIO"):
            rig[0].output(pin)


def test_an_edge_and_a_close_each_end_a_wait(lines):
    pin = PiBoard().input(26, edge="rising")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(pin.edges, 60)
        threading.Timer(0.02, lines.drive, (26, True)).start()
        assert len(waiting.result(30)) == 1
        waiting = pool.submit(pin.edges, 60)
        threading.Timer(0.02, pin.close).start()
        assert isinstance(waiting.exception(30), DeviceError)


def test_unread_edges_are_bounded_and_the_newest_stay(lines, monkeypatch):
    monkeypatch.setattr(pi, "MAX_EDGES", 10)
    board = PiBoard()
    pin, fence = board.input(26, edge="both"), board.input(5, edge="both")
    for burst in range(2):
        began_s = board.now_s()
        for number in range(50):
            lines.drive(26, number % 2 == 0)
        lines.drive(5, burst == 0)
        assert fence.edges(5)
    times_s = pin.edges(0)
    assert len(times_s) == 10
    assert min(times_s) > began_s


def test_a_busy_pin_names_the_remedy_and_can_be_tried_again(lines):
    lines.busy.add(22)
    with pytest.raises(DeviceError, match=r"GPIO22 .*busy.*overlay"):
        PiBoard().output(22)
    lines.busy.clear()
    PiBoard().output(22).close()
    assert lines.modes == {}


def test_no_access_names_the_group(lines):
    lines.permitted = False
    with pytest.raises(DeviceError, match="group gpio"):
        PiBoard().input(5)


@pytest.mark.parametrize(
    ("function", "message", "remedy"),
    [  # The messages are those of RPi.GPIO 0.7.1.
        ("add_event_detect", "Failed to add edge detection", "rpi-lgpio"),
        ("setup", "Cannot determine SOC peripheral base address", "rpi-lgpio"),
        ("setup", "No access to /dev/mem.  Try running as root!", "group gpio"),
    ],
)
def test_the_old_librarys_failures_name_their_remedy(lines, monkeypatch, function, message, remedy):
    def fail(*arguments, **keywords):
        raise RuntimeError(message)

    monkeypatch.setattr(sys.modules["RPi.GPIO"], function, fail)
    with pytest.raises(DeviceError, match=remedy):
        PiBoard().input(26, edge="falling")
    assert lines.modes == {}


def test_missing_packages_name_the_extra(monkeypatch):
    for name in ("spidev", "RPi", "RPi.GPIO"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(DeviceError, match=r"RPi.GPIO .*pineal-eeg\[pi\]"):
        PiBoard().output(16)
    with pytest.raises(DeviceError, match=r"spidev .*pineal-eeg\[pi\]"):
        PiBoard().spi(0, 0, mode=0, speed_hz=500_000)


@pytest.mark.skipif(Path("/proc/device-tree/system/linux,revision").exists(), reason="this is a Pi")
def test_off_a_pi_the_error_offers_simulation():
    need("lgpio")
    with pytest.raises(DeviceError, match=r"Raspberry Pi.*--simulate-hardware"):
        PiBoard().output(16)


def test_gpio_loads_in_a_read_only_folder_and_leaves_no_trace(tmp_path):
    need("lgpio")
    code = (
        "import os, sys; from drivers.pi import PiBoard; PiBoard();"
        "print('RPi.GPIO' in sys.modules, os.getcwd(), os.environ.get('LG_WD'))"
    )
    # Not even root can make a file in /proc.
    printed = python(code, "/proc", TMPDIR=str(tmp_path), RPI_LGPIO_REVISION=PI_4_REVISION)
    assert printed == "True /proc None\n"
    assert list(tmp_path.iterdir()) == []


def test_importing_the_module_loads_no_hardware_library(tmp_path):
    code = "import sys, drivers.pi; print({'spidev', 'lgpio', 'RPi'} & set(sys.modules))"
    assert python(code, tmp_path) == "set()\n"


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    need("spidev")
    library = tmp_path_factory.mktemp("shim") / "shim.so"
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, HERE / "spidev_shim.c"], check=True)
    return str(library)


def test_real_spidev_keeps_the_contract_and_hands_the_kernel_the_settings(shim, tmp_path):
    code = "import runpy; runpy.run_module('tests.drivers.spi_contract', run_name='__main__')"
    assert python(code, tmp_path, LD_PRELOAD=shim).splitlines() == [
        "3 bytes, mode 1, 2000000 Hz, hold 2 us",
        "1 bytes, mode 1, 2000000 Hz, hold 0 us",
    ]


def test_simulated_spi_keeps_the_contract():
    class Inverter:
        def catch_up(self, now_s):
            return math.inf

        def exchange(self, transfer):
            return bytes(byte ^ 0xFF for byte in transfer.data)

    board = SimulatedBoard()
    board.attach(Inverter(), 0, 0)
    check_spi(board)


@pytest.mark.parametrize(
    ("bus", "remedy"), [(1, "Use SPI0"), (2, "timed out"), (3, "group spi"), (4, "overlay to config.txt")]
)
def test_spi_faults_name_the_device_and_the_remedy(shim, tmp_path, bus, remedy):
    code = f"""
from drivers.pi import DeviceError, PiBoard
try:
    PiBoard().spi({bus}, 0, mode=1, speed_hz=500_000).transfer(b"1")
except DeviceError as error:
    print(error)
"""
    message = python(code, tmp_path, LD_PRELOAD=shim)
    assert f"/dev/spidev{bus}.0" in message
    assert remedy in message
