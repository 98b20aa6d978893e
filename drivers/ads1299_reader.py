"""Reads an ADS1299 into batches, in the caller's thread or as the program that `ReaderProcess` starts.

That program must start quickly and stay small, so nothing here imports numpy.
"""

import contextlib
import gc
import os
import pickle
import struct
import sys
from collections.abc import Callable
from typing import NamedTuple

from drivers.ads1299 import Ads1299, Setup
from drivers.board import Board, DeviceError

LATE_S = 0.1
"""How long after its time a batch is still waited for."""
HEADER = struct.Struct("=qqdq?I")
"""On the pipe: a batch's fields but the last, then the size of its rows, which follow."""
FAILED = -1
"""As a header's `start`, it says that an error's message follows, and then nothing."""


class Batch(NamedTuple):
    """What was read of the conversions from `start` up to `end`."""

    start: int
    end: int
    read_s: float
    """When the last of them was read, on the board's clock."""
    bad_frames: int
    """Since the chip was started."""
    has_lead_off: bool
    rows: bytes
    """For each conversion that was read, as int32: its number less `start`, its leads off, and its counts."""


class Reader:
    """The chip holds one conversion, so this loses all that come while `read` is not being called."""

    def __init__(self, board: Board, setup: Setup, batch_samples: int) -> None:
        self._board = board
        self._chip = Ads1299(board, setup)
        self._batch_samples = batch_samples
        self._patience_s = batch_samples / setup.rate_hz + LATE_S
        self.row = struct.Struct(f"={2 + setup.inputs}i")

    def start(self) -> None:
        """`stop` must follow, even if this fails."""
        self._start = self._end = self._leads_off = self._chip.bad_frames = 0
        self._read_s = 0.0
        self._rows: list[bytes] = []
        self._error: DeviceError | None = None
        self._chip.start()

    def read(self) -> Batch:
        """A whole batch, at the time of its last sample, or an empty one if that is late.

        An error comes after all that was read.
        """
        if self._error:
            raise self._error
        chip, now_s, pack = self._chip, self._board.now_s, self.row.pack
        give_up_s = now_s() + self._patience_s
        try:
            while True:
                conversion, at_s = chip.read(), now_s()
                if conversion:
                    number, counts, leads_off = conversion
                    self._rows.append(pack(number - self._start, leads_off, *counts))
                    self._leads_off |= leads_off
                    self._end, self._read_s = number + 1, at_s
                if chip.conversions - self._start >= self._batch_samples:
                    self._end, self._read_s = chip.conversions, at_s
                    break
                if at_s >= give_up_s:
                    return Batch(self._start, self._start, at_s, chip.bad_frames, False, b"")
        except DeviceError as error:
            self._error = error
        rows = b"".join(self._rows)
        batch = Batch(self._start, self._end, self._read_s, chip.bad_frames, bool(self._leads_off), rows)
        self._start, self._leads_off, self._rows = self._end, 0, []
        return batch

    def stop(self) -> None:
        self._chip.stop()


def serve(
    pipe: int, open_board: Callable[[], Board], setup: Setup, batch_samples: int, backlog_s: float
) -> None:
    """Write batches until the chip fails, or until the pipe's other end is closed, as by a death."""
    unsent = bytearray()
    try:
        with contextlib.ExitStack() as stack:
            reader = Reader(open_board(), setup, batch_samples)
            stack.callback(reader.stop)
            room = backlog_s * setup.rate_hz * (reader.row.size + HEADER.size / batch_samples)
            os.set_blocking(pipe, False)
            _raise_priority()
            reader.start()
            while True:
                batch = reader.read()
                if len(unsent) < room:
                    unsent += HEADER.pack(*batch[:-1], len(batch.rows))
                    unsent += batch.rows
                with contextlib.suppress(BlockingIOError):
                    del unsent[: os.write(pipe, unsent)]
    except BrokenPipeError:
        return
    except DeviceError as error:
        message = str(error)
    except Exception as error:
        message = f"The ADS1299's reader failed ({type(error).__name__}: {error})."
    text = message.encode(errors="replace")
    os.set_blocking(pipe, True)
    with contextlib.suppress(BrokenPipeError), os.fdopen(pipe, "wb") as file:
        file.write(unsent + HEADER.pack(FAILED, 0, 0, 0, False, len(text)) + text)


def _raise_priority() -> None:
    """Go one above the thread that started this process, where that is allowed."""
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(os.sched_getparam(0).sched_priority + 1))


if __name__ == "__main__":
    gc.disable()  # Reading makes no cycles, and a collection could outlast a conversion.
    with contextlib.suppress(EOFError):  # The parent died before it said what to do.
        serve(*pickle.load(sys.stdin.buffer))
