"""The real rpi-lgpio and lgpio.py, with only lgpio's calls into the kernel replaced.

Edges go down lgpio's real pipe, and reach the callbacks on its real thread.
"""

import importlib
import os
import struct
import sys
import time
from contextlib import contextmanager

import pytest

from drivers.pi import PiBoard

PI_4_REVISION = "c03114"
INPUT, OUTPUT, ALERT = 0x100, 0x200, 0x400
PULL_UP = 0x20


class Lines:
    """The methods with an underscore stand in for those of the C module. Errors are negative numbers."""

    def __init__(self, lgpio):
        self.lgpio = lgpio
        self.modes, self.watched, self.levels, self.pwm = {}, {}, {}, {}
        self.driven, self.busy = set(), set()
        self.permitted = True

    def drive(self, pin, high):
        changed = high != self.level(pin)
        self.driven.add(pin)
        self.levels[pin] = high
        edge = self.lgpio.RISING_EDGE if high else self.lgpio.FALLING_EDGE
        if changed and self.watched.get(pin, 0) & edge:
            pipe = os.open(f"/proc/self/fd/{self.lgpio._notify_thread._file.fileno()}", os.O_WRONLY)
            os.write(pipe, struct.pack("QBBBBI", time.monotonic_ns(), 0, pin, high, 0, 0))
            os.close(pipe)

    def level(self, pin):
        return self.levels.get(pin, False)

    def claim(self, pin, mode):
        if pin in self.busy:
            return self.lgpio.GPIO_BUSY
        self.modes[pin] = mode
        self.watched.pop(pin, None)
        if pin not in self.driven:
            self.levels[pin] = bool(mode & PULL_UP)
        return 0

    def _gpiochip_open(self, chip):
        return 0 if self.permitted else self.lgpio.CANNOT_OPEN_CHIP

    def _gpio_get_mode(self, handle, pin):
        return self.modes.get(pin, 0)

    def _gpio_claim_input(self, handle, flags, pin):
        return self.claim(pin, INPUT | flags)

    def _gpio_claim_output(self, handle, flags, pin, level):
        return self.claim(pin, OUTPUT | flags) or self._gpio_write(handle, pin, level)

    def _gpio_claim_alert(self, handle, flags, edges, pin, notify):
        status = self.claim(pin, ALERT | flags)
        self.watched[pin] = edges
        return status

    def _gpio_free(self, handle, pin):
        return 0 if self.modes.pop(pin, None) else self.lgpio.GPIO_NOT_ALLOCATED

    def _gpio_read(self, handle, pin):
        return int(self.level(pin))

    def _gpio_write(self, handle, pin, level):
        self.modes.setdefault(pin, OUTPUT)  # lgpio claims a free line unasked.
        self.levels[pin] = bool(level)
        return 0

    def _tx_pwm(self, handle, pin, frequency_hz, duty_percent, offset, cycles):
        self.pwm[pin] = (frequency_hz, duty_percent)
        return 0


def need(module):
    if not importlib.util.find_spec(module):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{module} is not installed")


@contextmanager
def pretend_pi():
    need("lgpio")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RPI_LGPIO_REVISION", PI_4_REVISION)
        patch.setenv("RPI_LGPIO_CHIP", "0")
        patch.setattr("drivers.pi._taken_pins", set())
        PiBoard()
        lgpio = sys.modules["lgpio"]
        patch.setattr(lgpio._notify_thread, "callbacks", [])
        lines = Lines(lgpio)
        for name in vars(Lines):
            if name.startswith(("_gpio", "_tx")):
                patch.setattr(lgpio._lgpio, name, getattr(lines, name))
        try:
            yield lines
        finally:
            del sys.modules["RPi.GPIO"], sys.modules["RPi"]
