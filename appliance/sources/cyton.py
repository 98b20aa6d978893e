"""OpenBCI's Cyton as a headset, through its dongle's serial port."""

import contextlib
import errno
import fcntl
import os
import re
import select
import time
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.link.serial_port import open_raw
from appliance.sources.headset import TICK_S, Batch, Headset, chosen_rows, model_inputs
from appliance.stream import Channel
from drivers import cyton
from drivers.sim.cyton import CytonModel

REPLY_S = 3.0
_PAUSE_S = 0.05  # The first firmware loses a command that follows another at once.
_MOST_BYTES = 1 << 17
_KEPT_REPLY_BYTES = 1024
_SWITCH_ON = "Set its switch to PC and the dongle's to GPIO 6, and check its battery."


class Cyton(Headset):
    rate_hz = float(cyton.RATE_HZ)
    delay_s = cyton.DELAY_S
    counter_period = cyton.COUNTER_PERIOD
    when_silent = f"Bring it nearer to the dongle. {_SWITCH_ON}"

    def __init__(self, config: Config, port: str) -> None:
        self.name = f"The Cyton on {port}" if port else "The Cyton"
        self._config, self._port, self._gain = config, Path(port), config.cyton.gain
        names, step_uv = config.cyton.channels, cyton.step_uv(self._gain)
        self._rows = chosen_rows(config, names, range(len(names)), "The Cyton")
        self.channels = tuple(
            Channel(names[row], -(2**23) * step_uv, (2**23 - 1) * step_uv) for row in self._rows
        )
        self._has_low_latency = False

    def batches(self) -> Generator[Batch | None, None, None]:
        with contextlib.ExitStack() as stack:
            if self._config.run.simulate_hardware:
                model = CytonModel(model_inputs(self._config, cyton.CHANNELS, self.rate_hz))
                self._port = Path(stack.enter_context(contextlib.closing(model)).port)
            try:
                # The lock comes first, since setting the port up empties it under any other reader.
                lock = os.open(self._port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
                stack.callback(os.close, lock)
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                file = open_raw(self._port, cyton.BAUD)
                stack.callback(os.close, file)
                self._has_low_latency = cyton.lower_latency(file)
                stack.callback(_stop, file)
                yield from self._set_up(file)
                yield from self._follow(file)
            except OSError as error:
                raise RunError(self._explained(error)) from error

    def figures(self) -> dict[str, object]:
        return {"low_latency": self._has_low_latency}

    def _set_up(self, file: int) -> Iterator[None]:
        """The board keeps its state when the port is closed, so it may be streaming, and at any gain."""
        yield from self._send(file, cyton.STOP)
        greeting = yield from self._send(file, cyton.RESET, b"OpenBCI")
        if b"Daisy" in greeting:  # Or every second packet would be the Daisy's.
            yield from self._send(file, cyton.DETACH_DAISY, b"daisy removed")
        for row in range(cyton.CHANNELS):
            if row not in self._rows:
                yield from self._send(file, cyton.power_down(row))
            elif self._gain != cyton.GAINS[-1]:
                yield from self._send(file, cyton.set_gain(row, self._gain), b"Success")
        os.write(file, cyton.START)

    def _send(self, file: int, command: bytes, wanted: bytes = b"") -> Generator[None, None, bytes]:
        """Gives the reply, which begins with `wanted`."""
        os.write(file, command)
        reply, until_s = b"", time.monotonic() + (REPLY_S if wanted else _PAUSE_S)
        while time.monotonic() < until_s:
            reply = (reply + _read(file, _PAUSE_S))[-_KEPT_REPLY_BYTES:]
            if wanted and (found := re.search(wanted + rb".*\$\$\$", reply, re.DOTALL)):
                return found[0]
            if b"failed to poll" in reply:
                raise RunError(f"The dongle on {self._port} finds no Cyton. {_SWITCH_ON}")
            yield None
        if not wanted:
            return b""
        if command == cyton.RESET:
            raise RunError(f"No Cyton answers on {self._port}. Check that this is its dongle. {_SWITCH_ON}")
        raise RunError(f"{self.name} did not take the command {command.decode()}. Update its firmware.")

    def _follow(self, file: int) -> Iterator[Batch]:
        rest, is_in_step, step_uv = b"", False, cyton.step_uv(self._gain)
        while True:
            counters, counts, rest, is_in_step = cyton.parse(rest + _read(file, TICK_S), is_in_step)
            samples_uv = counts[self._rows].astype(np.float64) * step_uv
            yield Batch(samples_uv, np.full(len(counters), time.monotonic()), counters)

    def _explained(self, error: OSError) -> str:
        if isinstance(error, PermissionError):
            remedy = "Run `sudo usermod -aG dialout $USER`, and log in again."
            return f"This user may not open {self._port}. {remedy}"
        if error.errno in (errno.EAGAIN, errno.EBUSY):
            return (
                f"Another program has {self._port}. Close it, or if that is the service, use `pineal start`."
            )
        ports = ", ".join(map(str, sorted(Path("/dev").glob("ttyUSB*"))))
        remedy = f"USB serial ports here: {ports}." if ports else "Plug it in."
        return f"There is no Cyton dongle on {self._port} ({error.strerror}). {remedy}"


def make(config: Config, address: str) -> Headset:
    if "\0" in address or not (address or config.run.simulate_hardware):
        raise InputError("Name the port of the Cyton's dongle, as in --source cyton:/dev/ttyUSB0.")
    return Cyton(config, address)


def _read(file: int, timeout_s: float) -> bytes:
    """All that has come. The kernel hands out a backlog a page at a time."""
    data, poll = b"", select.poll()
    poll.register(file, select.POLLIN)
    while len(data) < _MOST_BYTES and poll.poll(0 if data else 1000 * timeout_s):
        if not (more := os.read(file, _MOST_BYTES)):
            raise OSError(errno.ENODEV, "It was unplugged")
        data += more
    return data


def _stop(file: int) -> None:
    """A board that is left streaming drains its battery."""
    with contextlib.suppress(OSError):
        os.write(file, cyton.STOP)
