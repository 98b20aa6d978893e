"""The signal and its markers as two Lab Streaming Layer streams, stamped on one time line."""

import contextlib
import hashlib
import importlib.util
import os
import platform
import socket
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from appliance import __version__
from appliance.errors import AbsentError, RunError, missing_extra
from appliance.stream import Samples

BUFFER_S = 60
"""What liblsl keeps for a reader that has stopped. Older samples are dropped."""
FOLLOW_S = 0.25
_MOST_SLEW = 0.5
_SETTINGS_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


class Stamps:
    """Sample times that follow the sample clock smoothly, and never run backwards when it is corrected."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._origin_s: float | None = None  # When sample 0 was taken, at the nominal rate.
        self._start, self._times_s = 0, np.zeros(0)

    def follow(self, start: int, count: int, taken_s: float) -> Samples:
        """The times of the next samples, where the clock puts the first at `taken_s`."""
        wanted_s = taken_s - start / self._rate_hz
        origin_s = wanted_s if self._origin_s is None else self._origin_s
        length_s = count / self._rate_hz
        most_s = _MOST_SLEW * length_s
        slew_s = min(max((wanted_s - origin_s) * min(1, length_s / FOLLOW_S), -most_s), most_s)
        self._origin_s = origin_s + slew_s
        self._start = start
        self._times_s = origin_s + start / self._rate_hz + np.arange(count) * (length_s + slew_s) / count
        return self._times_s

    def of(self, index: int) -> float | None:
        """The time of a recent or coming sample, once there has been any."""
        if 0 <= index - self._start < len(self._times_s):
            return float(self._times_s[index - self._start])
        return None if self._origin_s is None else self._origin_s + index / self._rate_hz


class Outlets:
    """Times are given on the monotonic clock. Pushing never waits for a reader."""

    def __init__(self, name: str, kind: str, rate_hz: float, labels: Sequence[str], sensor: str) -> None:
        pylsl, own_id = library(), source_id(name)
        signal = pylsl.StreamInfo(name, kind, len(labels), rate_hz, "float32", own_id)
        channels = signal.desc().append_child("channels")
        for label in labels:
            channel = channels.append_child("channel")
            for key, value in {"label": label, "unit": "microvolts", "type": kind}.items():
                channel.append_child_value(key, value)
        acquisition = signal.desc().append_child("acquisition")
        for key, value in {"manufacturer": "Pineal", "model": sensor, "version": __version__}.items():
            acquisition.append_child_value(key, value)
        markers = pylsl.StreamInfo(
            f"{name} markers", "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"{own_id}-markers"
        )
        try:
            self._outlets = [pylsl.StreamOutlet(info, max_buffered=BUFFER_S) for info in (signal, markers)]
        except RuntimeError as error:
            raise RunError("liblsl cannot open its ports. Check that the network is up.") from error
        self._offset_s = clock_offset_s()

    def push(self, signal_uv: Samples, times_s: Samples) -> None:
        samples = np.ascontiguousarray(signal_uv.T, np.float32)
        self._outlets[0].push_chunk(samples, (times_s + self._offset_s).tolist())

    def mark(self, text: str, time_s: float) -> None:
        self._outlets[1].push_sample([text.encode(errors="replace").decode()], time_s + self._offset_s)

    def close(self) -> None:
        if any(outlet.have_consumers() for outlet in self._outlets):
            time.sleep(0.2)  # What liblsl's threads have not sent goes with the outlet.
        self._outlets.clear()


def library() -> Any:
    """pylsl, which is imported late. Raises AbsentError if it cannot be used."""
    if "pylsl" not in sys.modules and (lent := _lent_liblsl()):
        os.environ.setdefault("PYLSL_LIB", str(lent))
    try:
        import pylsl
    except ImportError:
        raise AbsentError(missing_extra("pylsl", "lsl")) from None
    except (RuntimeError, OSError, AttributeError):  # No liblsl was found, or one that is unfit.
        raise AbsentError(
            "pylsl cannot load liblsl. Install Pineal's extra `lsl`, or get liblsl from "
            "https://github.com/sccn/liblsl and set PYLSL_LIB to the path of liblsl.so."
        ) from None
    files = (os.environ.get("LSLAPICFG", ""), *_SETTINGS_FILES)
    if not any(os.access(file.replace("~", os.environ.get("HOME", "")), os.R_OK) for file in files):
        with contextlib.suppress(NotImplementedError):  # An older liblsl goes on printing its own log.
            pylsl.set_config_content("[log]\nlevel = -3\n")
    return pylsl


def check_library() -> str | None:
    """Why pylsl cannot be used, if it cannot."""
    try:
        library()
    except AbsentError as error:
        return str(error)
    return None


def clock_offset_s() -> float:
    """LSL's clock less the monotonic one. A pause between the two readings can only make it larger."""
    local_clock = library().local_clock
    return float(min(-time.monotonic() + local_clock() for _ in range(5)))


def _lent_liblsl() -> Path | None:
    """pylsl comes without liblsl on ARM, and MNE-LSL with it. That package is never imported."""
    spec = importlib.util.find_spec("mne_lsl") if platform.machine() == "aarch64" else None
    return (
        max(Path(spec.origin).parent.glob("lsl/lib/liblsl.so*"), default=None)
        if spec and spec.origin
        else None
    )


def source_id(name: str) -> str:
    """The same in every run, so that a recorder takes the stream up again, but not on another unit."""
    machine = b""
    with contextlib.suppress(OSError):
        machine = Path("/etc/machine-id").read_bytes()
    return "pineal-" + hashlib.sha256(machine + f"{socket.gethostname()}/{name}".encode()).hexdigest()[:16]
