"""The pilot: a square wave that a sensor uses to measure its own contact."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from drivers.board import DeviceError
from drivers.pi import SoftwareSquareWave

log = logging.getLogger(__name__)

UDEV_WAIT_S = 2.0

# Each pin's channel, by how the name of the header's PWM block ends.
# The number in "pwmchipN" changes with the kernel, and on a Pi 5 the wrong one runs the fan.
_CHANNELS = {
    "20c000.pwm": {12: 0, 13: 1, 18: 0, 19: 1},  # Up to the Pi 4
    "00098000.pwm": {12: 0, 13: 1, 18: 2, 19: 3},  # Pi 5
}
HARDWARE_PINS = (12, 13, 18, 19)


class Pilot:
    def __init__(self, pin: int, frequency_hz: float, root: Path = Path("/sys")) -> None:
        self._pin = pin
        self._frequency_hz = frequency_hz
        self._root = root
        self._channel: Path | None = None
        self._software: SoftwareSquareWave | None = None

    def start(self) -> None:
        if self._channel or self._software:
            return
        if self._pin in HARDWARE_PINS:
            self._start_hardware()
        else:
            self._software = SoftwareSquareWave(self._pin, self._frequency_hz)
            log.warning(
                "GPIO%d has no hardware PWM, so the pilot will jitter and add noise. Use GPIO12 if you can.",
                self._pin,
            )

    def stop(self) -> None:
        if self._software:
            self._software.close()
        if self._channel:
            try:
                _write(self._channel / "duty_cycle", 0)
                _write(self._channel / "enable", 0)
            except OSError as error:
                log.warning("The pilot on GPIO%d could not be stopped (%s).", self._pin, error)
        self._channel = self._software = None

    def _start_hardware(self) -> None:
        period_ns = round(1e9 / self._frequency_hz)
        try:
            channel = _export(*self._find_channel())
            # The kernel refuses a period below the duty cycle, and any duty cycle while there is no period.
            if int((channel / "duty_cycle").read_text()):
                _write(channel / "duty_cycle", 0)
            _write(channel / "period", period_ns)
            _write(channel / "duty_cycle", period_ns // 2)
            _write(channel / "enable", 1)
        except OSError as error:
            raise DeviceError(
                f"The PWM on GPIO{self._pin} cannot be set ({error}). "
                "This user must be in the group gpio, /sys must be writable, and the channel must be free."
            ) from error
        self._channel = channel

    def _find_channel(self) -> tuple[Path, int]:
        for chip in sorted(self._root.glob("class/pwm/pwmchip*")):
            block = (chip / "device").resolve()
            for ending, channels in _CHANNELS.items():
                if block.name.endswith(ending) and _routed_pin(block) in (self._pin, None):
                    return chip, channels[self._pin]
        raise DeviceError(
            f"GPIO{self._pin} is not set up for PWM. "
            f"Put dtoverlay=pineal-pilot,pin={self._pin} in config.txt, and reboot."
        )


def _routed_pin(block: Path) -> int | None:
    """The pin that pineal-pilot was given. Unknown where another overlay set the block up."""
    with suppress(FileNotFoundError):
        return int.from_bytes((block / "of_node/pineal-pilot/pin").read_bytes())
    return None


def _export(chip: Path, number: int) -> Path:
    channel = chip / f"pwm{number}"
    if not channel.exists():
        _write(chip / "export", number)
    # The new files are root's until udev hands them to the group gpio.
    deadline_s = time.monotonic() + UDEV_WAIT_S
    while True:
        try:
            for name in ("period", "duty_cycle", "enable"):
                (channel / name).open("r+").close()
            return channel
        except (FileNotFoundError, PermissionError):
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.02)


def _write(path: Path, number: int) -> None:
    path.write_text(f"{number}\n")
