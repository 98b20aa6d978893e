"""The PiEEG-16's second ADS1299, which is not read but shares the bus."""

from contextlib import closing

from drivers.board import Board, DeviceError

SECOND_SELECT_PIN = 19
_RISE_S = 0.001


def deselect_second_chip(board: Board) -> None:
    """Pulls its select up. The Pi starts with that pin pulled down, so the chip answers every transfer.

    A pull outlasts the pin's handle. So it serves every process on the bus, and needs no output.
    """
    with closing(board.input(SECOND_SELECT_PIN, pull="up")) as select:
        board.sleep(_RISE_S)
        if not select.read():
            raise DeviceError(
                f"GPIO{SECOND_SELECT_PIN} stays low though pulled up, and selects a PiEEG-16's second chip. "
                "Take other wires off that pin."
            )
