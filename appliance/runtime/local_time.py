"""The date and the time of day, on a unit that may have no clock. The system's clock is never set."""

import contextlib
import logging
import time
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import Annotated, Literal, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

from appliance import files, moment
from appliance.errors import InputError
from appliance.storage.manifest_schema import DatedBy

log = logging.getLogger(__name__)

FILE = "phone-clock.json"
_YEARS = range(2026, 2085)  # Pineal is no older, and BDF has no later date.
_FARTHEST_OFFSET_S = 14 * 3600
_SAME_S = 5.0  # Two readings differ by the network's delay, which is not worth a write to the card.


class LocalTime(NamedTuple):
    at: datetime
    """In the last phone's time zone, or in the system's if no phone has told one."""
    dated_by: DatedBy
    zone: str | None
    """The IANA name of that phone's zone. With one, `at.tzinfo` follows summer time."""


class _PhoneClock(msgspec.Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    boot_id: str | None
    booted_s: Annotated[float, msgspec.Meta(ge=0, lt=4e9)]
    """When the unit booted, by the phone's clock."""
    utc_offset_s: Annotated[int, msgspec.Meta(ge=-_FARTHEST_OFFSET_S, le=_FARTHEST_OFFSET_S)]
    zone: str | None


# One for the process, as the system's clock is. It is replaced whole, because any thread may read it.
_phone: tuple[_PhoneClock, ZoneInfo | None] | None = None


def now(ago_s: float = 0.0) -> LocalTime:
    """By the network's time, or else by a phone's since this boot, or else by the unit's own clock."""
    system = moment.now()
    wall_s, phone = system.wall_s - ago_s, _phone
    dated_by: DatedBy = "network" if system.synchronised else "unit"
    if not phone:
        return LocalTime(datetime.fromtimestamp(wall_s, UTC).astimezone(), dated_by, None)
    clock, zone = phone
    if clock.boot_id == system.boot_id and not system.synchronised:
        wall_s, dated_by = clock.booted_s + _since_boot_s() - ago_s, "phone"
    at = datetime.fromtimestamp(wall_s, zone or timezone(timedelta(seconds=clock.utc_offset_s)))
    return LocalTime(at, dated_by, zone.key if zone else None)


def take_phone_clock(state: Path, unix_s: float, utc_offset_s: int, zone_name: str | None) -> None:
    """For a client's thread, since it writes to the card."""
    global _phone
    booted_s = unix_s - _since_boot_s()
    if not (0 < unix_s < 4e9 and (at := datetime.fromtimestamp(unix_s, UTC)).year in _YEARS):
        raise InputError(f"The phone's date is not between {_YEARS[0]} and {_YEARS[-1]}. Set its clock.")
    if abs(utc_offset_s) > _FARTHEST_OFFSET_S or utc_offset_s % 60:
        raise InputError("The phone's offset from UTC must be whole minutes, and at most 14 hours.")
    zone = _zone(zone_name)
    if zone and at.astimezone(zone).utcoffset() != timedelta(seconds=utc_offset_s):
        zone = None  # The zone's rules have changed, and the phone is likelier to know.
    if _phone and abs(_phone[0].booted_s - booted_s) < _SAME_S:
        booted_s = _phone[0].booted_s
    boot_id, name = moment.now().boot_id, zone.key if zone else None
    clock = _PhoneClock(boot_id=boot_id, booted_s=booted_s, utc_offset_s=utc_offset_s, zone=name)
    _phone = clock, zone
    try:
        files.write_atomically(state / FILE, msgspec.json.encode(clock))
    except OSError as error:
        log.warning("Cannot keep the phone's clock in %s: %s.", state / FILE, error.strerror)


def load_phone_clock(state: Path) -> None:
    """Its date outlasts a restart of the service, and its zone a reboot too."""
    global _phone
    _phone = None
    with contextlib.suppress(OSError, ValueError, msgspec.DecodeError):
        clock = msgspec.json.decode((state / FILE).read_bytes(), type=_PhoneClock)
        _phone = clock, _zone(clock.zone)


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None  # It refuses a name that leads out of the zones' folder.
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _since_boot_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)  # Unlike the monotonic clock, it runs on in a suspend.
