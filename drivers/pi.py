"""The real board: SPI on spidev, inputs on gpiod, and outputs on the RPi.GPIO API (as rpi-lgpio has it)."""

import ctypes
import fcntl
import importlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from drivers.board import DeviceError, Edge, Pull
from drivers.pi_input import BUSY_REMEDY, GROUP_REMEDY, INSTALL_REMEDY, PiInput
from drivers.pi_input import MAX_EDGES as MAX_EDGES
from drivers.pi_pwm_thread import PwmThread

HEADER_PINS = range(28)  # Those above run the Wi-Fi, the card and the like.

_CLONE_FS = 0x200
_GPIO_REMEDIES = {
    "only be run on a Raspberry Pi": "On another computer, use --simulate-hardware.",
    "GPIO busy": BUSY_REMEDY,
    "can not open gpiochip": GROUP_REMEDY,
    "/dev/mem": GROUP_REMEDY,
    "peripheral base address": "RPi.GPIO does not know the Pi 5: replace it with rpi-lgpio.",
}

# RPi.GPIO keeps one state for the process, and lets a second user set a pin up over the first.
_lock = threading.RLock()
_taken_pins: set[int] = set()
_pwm_thread = PwmThread()


def forgo_software_pwm() -> None:
    """Saves lgpio's 50 wake-ups a second. Only for a program that leaves all use of RPi.GPIO to this module.

    A later SoftwareSquareWave works, but runs fast until it has made up for the pause.
    """
    with _lock, _pwm_thread.running():
        _pwm_thread.may_pause = True


class PiBoard:
    """Each library is loaded when it is first needed, so SPI and inputs do without lgpio and its threads."""

    def spi(self, bus: int, select: int, *, mode: int, speed_hz: int) -> "_Spi":
        return _Spi(bus, select, mode, speed_hz)

    def output(self, pin: int, *, high: bool = False) -> "_Output":
        return _Output(pin, high)

    def input(self, pin: int, *, pull: Pull = "none", edge: Edge | None = None) -> PiInput:
        _take(pin)
        try:
            return PiInput(pin, pull, edge, on_close=lambda: _taken_pins.remove(pin))
        except DeviceError:
            _taken_pins.remove(pin)
            raise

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
            raise DeviceError(f"spidev cannot be loaded ({error}). {INSTALL_REMEDY}") from error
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
                "is missing. On a Raspberry Pi, add the chip's overlay to config.txt and reboot "
                "(Pineal's own serve only bus 0, with select 0 or 1); "
                "on another computer, use --simulate-hardware."
            )
        case PermissionError():
            return "may not be opened. Add this user to the group spi, and log in again."
        case BlockingIOError():
            return "is in use. Stop the other Pineal, or give each chip a chip select of its own."
    return f"refuses mode {mode} at {speed_hz} Hz ({error}). Use SPI0: before the Pi 5, SPI1 has no mode 1."


def _take(pin: int) -> None:
    if pin not in HEADER_PINS:
        raise DeviceError(f"There is no GPIO{pin}. The header has 0 to {HEADER_PINS[-1]}.")
    with _lock:
        if pin in _taken_pins:
            raise DeviceError(f"GPIO{pin} is in use already. Give each job a pin of its own.")
        _taken_pins.add(pin)


class _Pin:
    def __init__(self, pin: int) -> None:
        self._pin = pin
        self._gpio = _load_gpio()
        _take(pin)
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
            with _lock, _pwm_thread.running(), self._using() as gpio:
                gpio.setwarnings(False)
                gpio.setmode(gpio.BCM)
                yield gpio
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        with _lock:
            if self._open:
                with suppress(DeviceError), _pwm_thread.running(), self._using() as gpio:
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


class SoftwareSquareWave(_Pin):
    """Runs until closed. A thread of the library times it, so its edges jitter."""

    def __init__(self, pin: int, frequency_hz: float) -> None:
        super().__init__(pin)
        self._pwm: Any = None
        with self._setting_up() as gpio:
            _pwm_thread.has_had_work = True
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
        raise DeviceError(f"RPi.GPIO cannot be loaded ({error}). {INSTALL_REMEDY}") from error
    except Exception as error:  # lgpio's own error has no narrower base.
        cause = str(error).strip("'")
        remedy = next((fix for sign, fix in _GPIO_REMEDIES.items() if sign in cause), "Run `pineal doctor`.")
        raise DeviceError(f"{subject} cannot be used ({cause}). {remedy}") from error


def _load_gpio() -> Any:
    from concurrent.futures import ThreadPoolExecutor

    with _lock, _explained("GPIO"):
        if "lgpio" in sys.modules:
            return importlib.import_module("RPi.GPIO")
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(_import_gpio_apart).result()


def _import_gpio_apart() -> Any:
    """Gives this thread a working directory of its own, since lgpio moves it and others may be using it."""
    ctypes.CDLL(None).unshare(_CLONE_FS)  # If that is refused, the whole process moves for a moment.
    with _private_lgpio_folder():
        return importlib.import_module("RPi.GPIO")


@contextmanager
def _private_lgpio_folder() -> Iterator[None]:
    """lgpio's import makes a pipe in the working directory, or goes to LG_WD to make it, and stays there.

    The working directory may be read-only. Once it is open, the pipe needs no name.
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


def computer_model(root: Path) -> str:
    """As the device tree names it. Empty where there is none."""
    try:
        return (root / "proc/device-tree/model").read_text().strip("\0\n")
    except OSError:
        return ""
