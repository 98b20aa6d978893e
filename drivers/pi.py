"""The real board, on spidev and the RPi.GPIO API (which rpi-lgpio also provides)."""

import fcntl
import importlib
import os
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from drivers.board import DeviceError, Edge, Pull

HEADER_PINS = range(28)  # Those above run the Wi-Fi, the card and the like.
MAX_EDGES = 16_384  # A minute of conversions at 250 a second. Past that, the oldest go.

_INSTALL = "On a Raspberry Pi, run: pip install 'pineal-eeg[pi]'"
_GPIO_REMEDIES = {
    "only be run on a Raspberry Pi": "On another computer, use --simulate-hardware.",
    "GPIO busy": "Another program or an overlay has it: stop that (see `gpioinfo`), or choose another pin.",
    "can not open gpiochip": "Add this user to the group gpio, and log in again.",
    "/dev/mem": "Add this user to the group gpio, and log in again.",
    "Failed to add edge detection": "RPi.GPIO cannot on Linux 6.6 and later: replace it with rpi-lgpio.",
    "peripheral base address": "RPi.GPIO does not know the Pi 5: replace it with rpi-lgpio.",
}

# RPi.GPIO keeps one state for the process, and lets a second user set a pin up over the first.
_lock = threading.RLock()
_taken_pins: set[int] = set()


class PiBoard:
    """Make it before starting threads: loading lgpio moves the working directory for a moment."""

    def __init__(self) -> None:
        with suppress(DeviceError):  # SPI works without it, and opening a pin says what is wrong.
            _load_gpio()

    def spi(self, bus: int, select: int, *, mode: int, speed_hz: int) -> "_Spi":
        return _Spi(bus, select, mode, speed_hz)

    def output(self, pin: int, *, high: bool = False) -> "_Output":
        return _Output(pin, high)

    def input(self, pin: int, *, pull: Pull = "none", edge: Edge | None = None) -> "_Input":
        return _Input(pin, pull, edge)

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


class _Spi:
    def __init__(self, bus: int, select: int, mode: int, speed_hz: int) -> None:
        self._path = f"/dev/spidev{bus}.{select}"
        try:
            import spidev
        except ImportError as error:
            raise DeviceError(f"spidev cannot be loaded ({error}). {_INSTALL}") from error
        self._device = spidev.SpiDev()
        try:
            self._device.open(bus, select)
            # All who open a device share its mode, and would garble each other's commands.
            fcntl.flock(self._device.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._device.mode = mode
            self._device.max_speed_hz = speed_hz
        except OSError as error:
            self.close()
            raise DeviceError(f"{self._path} {_spi_trouble(error, mode, speed_hz)}") from error

    def transfer(self, data: bytes, hold_us: int = 0) -> bytes:
        try:
            # xfer2 lets other threads run, and takes no keywords. Speed 0 is the one set above.
            return bytes(self._device.xfer2(list(data), 0, hold_us)) if data else b""
        except OSError as error:
            raise DeviceError(f"A transfer on {self._path} failed ({error}). See `dmesg`.") from error

    def close(self) -> None:
        with suppress(OSError):
            self._device.close()


def _spi_trouble(error: OSError, mode: int, speed_hz: int) -> str:
    match error:
        case FileNotFoundError():
            return (
                "is missing. On a Raspberry Pi, add the chip's overlay to config.txt and reboot; "
                "on another computer, use --simulate-hardware."
            )
        case PermissionError():
            return "may not be opened. Add this user to the group spi, and log in again."
        case BlockingIOError():
            return "is in use. Stop the other Pineal, or give each chip a chip select of its own."
    return f"refuses mode {mode} at {speed_hz} Hz ({error}). Use SPI0: before the Pi 5, SPI1 has no mode 1."


class _Pin:
    def __init__(self, pin: int) -> None:
        if pin not in HEADER_PINS:
            raise DeviceError(f"There is no GPIO{pin}. The header has 0 to {HEADER_PINS[-1]}.")
        self._pin = pin
        self._gpio = _load_gpio()
        with _lock:
            if pin in _taken_pins:
                raise DeviceError(f"GPIO{pin} is in use already. Give each job a pin of its own.")
            _taken_pins.add(pin)
        self._open = True

    def _check_open(self) -> None:
        if not self._open:
            raise DeviceError(f"GPIO{self._pin} is closed.")

    @contextmanager
    def _using(self) -> Iterator[Any]:
        self._check_open()
        with _explained(f"GPIO{self._pin}"):
            yield self._gpio

    @contextmanager
    def _setting_up(self) -> Iterator[Any]:
        try:
            with _lock, self._using() as gpio:
                gpio.setwarnings(False)
                gpio.setmode(gpio.BCM)
                yield gpio
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        with _lock:
            if self._open:
                with suppress(DeviceError), self._using() as gpio:
                    gpio.cleanup(self._pin)
                self._open = False
                _taken_pins.remove(self._pin)


class _Output(_Pin):
    def __init__(self, pin: int, high: bool) -> None:
        super().__init__(pin)
        with self._setting_up() as gpio:
            gpio.setup(pin, gpio.OUT, initial=int(high))

    def write(self, high: bool) -> None:
        with self._using() as gpio:
            gpio.output(self._pin, int(high))


class _Input(_Pin):
    def __init__(self, pin: int, pull: Pull, edge: Edge | None) -> None:
        super().__init__(pin)
        self._edges_s: deque[float] = deque(maxlen=MAX_EDGES)
        self._arrival = threading.Condition()
        with self._setting_up() as gpio:
            pulls = {"up": gpio.PUD_UP, "down": gpio.PUD_DOWN, "none": gpio.PUD_OFF}
            gpio.setup(pin, gpio.IN, pull_up_down=pulls[pull])
            if edge:
                gpio.add_event_detect(pin, getattr(gpio, edge.upper()), callback=self._note_edge)

    def read(self) -> bool:
        with self._using() as gpio:
            return bool(gpio.input(self._pin))

    def edges(self, timeout_s: float) -> list[float]:
        with self._arrival:
            self._arrival.wait_for(lambda: self._edges_s or not self._open, timeout_s)
            self._check_open()
            times_s = list(self._edges_s)
            self._edges_s.clear()
        return times_s

    def close(self) -> None:
        super().close()
        with self._arrival:
            self._arrival.notify_all()

    def _note_edge(self, _pin: int) -> None:
        seen_s = time.monotonic()
        with self._arrival:
            self._edges_s.append(seen_s)
            self._arrival.notify()


class SoftwareSquareWave(_Pin):
    """Runs until closed. A thread of the library times it, so its edges jitter."""

    def __init__(self, pin: int, frequency_hz: float) -> None:
        super().__init__(pin)
        self._pwm: Any = None
        with self._setting_up() as gpio:
            gpio.setup(pin, gpio.OUT, initial=0)
            self._pwm = gpio.PWM(pin, frequency_hz)
            self._pwm.start(50)

    def close(self) -> None:
        if self._pwm is not None:
            with suppress(DeviceError), self._using():
                self._pwm.stop()
            # Its finaliser writes to the pin, so it must go before the pin is given back.
            self._pwm = None
        super().close()


@contextmanager
def _explained(subject: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise DeviceError(f"RPi.GPIO cannot be loaded ({error}). {_INSTALL}") from error
    except Exception as error:  # lgpio's own error has no narrower base.
        cause = str(error).strip("'")
        remedy = next((fix for sign, fix in _GPIO_REMEDIES.items() if sign in cause), "Run `pineal doctor`.")
        raise DeviceError(f"{subject} cannot be used ({cause}). {remedy}") from error


def _load_gpio() -> Any:
    with _lock, _explained("GPIO"), ExitStack() as stack:
        if "lgpio" not in sys.modules:
            stack.enter_context(_private_lgpio_folder())
        return importlib.import_module("RPi.GPIO")


@contextmanager
def _private_lgpio_folder() -> Iterator[None]:
    """lgpio's import makes a pipe in the working directory, or goes to LG_WD to make it, and stays there.

    The folder may be read-only, and two programs in one folder would read each other's edges.
    Once it is open, the pipe needs no name.
    """
    with ExitStack() as stack:
        given = os.environ.get("LG_WD")
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pineal-", dir=given))
        with suppress(OSError):  # A folder that cannot be entered cannot be gone back to.
            home = os.open(".", os.O_PATH)
            stack.callback(os.close, home)
            stack.callback(os.chdir, home)
        os.environ["LG_WD"] = folder
        try:
            yield
        finally:
            if given is None:
                del os.environ["LG_WD"]
            else:
                os.environ["LG_WD"] = given
