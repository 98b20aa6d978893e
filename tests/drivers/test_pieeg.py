import numpy as np
import pytest

from drivers.ads1299 import Ads1299
from drivers.board import DeviceError
from drivers.nrf24l01 import Nrf24l01, Wiring
from drivers.pieeg import deselect_second_chip
from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.air import Air
from drivers.sim.board import SimulatedBoard
from drivers.sim.nrf24l01 import Nrf24l01Model
from tests.drivers import programs
from tests.drivers.test_ads1299 import PIEEG

COUNT_V = 0.1875 / 2**23


def fit_pieeg_16(board):
    Ads1299Model(board, lambda first, count: np.full((8, count), 1000 * COUNT_V))
    Ads1299Model(
        board, lambda first, count: np.full((8, count), 77 * COUNT_V), select=2, select_pin=19, drdy_pin=13
    )
    return board


def first_count(board):
    chip = Ads1299(board, PIEEG)
    chip.start()
    return chip.read().counts[0]


def test_left_selected_the_second_chip_spoils_the_samples_with_no_error():
    board = fit_pieeg_16(SimulatedBoard())
    assert first_count(board) != 1000
    assert "two chips" in board.violations[0]


def test_left_selected_it_spoils_the_radios_answers_too():
    board = fit_pieeg_16(SimulatedBoard())
    Nrf24l01Model(board, Air())
    radio = Nrf24l01(board, Wiring(bus=0, select=1, ce_pin=25, irq_pin=24))
    with pytest.raises(DeviceError):
        radio.start_receiver(76, [b"pipe0"])
    deselect_second_chip(board)
    board.violations.clear()
    radio.start_receiver(76, [b"pipe0"])
    assert (first_count(board), board.violations) == (1000, [])


def test_on_the_real_libraries_it_takes_no_lgpio_and_holds_no_pin(kernel, process, pi):
    fit_pieeg_16(kernel.world)
    process.call(deselect_second_chip, pi)
    assert (kernel.held(), process.call(programs.loaded, "lgpio")) == ({}, [])
    read = process.call(programs.start_and_read, process.call(Ads1299, pi, PIEEG), 50)
    assert ({count for _, count in read}, kernel.world.violations) == ({1000}, [])


def test_a_select_that_is_held_low_is_named():
    board = SimulatedBoard()
    board.drive(19, False)
    with pytest.raises(DeviceError, match="GPIO19 stays low"):
        deselect_second_chip(board)
