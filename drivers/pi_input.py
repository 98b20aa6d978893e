"""An input pin of the Pi, on the kernel's GPIO character device, through gpiod."""

import errno
import math
import os
import select
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.board import DeviceError, Edge, Pull

if TYPE_CHECKING:
    from gpiod import LineRequest

INSTALL_REMEDY = "On a Raspberry Pi, run: pip install 'pineal-eeg[pi]'"
BUSY_REMEDY = "Another program or an overlay has it: stop that (see `gpioinfo`), or choose another pin."
GROUP_REMEDY = "Add this user to the group gpio, and log in again."
KERNEL_EDGES = 1024  # The largest buffer that the kernel gives. Past that, it drops the oldest.
MAX_EDGES = 2**18  # In one answer: four minutes of conversions at 1000 a second.

# The Zero 2 W, the Pi 4 and the Pi 5. The Pi 5's is gpiochip4 on early kernels, and gpiochip0 on later ones.
_HEADER_LABELS = ("pinctrl-bcm2835", "pinctrl-bcm2711", "pinctrl-rp1")
_EDGES_A_READ = 64  # The size of gpiod's own buffer.
_REMEDIES: dict[int | None, str] = {
    errno.EBUSY: BUSY_REMEDY,
    errno.EACCES: GROUP_REMEDY,
    errno.EPERM: "A sandbox forbids it: the service needs DeviceAllow=char-gpiochip.",
}


class PiInput:
    """One thread at a time may wait for edges. Any may read the level, or close the pin to end that wait."""

    def __init__(self, pin: int, pull: Pull, edge: Edge | None, on_close: Callable[[], None]) -> None:
        self._pin = pin
        self._on_close = on_close
        self._request = _request_line(pin, pull, edge)
        self._events_fd = self._request.fd
        self._closed_fd = os.eventfd(0, os.EFD_CLOEXEC)
        self._open = True
        self._sequence = 0
        self._level_lock, self._edges_lock = threading.Lock(), threading.Lock()

    def read(self) -> bool:
        with self._level_lock:
            self._check_open()
            try:
                return bool(self._request.get_value(self._pin).value)
            except OSError as error:
                raise _failure(f"GPIO{self._pin}", error) from error

    def edges(self, timeout_s: float) -> list[float]:
        times_s: list[float] = []
        with self._edges_lock:
            # Bounded, so that a pin which never rests cannot hold the caller.
            while len(times_s) < MAX_EDGES and self._wait(0 if times_s else timeout_s):
                try:
                    events = self._request.read_edge_events(_EDGES_A_READ)
                except OSError as error:
                    raise _failure(f"GPIO{self._pin}", error) from error
                for event in events:
                    # A jump in the kernel's 32-bit sequence number counts the edges that it dropped.
                    count = (event.line_seqno - self._sequence) % 2**32
                    self._sequence = event.line_seqno
                    times_s += [event.timestamp_ns / 1e9] * min(count, MAX_EDGES)
                if len(events) < _EDGES_A_READ:
                    break
        return times_s[-MAX_EDGES:]

    def close(self) -> None:
        with self._level_lock:
            if self._open:
                self._open = False
                os.eventfd_write(self._closed_fd, 1)
                with self._edges_lock:
                    self._request.release()
                    os.close(self._closed_fd)
                self._on_close()

    def _wait(self, timeout_s: float) -> bool:
        self._check_open()
        # Not poll, which rounds up to whole milliseconds.
        wait_s = None if timeout_s == math.inf else max(timeout_s, 0)
        ready = select.select([self._events_fd, self._closed_fd], [], [], wait_s)[0]
        self._check_open()
        return bool(ready)

    def _check_open(self) -> None:
        if not self._open:
            raise DeviceError(f"GPIO{self._pin} is closed.")


def header_chip() -> str:
    """The path of the gpiochip that has the header's pins."""
    try:
        import gpiod
    except ImportError as error:
        raise DeviceError(f"gpiod cannot be loaded ({error}). {INSTALL_REMEDY}") from error
    refusal, labels = None, []
    for path in sorted(map(str, Path("/dev").glob("gpiochip*"))):
        try:
            with gpiod.Chip(path) as chip:
                labels.append(chip.get_info().label)
        except OSError as error:
            refusal = refusal or _failure(path, error)
        else:
            if labels[-1] in _HEADER_LABELS:
                return path
    raise refusal or DeviceError(
        f"No gpiochip has a Raspberry Pi's header (found: {', '.join(labels) or 'none'}). "
        "On another computer, use --simulate-hardware."
    )


def _request_line(pin: int, pull: Pull, edge: Edge | None) -> "LineRequest":
    path = header_chip()  # First, since it explains a missing gpiod.
    import gpiod
    from gpiod import line

    settings = gpiod.LineSettings(
        direction=line.Direction.INPUT,
        bias={"up": line.Bias.PULL_UP, "down": line.Bias.PULL_DOWN, "none": line.Bias.DISABLED}[pull],
        edge_detection=line.Edge[(edge or "none").upper()],
        event_clock=line.Clock.MONOTONIC,
    )
    try:
        return gpiod.request_lines(path, {pin: settings}, "pineal", event_buffer_size=KERNEL_EDGES)
    except ValueError as error:  # gpiod's name for EINVAL.
        raise DeviceError(f"The kernel refuses GPIO{pin}. Inputs need Linux 5.10 or later.") from error
    except OSError as error:
        raise _failure(f"GPIO{pin}", error) from error


def _failure(subject: str, error: OSError) -> DeviceError:
    remedy = _REMEDIES.get(error.errno, "See `dmesg`, and run `pineal doctor`.")
    return DeviceError(f"{subject} cannot be used ({error.strerror}). {remedy}")
