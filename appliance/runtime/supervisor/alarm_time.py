"""When the alarm is due, by a clock that may be wrong at first."""

import contextlib
import functools
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from appliance import moment
from appliance.config.alarm import parse_window
from appliance.config.section import Share
from appliance.runtime import local_time

RINGS_ON_S = 20 * 60.0
"""After the window's end. Nobody is there by then, or the unit was off and it is too late."""
_FALLING_ASLEEP_S = 20 * 60.0  # A nap may begin inside the window.
_SAME_S = 5.0
_OLDEST_S = datetime(2026, 1, 1, tzinfo=UTC).timestamp()
_REAL_TIME_CLOCK = Path("/sys/class/rtc/rtc0/since_epoch")


class Setting(Struct, frozen=True, kw_only=True):
    """The content of alarm.json."""

    format: Literal[1] = 1
    window: str
    volume: Share
    set_s: float
    """When it was set, in seconds since 1970."""
    is_checked: bool = False
    """Whether that was by a clock that can be trusted."""
    lead_s: float = 0.0
    """That clock's lead over the system's, which is all that a reboot leaves of a phone's time."""
    is_off: bool = False
    """Whether someone has ended it. It is kept until its time has passed, so that no break sets it again."""

    def __post_init__(self) -> None:
        if not (parse_window(self.window) and 0 <= self.set_s < 4e9 and abs(self.lead_s) < 4e9):
            raise ValueError("no alarm is set")

    @classmethod
    def made_now(cls, window: str, volume: float) -> "Setting":
        return cls(window=window, volume=volume, set_s=local_time.now().at.timestamp())


class AlarmTime:
    """It keeps no time to ring, since a phone or the network may yet correct the clock or the zone."""

    def __init__(self, setting: Setting) -> None:
        window = parse_window(setting.window)
        assert window
        self.setting, self._window = setting, window
        self.is_ringing = False
        self.warning: str | None = None
        self.seconds_left = self._age_s = 0.0
        self.update(is_sleep_light=False)

    def update(self, *, is_sleep_light: bool) -> None:
        at, dated_by, _ = local_time.now()
        now_s, setting = at.timestamp(), self.setting
        if is_checked := dated_by != "unit" or has_real_time_clock():
            lead_s = now_s - moment.now().wall_s
            if not setting.is_checked or now_s < setting.set_s - _SAME_S:  # Or it was checked wrongly.
                setting = replace(setting, set_s=now_s - self._age_s, is_checked=True)
            if abs(lead_s - setting.lead_s) > _SAME_S:
                setting = replace(setting, lead_s=lead_s)
        else:
            now_s += setting.lead_s
        end_s = self._window.next_end(datetime.fromtimestamp(setting.set_s, at.tzinfo)).timestamp()
        self.setting, self.seconds_left = setting, end_s - now_s
        self._age_s = max(0.0, now_s - setting.set_s)  # A power cut can put the unit's own clock back.
        is_due = self.seconds_left <= 0 or (is_sleep_light and self._age_s >= _FALLING_ASLEEP_S)
        is_open = -RINGS_ON_S <= self.seconds_left <= self._window.length.total_seconds()
        self.is_ringing = is_open and not setting.is_off and (self.is_ringing or is_due)
        self.warning = None
        if not (is_checked or setting.is_off):
            self.warning = (
                "The alarm may ring at the wrong time, since nothing has checked the unit's clock. "
                f"It says {datetime.fromtimestamp(now_s, at.tzinfo):%H:%M}. "
                "Open the page on a phone, or join a network."
            )


@functools.cache
def has_real_time_clock() -> bool:
    """With no battery it begins again from 1970 or 2000, and Linux may then take that time from it."""
    with contextlib.suppress(OSError, ValueError):
        chip_s = int(_REAL_TIME_CLOCK.read_text())
        return chip_s > _OLDEST_S and abs(chip_s - time.time()) < 60
    return False
