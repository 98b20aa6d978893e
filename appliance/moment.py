"""A reading of every clock, and what two readings can tell across a restart or a power cut."""

import contextlib
import functools
import time
from pathlib import Path

from msgspec import Struct

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
SYNCHRONISED = Path("/run/systemd/timesync/synchronized")


class Moment(Struct, frozen=True):
    wall_s: float
    monotonic_s: float = 0.0
    boot_id: str | None = None
    synchronised: bool | None = None
    """Whether the wall clock had been set from the network. None where that was not noted."""


def now() -> Moment:
    return Moment(time.time(), time.monotonic(), _boot_id(), SYNCHRONISED.exists())


@functools.cache
def _boot_id() -> str | None:
    with contextlib.suppress(OSError):
        return _BOOT_ID.read_text().strip()
    return None


def is_same_boot(earlier: Moment, later: Moment) -> bool:
    return earlier.boot_id is not None and earlier.boot_id == later.boot_id


def least_seconds_between(earlier: Moment, later: Moment) -> float:
    """The time that has certainly passed. A Pi's clock stands still while it is off, so more may have."""
    if is_same_boot(earlier, later):
        return later.monotonic_s - earlier.monotonic_s
    if later.synchronised and earlier.synchronised is False:  # The clock may only have caught up.
        return 0.0
    return max(0.0, later.wall_s - earlier.wall_s)
