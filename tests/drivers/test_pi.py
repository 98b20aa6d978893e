"""PiBoard on the real libraries, and the contract that it shares with the simulated board."""

import errno
import math
import os
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from drivers.board import DeviceError
from drivers.panel import Button, Led
from drivers.pi import PiBoard, SoftwareSquareWave, forgo_software_pwm
from drivers.sim.board import SimulatedBoard
from tests.benchmarks.process import wake_ups
from tests.drivers import programs
from tests.drivers.kernel import GET_LINE, PI_4, SPI_MESSAGE, Kernel, need
from tests.drivers.service import serving


@pytest.fixture(params=["pi", "simulated", "paced"])
def rig(request):
    """A board, and the world outside its pins."""
    if request.param == "pi":
        return request.getfixturevalue("pi"), request.getfixturevalue("kernel").world
    board = SimulatedBoard(paced=request.param == "paced")
    return board, board


class Inverter:
    """A chip that answers each byte with its complement."""

    def __init__(self):
        self.transfers = []

    def catch_up(self, now_s):
        return math.inf

    def exchange(self, transfer):
        self.transfers.append(transfer[:4])
        return bytes(byte ^ 0xFF for byte in transfer.data)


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
        times_s = pin.edges(0)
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
        assert len(second.edges(0)) == 1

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

    def test_an_edge_has_the_time_when_it_came_however_late_it_is_read(self, rig):
        board, world = rig
        pin, before_s = board.input(17, edge="rising"), world.now_s()
        world.drive(17, True)
        after_s = world.now_s()
        board.sleep(0.01)
        [edge_s] = pin.edges(0)
        assert before_s <= edge_s <= after_s

    def test_spi_has_one_user_and_hands_on_its_settings(self, rig):
        board, world = rig
        world.attach(chip := Inverter(), 0, 0)
        spi = board.spi(0, 0, mode=1, speed_hz=2_000_000)
        assert spi.transfer(bytearray(b"\x00\x0f\xff"), hold_us=2) == b"\xff\xf0\x00"
        assert spi.transfer(b"") == b""
        with pytest.raises(DeviceError, match="in use"):
            board.spi(0, 0, mode=0, speed_hz=500_000)
        board.spi(0, 1, mode=0, speed_hz=4_000_000).close()
        assert spi.transfer(b"\x01") == b"\xfe"
        assert chip.transfers == [(b"\x00\x0f\xff", 1, 2_000_000, 2), (b"\x01", 1, 2_000_000, 0)]
        spi.close()
        spi.close()
        with pytest.raises(DeviceError):
            spi.transfer(b"\x01")
        board.spi(0, 0, mode=0, speed_hz=500_000).close()
        with pytest.raises(DeviceError):
            board.spi(9, 0, mode=0, speed_hz=500_000)


@pytest.mark.parametrize("rig", ["pi", "paced"], indirect=True)
def test_an_edge_and_a_close_each_end_a_wait(rig):
    board, world = rig
    pin = board.input(26, edge="rising")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(pin.edges, 60)
        (driving := threading.Timer(0.02, world.drive, (26, True))).start()
        assert len(waiting.result(30)) == 1
        driving.join()
        waiting = pool.submit(pin.edges, math.inf)
        assert pin.read()
        (closing := threading.Timer(0.02, pin.close)).start()
        assert isinstance(waiting.exception(30), DeviceError)
        closing.join()


@pytest.mark.parametrize("count", [64, 1024, 1025, 3000])
def test_edges_that_the_kernel_dropped_are_counted_exactly(kernel, pi, count):
    pin = pi.input(26, edge="both")
    for number in range(count):
        kernel.world.drive(26, number % 2 == 0)
    times_s = pin.edges(0)
    assert (len(times_s), len(set(times_s)), pin.edges(0)) == (count, min(count, 1024), [])
    assert times_s == sorted(times_s)


def test_one_answer_is_bounded_and_the_sequence_number_may_wrap(kernel, pi):
    pin = pi.input(26, edge="both")
    kernel.held()[26].sequence = 2**32 - 2
    kernel.world.drive(26, True)
    assert len(pin.edges(0)) == 2**18
    kernel.world.drive(26, False)
    kernel.world.drive(26, True)
    assert len(pin.edges(0)) == 2


@pytest.mark.parametrize(
    "chips",
    [
        {0: "pinctrl-bcm2835"},
        PI_4,
        {**dict.fromkeys(range(4), "gpio-brcmstb@107d508500"), 4: "pinctrl-rp1"},
        {0: "pinctrl-rp1", **dict.fromkeys(range(10, 14), "gpio-brcmstb@107d508500")},
    ],
    ids=["Zero 2 W", "Pi 4", "early Pi 5", "Pi 5"],
)
def test_the_headers_chip_is_found_on_every_model(chips):
    with Kernel(chips) as kernel:
        assert kernel.process().call(PiBoard).input(5, pull="up").read()


@pytest.mark.parametrize(("chips", "found"), [({}, "none"), ({0: "INT34BB:00"}, "INT34BB:00")])
def test_another_computers_chip_is_left_alone(chips, found):
    with Kernel(chips) as kernel, pytest.raises(DeviceError, match=f"found: {found}.*--simulate-hardware"):
        kernel.process().call(PiBoard).input(5)


@pytest.mark.parametrize("kind", ["input", "output"])
def test_a_busy_pin_names_the_remedy_and_can_be_tried_again(kernel, pi, kind):
    other = kernel.process().call(PiBoard).input(22)
    with pytest.raises(DeviceError, match=r"GPIO22 .*busy.*overlay"):
        getattr(pi, kind)(22)
    other.close()
    getattr(pi, kind)(22).close()
    assert kernel.held() == {}


@pytest.mark.parametrize(
    ("kind", "refusal", "remedy"),
    [
        ("input", {"gpiochip0": errno.EACCES}, "group gpio"),
        ("output", {"gpiochip0": errno.EACCES}, "group gpio"),
        ("input", {"gpiochip0": errno.EPERM}, "DeviceAllow=char-gpiochip"),
        ("input", {GET_LINE: errno.EINVAL}, "Linux 5.10"),
        ("input", {GET_LINE: errno.ENXIO}, "No such device.*dmesg"),
    ],
)
def test_the_kernels_refusal_of_a_pin_names_its_remedy(kernel, pi, kind, refusal, remedy):
    kernel.refusals = refusal
    with pytest.raises(DeviceError, match=f"(GPIO5|gpiochip0).*{remedy}"):
        getattr(pi, kind)(5)


@pytest.mark.parametrize(
    ("bus", "refusal", "remedy"),
    [
        (1, {}, "Use SPI0"),
        (0, {SPI_MESSAGE: errno.ETIMEDOUT}, "timed out"),
        (0, {"spidev0.0": errno.EACCES}, "group spi"),
        (4, {}, "overlay to config.txt"),
    ],
)
def test_spi_faults_name_the_device_and_the_remedy(kernel, pi, bus, refusal, remedy):
    kernel.refusals = refusal
    with pytest.raises(DeviceError, match=f"/dev/spidev{bus}.0 .*{remedy}"):
        pi.spi(bus, 0, mode=1, speed_hz=500_000).transfer(b"1")


@pytest.mark.parametrize(
    ("message", "remedy"),
    [  # The messages are those of RPi.GPIO 0.7.1.
        ("Cannot determine SOC peripheral base address", "rpi-lgpio"),
        ("No access to /dev/mem.  Try running as root!", "group gpio"),
    ],
)
def test_the_old_librarys_failures_name_their_remedy(monkeypatch, message, remedy):
    def fail(*arguments):
        raise RuntimeError(message)

    monkeypatch.setitem(sys.modules, "RPi.GPIO", types.SimpleNamespace(setwarnings=fail, cleanup=fail))
    with pytest.raises(DeviceError, match=remedy):
        PiBoard().output(16)


def test_missing_packages_name_the_extra(monkeypatch):
    for name in ("spidev", "gpiod", "RPi", "RPi.GPIO"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(DeviceError, match=r"RPi.GPIO .*pineal-eeg\[pi\]"):
        PiBoard().output(16)
    with pytest.raises(DeviceError, match=r"gpiod .*pineal-eeg\[pi\]"):
        PiBoard().input(5)
    with pytest.raises(DeviceError, match=r"spidev .*pineal-eeg\[pi\]"):
        PiBoard().spi(0, 0, mode=0, speed_hz=500_000)


@pytest.mark.skipif(Path("/proc/device-tree/system/linux,revision").exists(), reason="this is a Pi")
def test_off_a_pi_the_error_offers_simulation():
    need("lgpio")
    with pytest.raises(DeviceError, match=r"Raspberry Pi.*--simulate-hardware"):
        PiBoard().output(16)


def test_lgpio_loads_in_a_read_only_folder_and_neither_moves_it_nor_leaves_a_trace(kernel, tmp_path):
    kernel.environment["TMPDIR"] = str(tmp_path)
    process = kernel.process()
    process.call(os.chdir, "/proc")  # Not even root can make a file there.
    assert process.call(programs.folders_seen_while_opening, process.call(PiBoard), 16) == ["/proc"]
    assert (list(kernel.held()), process.call(os.getenv, "LG_WD")) == ([16], None)
    assert list(tmp_path.iterdir()) == []


def test_each_library_is_loaded_only_for_its_own_job(process, pi):
    libraries = ("spidev", "gpiod", "lgpio", "numpy")
    assert process.call(programs.loaded, *libraries) == []
    pi.spi(0, 0, mode=1, speed_hz=500_000).transfer(b"1")
    pi.input(26, edge="falling").edges(0)
    assert process.call(programs.loaded, *libraries) == ["spidev", "gpiod"]


def comes_to_rest(pid):
    """Whether, within ten seconds, there is a quarter of one in which no thread wakes."""
    for _ in range(40):
        before = wake_ups(pid)
        time.sleep(0.25)
        if wake_ups(pid) == before:
            return True
    return False


def test_idle_buttons_and_an_led_wake_no_thread_and_still_work(kernel, process, pi):
    process.call(forgo_software_pwm)
    buttons, led = [process.call(Button, pi, pin) for pin in (5, 6)], process.call(Led, pi, 16)
    pi.output(25).close()
    led.show((1,))
    with ThreadPoolExecutor() as pool:
        waits = [pool.submit(button.poll, 60) for button in buttons]
        assert comes_to_rest(process.pid)
        for button in buttons:
            button.close()
        assert all(isinstance(wait.exception(), DeviceError) for wait in waits)
    assert kernel.world.level(16)
    led.close()
    assert kernel.held() == {}


@pytest.mark.parametrize("is_wave_first", [False, True])
def test_a_software_wave_runs_even_if_it_was_forgone(kernel, process, pi, is_wave_first):
    steps = [lambda: process.call(forgo_software_pwm), lambda: process.call(SoftwareSquareWave, 23, 270)]
    pi.output(16)
    for step in steps[:: -1 if is_wave_first else 1]:
        step()
    pi.output(25).close()
    changes = threading.Semaphore(0)
    kernel.world.lines[23].listener = lambda high, at_s: changes.release()
    assert all(changes.acquire(timeout=30) for _ in range(20))


def test_the_service_hears_a_real_button_and_asks_for_power_off():
    with serving() as service:
        service.world.drive(5, False)
        for _ in range(600):
            if (service.socket.parent / "power-off").exists():
                return
            time.sleep(0.05)
    pytest.fail("The long press was not heard.")
