import threading
import time

import pytest

from drivers.board import DeviceError
from drivers.sim.board import MOST_VIOLATIONS, SimulatedBoard


@pytest.fixture
def board():
    return SimulatedBoard()


def test_virtual_time_moves_by_sleeping_waiting_and_transferring(board):
    board.sleep(3600)
    assert board.input(5, edge="both").edges(2) == []
    assert board.now_s() == 3602
    board.spi(0, 0, mode=0, speed_hz=8000).transfer(bytes(10), hold_us=500)
    assert board.now_s() == pytest.approx(3602.0105, abs=2e-6)


def test_a_paced_board_keeps_the_monotonic_clock():
    assert time.monotonic() <= SimulatedBoard(paced=True).now_s() <= time.monotonic()


def test_an_empty_bus_reads_zeros_until_it_is_stuck(board):
    spi = board.spi(0, 0, mode=0, speed_hz=1_000_000)
    assert spi.transfer(b"ab") == b"\0\0"
    board.stick_bus(0, 0xFF)
    assert spi.transfer(b"ab") == b"\xff\xff"
    board.stick_bus(0, None)
    assert spi.transfer(b"ab") == b"\0\0"


def test_a_pin_has_one_owner_until_it_is_closed(board):
    led = board.output(5)
    with pytest.raises(DeviceError, match="GPIO5 is in use"):
        board.input(5)
    led.close()
    board.input(5)
    with pytest.raises(DeviceError, match="closed"):
        led.write(True)


@pytest.mark.parametrize("pin", [7, 8, 9, 10, 11])
def test_two_devices_share_a_bus_whose_pins_nothing_else_can_have(board, pin):
    for select in 0, 1:
        board.spi(0, select, mode=0, speed_hz=1000)
    with pytest.raises(DeviceError, match="in use as SPI"):
        board.output(pin)
    with pytest.raises(DeviceError, match="in use as SPI"):
        board.spi(0, 1, mode=0, speed_hz=1000)


def test_missing_pins_and_buses_are_refused(board):
    with pytest.raises(DeviceError, match="no GPIO28"):
        board.input(28)
    with pytest.raises(DeviceError, match="no SPI device"):
        board.spi(0, 2, mode=0, speed_hz=1000)


def test_the_world_sees_outputs_and_overcomes_pulls(board):
    led = board.output(5, high=True)
    assert board.level(5)
    led.write(False)
    assert not board.level(5)
    board.drive(6, False)
    assert not board.input(6, pull="up").read()
    assert board.input(12, pull="up").read()


@pytest.mark.parametrize(("edge", "times_s"), [("falling", [1]), ("rising", [3]), ("both", [1, 3])])
def test_the_chosen_edges_are_kept_until_they_are_collected(board, edge, times_s):
    button = board.input(6, pull="up", edge=edge)
    for high in False, False, True:
        board.sleep(1)
        board.drive(6, high)
    assert button.edges(1) == times_s
    assert button.edges(0) == []


def test_an_edge_from_another_thread_ends_a_paced_wait():
    board = SimulatedBoard(paced=True)
    button = board.input(6, edge="rising")
    threading.Timer(0.01, board.drive, (6, True)).start()
    assert len(button.edges(30)) == 1


def test_only_the_first_violations_are_kept(board):
    for number in range(MOST_VIOLATIONS + 5):
        board.report(str(number))
    assert board.violations == [str(number) for number in range(MOST_VIOLATIONS)]
