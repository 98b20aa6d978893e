"""Runs the ADS1299's reader in a process of its own, where it never waits for this one's interpreter."""

import contextlib
import os
import pickle
import select
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from drivers import ads1299_reader
from drivers.ads1299 import Setup
from drivers.ads1299_reader import FAILED, HEADER, LATE_S, Batch
from drivers.board import Board, DeviceError

BACKLOG_S = 30.0
"""The longest stall of this process that loses nothing."""
STARTING_S = 10.0
SILENT_S = 3.0
STOPPING_S = 2.0
_PIPE_BYTES = 65_536


class ReaderProcess:
    """Used as a `Reader` is. The child calls `open_board`, which is pickled, and inherits `files`."""

    def __init__(
        self, open_board: Callable[[], Board], setup: Setup, batch_samples: int, files: tuple[int, ...] = ()
    ) -> None:
        self.child: subprocess.Popen[bytes] | None = None
        self._job = (open_board, setup, batch_samples, BACKLOG_S)
        self._files = files
        self._wait_s = batch_samples / setup.rate_hz + LATE_S

    def start(self) -> None:
        """Returns at once. A chip that cannot be set up is an error from `read`."""
        try:
            with contextlib.ExitStack() as always, contextlib.ExitStack() as on_failure:
                self._pipe, far_end = os.pipe()
                always.callback(os.close, far_end)
                on_failure.callback(os.close, self._pipe)
                self.child = _spawn(pickle.dumps((far_end, *self._job)), (far_end, *self._files))
                on_failure.pop_all()
        except OSError as error:
            raise DeviceError(f"The ADS1299's reader cannot be started ({error}).") from error
        self._poll = select.poll()
        self._poll.register(self._pipe, select.POLLIN)
        self._received = bytearray()
        self._limit_s, self._silent_s = STARTING_S, 0.0

    def read(self) -> Batch | None:
        """The next batch, if it comes in time."""
        received = self._received
        while True:
            if len(received) >= HEADER.size:
                start, end, read_s, bad_frames, has_lead_off, size = HEADER.unpack_from(received)
                if len(rows := bytes(received[HEADER.size : HEADER.size + size])) == size:
                    break
            if not self._poll.poll(1000 * self._wait_s):
                self._note_silence()
                return None
            if not (more := os.read(self._pipe, _PIPE_BYTES)):
                raise DeviceError(f"The ADS1299's reader {self._fate()}.")
            received += more
        if start == FAILED:
            raise DeviceError(rows.decode())
        del received[: HEADER.size + size]
        self._limit_s, self._silent_s = SILENT_S, 0.0
        return Batch(start, end, read_s, bad_frames, has_lead_off, rows)

    def stop(self) -> None:
        """The child finds its pipe closed, and powers the chip down."""
        if child := self.child:
            self.child = None
            os.close(self._pipe)
            if _exit_status(child) is None:
                child.kill()
                _exit_status(child)

    def _note_silence(self) -> None:
        self._silent_s += self._wait_s  # Counted and not timed, so that a stalled computer is no fault.
        if self._silent_s > self._limit_s:
            raise DeviceError(
                f"The ADS1299's reader gave nothing for {self._limit_s:g} s. "
                "See `dmesg`, and check that memory is not short."
            )

    def _fate(self) -> str:
        status = self.child and _exit_status(self.child)
        if status and status < 0:
            return f"was ended by signal {-status}. See `dmesg`, and check that memory is not short"
        return f"ended with status {status}. See the messages before this one"


def _spawn(job: bytes, files: tuple[int, ...]) -> subprocess.Popen[bytes]:
    # It finds modules where this process does. An editable install may not have put ours on the path.
    path = os.pathsep.join([*sys.path, str(Path(__file__).parents[1])])
    # It inherits the mask, so a signal to the whole group, such as Ctrl-C, leaves the stopping to us.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    try:
        child = subprocess.Popen(
            [sys.executable, "-S", "-P", "-m", ads1299_reader.__name__],
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=files,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    assert child.stdin
    with contextlib.suppress(BrokenPipeError), child.stdin:  # If it has died, `read` says so.
        child.stdin.write(job)
    return child


def _exit_status(child: subprocess.Popen[bytes]) -> int | None:
    try:
        return child.wait(STOPPING_S)
    except subprocess.TimeoutExpired:
        return None
