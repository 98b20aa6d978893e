"""What SPI does on every board. Run as a program, it tries the real one."""

import pytest

from drivers.board import DeviceError
from drivers.pi import PiBoard


def check_spi(board):
    """The chip at 0.0 must answer each byte with its complement."""
    spi = board.spi(0, 0, mode=1, speed_hz=2_000_000)
    sent = bytearray(b"\x00\x0f\xff")
    assert spi.transfer(sent, hold_us=2) == b"\xff\xf0\x00"
    assert sent == b"\x00\x0f\xff"
    assert spi.transfer(b"") == b""
    with pytest.raises(DeviceError, match="in use"):
        board.spi(0, 0, mode=0, speed_hz=500_000)
    board.spi(0, 1, mode=0, speed_hz=4_000_000).close()
    assert spi.transfer(b"\x01") == b"\xfe"
    spi.close()
    spi.close()
    with pytest.raises(DeviceError):
        spi.transfer(b"\x01")
    board.spi(0, 0, mode=0, speed_hz=500_000).close()
    with pytest.raises(DeviceError):
        board.spi(9, 0, mode=0, speed_hz=500_000)


if __name__ == "__main__":
    check_spi(PiBoard())
