"""The alarm's window, as people write it."""

import re
from datetime import datetime, time, timedelta
from typing import NamedTuple

OFF = "off"
LONGEST = timedelta(hours=3)
_TIME = r"\s*([01]?[0-9]|2[0-3])[:.]([0-5][0-9])\s*"
_WINDOW = re.compile(f"(?:{_TIME}[-\u2013])?{_TIME}")


class Window(NamedTuple):
    end: time
    length: timedelta

    def next_end(self, after: datetime) -> datetime:
        end = datetime.combine(after.date(), self.end, after.tzinfo)
        return end if end > after else end + timedelta(days=1)


def parse_window(text: str) -> Window | None:
    """Gives None if there is to be no alarm. Raises ValueError, as a section's checks do."""
    if text == OFF:
        return None
    if not (found := _WINDOW.fullmatch(text)):
        raise ValueError('alarm must be a window such as "06:30-07:00", a time such as "07:00", or "off"')
    end = timedelta(hours=int(found[3]), minutes=int(found[4]))
    start = timedelta(hours=int(found[1]), minutes=int(found[2])) if found[1] else end
    if (length := (end - start) % timedelta(days=1)) > LONGEST:
        raise ValueError("alarm must give the earlier time first, and span at most 3 hours")
    return Window(time(int(found[3]), int(found[4])), length)
