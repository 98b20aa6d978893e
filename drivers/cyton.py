"""OpenBCI's Cyton, as its dongle presents it, after OpenBCI's "Cyton Data Format" and "Cyton SDK"."""

import array
import fcntl
import termios
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

BAUD = 115_200
RATE_HZ = 250
CHANNELS = 8
PACKET_BYTES = 33
COUNTER_PERIOD = 256
GAINS = (1, 2, 4, 6, 8, 12, 24)
DELAY_S = 1.5 / RATE_HZ + 2 * PACKET_BYTES * 10 / BAUD
"""The converter's filter, and two serial lines: to the board's radio, and from the dongle's."""

STOP, RESET, START, DETACH_DAISY = b"s", b"v", b"b", b"c"

_HEADER, _FOOTER = 0xA0, 0xC0
_VREF_UV = 4.5e6
_SERIAL_FLAGS, _ASYNC_LOW_LATENCY = 4, 0x2000  # In Linux's struct serial_struct, counted in ints.


class Parsed(NamedTuple):
    counters: NDArray[np.int64]
    counts: NDArray[np.int32]
    """(channel, packet)."""
    rest: bytes
    """To go before the next bytes."""
    is_in_step: bool


def parse(data: bytes, is_in_step: bool) -> Parsed:
    """The whole packets in these bytes.

    There is no checksum, and a steady offset can put a header's byte in every packet. So to get in step
    takes two packets in a row whose counters follow on.
    """

    def is_framed(at: int) -> bool:
        end = at + PACKET_BYTES
        return data[at] == _HEADER and data[end - 1] & 0xF0 == _FOOTER and data[end : end + 1] in b"\xa0"

    at, packets = 0, bytearray()
    while at + PACKET_BYTES * (1 if is_in_step else 2) <= len(data):
        following = at + PACKET_BYTES
        is_in_step = is_framed(at) and (
            is_in_step
            or (is_framed(following) and data[following + 1] == (data[at + 1] + 1) % COUNTER_PERIOD)
        )
        if is_in_step:
            packets += data[at:following]
        at = following if is_in_step else at + 1
    rows = np.frombuffer(packets, np.uint8).reshape(-1, PACKET_BYTES)
    words = np.zeros((len(rows), CHANNELS, 4), np.uint8)
    words[:, :, :3] = rows[:, 2:26].reshape(-1, CHANNELS, 3)
    return Parsed(rows[:, 1].astype(np.int64), words.view(">i4")[:, :, 0].T >> 8, data[at:], is_in_step)


def step_uv(gain: int) -> float:
    return _VREF_UV / gain / (2**23 - 1)


def power_down(row: int) -> bytes:
    """It also takes the input out of the bias drive, which an open one would upset."""
    return b"%d" % (row + 1)


def set_gain(row: int, gain: int) -> bytes:
    """The rest is as after a reset: on, from the electrode, in the bias drive, and against SRB2."""
    return b"x%d0%d0110X" % (row + 1, GAINS.index(gain))


def lower_latency(file: int) -> bool:
    """Have the dongle's FTDI chip pass bytes on after 1 ms, not 16. Any user of the port may ask for that."""
    settings = array.array("i", [0] * 32)
    try:
        fcntl.ioctl(file, termios.TIOCGSERIAL, settings)
        settings[_SERIAL_FLAGS] |= _ASYNC_LOW_LATENCY
        fcntl.ioctl(file, termios.TIOCSSERIAL, settings)
    except OSError:
        return False
    return True
