"""A serial line that never blocks: a port that exists, or a new pty behind a link."""

import contextlib
import errno
import logging
import os
import select
import stat
import termios
import time
import tty
from pathlib import Path
from typing import Protocol

from appliance.errors import InputError

log = logging.getLogger(__name__)

REOPEN_EVERY_S = 1.0
_UNPLUGGED = (errno.ENOENT, errno.ENODEV, errno.ENXIO)
_UNPLUGGED_TEXT = "The serial port {} is not there. Output begins when it is plugged in."
_FLAGS = os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK
# The detour marks a link as ours. One that a killed run left may lead to someone's terminal by now.
_OUR_PTYS = Path("/dev/pts/../pts")


class Port(Protocol):
    problem: str | None

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> int | None:
        """How many bytes it took, or None while there is nobody to take any."""

    def close(self) -> None: ...


def check_port(path: Path) -> str | None:
    return None if _is_for_new_pty(path) or path.exists() else _UNPLUGGED_TEXT.format(path)


def _is_for_new_pty(path: Path) -> bool:
    is_ours = path.is_symlink() and path.readlink().parent == _OUR_PTYS
    return is_ours or not (os.path.lexists(path) or path.resolve().is_relative_to("/dev"))


def open_port(path: Path, baud: int) -> Port:
    try:
        return NewPty(path, baud) if _is_for_new_pty(path) else Device(path, baud)
    except OSError as error:
        remedy = (
            "Check its permissions: serial ports need the group dialout."
            if isinstance(error, PermissionError)
            else "Set serial.port to a serial port, or to a new name in a folder outside /dev."
        )
        raise InputError(f"Cannot open the serial port {path}: {error.strerror}. {remedy}") from error


class Device:
    """A port that is unplugged, at the start or later, is opened when it comes."""

    def __init__(self, path: Path, baud: int) -> None:
        self._path, self._baud = path, baud
        self.problem: str | None = None
        self._file: int | None = None
        self._retry_s = 0.0
        try:
            self._file = open_raw(path, baud)
        except OSError as error:
            if error.errno not in _UNPLUGGED:
                raise
            self._lose()

    def read(self) -> bytes:
        if self._file is None and time.monotonic() >= self._retry_s:
            self._retry_s = time.monotonic() + REOPEN_EVERY_S
            with contextlib.suppress(OSError):
                self._file, self.problem = open_raw(self._path, self._baud), None
        if self._file is None:
            return b""
        if _hung_up(self._file):
            self._lose()
            return b""
        return _read(self._file)

    def write(self, data: bytes) -> int | None:
        try:
            return None if self._file is None else os.write(self._file, data)
        except BlockingIOError:
            return 0
        except OSError:
            self._lose()
            return None

    def close(self) -> None:
        if self._file is not None:
            with contextlib.suppress(termios.error):  # Or closing waits for a reader that has stopped.
                termios.tcflush(self._file, termios.TCOFLUSH)
            os.close(self._file)
            self._file = None

    def _lose(self) -> None:
        self.problem = _UNPLUGGED_TEXT.format(self._path)
        log.warning("%s", self.problem)
        self.close()


class NewPty:
    """Nothing is written while nobody has it open, so that a reader starts with fresh data."""

    problem: str | None = None

    def __init__(self, link: Path, baud: int) -> None:
        self._link, self._baud = link, baud
        self._master, slave = os.openpty()
        self._target = _OUR_PTYS / Path(os.ttyname(slave)).name
        os.close(slave)
        os.set_blocking(self._master, False)
        self._written = False
        try:
            self._clear()
            if link.is_symlink():
                link.unlink()
            link.symlink_to(self._target)
        except OSError:
            os.close(self._master)
            raise

    def read(self) -> bytes:
        return _read(self._master)

    def write(self, data: bytes) -> int | None:
        if _hung_up(self._master):
            if self._written:
                self._written = False
                with contextlib.suppress(OSError):  # The next reader may hold it already, exclusively.
                    self._clear()
            return None
        self._written = True
        try:
            return os.write(self._master, data)
        except OSError:
            return 0

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._link.readlink() == self._target:
                self._link.unlink()
        os.close(self._master)

    def _clear(self) -> None:
        os.close(open_raw(self._target, self._baud))


def open_raw(path: Path, baud: int) -> int:
    """Empty, 8N1, with no flow control, echo or translation."""
    not_a_port = OSError(errno.ENOTTY, "It is not a serial port")
    if not stat.S_ISCHR(path.stat().st_mode):
        raise not_a_port
    file = os.open(path, _FLAGS)
    try:
        settings = termios.tcgetattr(file)
        settings[tty.IFLAG] = settings[tty.OFLAG] = settings[tty.LFLAG] = 0
        settings[tty.CFLAG] = termios.CS8 | termios.CREAD | termios.CLOCAL
        settings[tty.ISPEED] = settings[tty.OSPEED] = getattr(termios, f"B{baud}")
        settings[tty.CC][termios.VMIN], settings[tty.CC][termios.VTIME] = 1, 0
        termios.tcsetattr(file, termios.TCSANOW, settings)
        termios.tcflush(file, termios.TCIFLUSH)
    except termios.error:
        os.close(file)
        raise not_a_port from None
    return file


def _read(file: int) -> bytes:
    try:
        return os.read(file, 256)
    except OSError:  # Nothing has come, or nobody is there.
        return b""


def _hung_up(file: int) -> bool:
    poll = select.poll()
    poll.register(file, select.POLLHUP)
    return bool(poll.poll(0))
