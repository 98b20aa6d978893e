"""A paced board with an ADS1299 model on it, which the reader's process opens in place of the Pi."""

from drivers.sim.ads1299 import Ads1299Model
from drivers.sim.board import Inputs, SimulatedBoard


def paced_board(
    inputs: Inputs, *, bus: int = 0, select: int = 0, drdy_pin: int = 26, clock_error: float = 0.0
) -> SimulatedBoard:
    board = SimulatedBoard(paced=True)
    Ads1299Model(board, inputs, bus=bus, select=select, drdy_pin=drdy_pin, clock_error=clock_error)
    return board
