"""Gathers the nights of some folders by person, and stages those that have no summary yet."""

import math
import re
import time
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from appliance.analysis.sleep.clock import Clock
from appliance.analysis.trends.search import Found, LeftOut, find_nights
from appliance.analysis.trends.summary import Summaries, Summary
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.names import name_key, plain_code, series_and_number

_SMALL_HOURS = timedelta(hours=6)
_NUMBERED = re.compile(r"\d{6}_")


class Night(NamedTuple):
    summary: Summary
    clock: Clock
    sensor: str

    @property
    def evening(self) -> date | None:
        """A night that begins in the small hours belongs to the day before."""
        return (
            (self.clock.at(self.summary.lights_off_s) - _SMALL_HOURS).date() if self.clock.dated_by else None
        )

    @property
    def is_unsure(self) -> bool:
        """Whether its date or times of day may be wrong."""
        return self.clock.dated_by == "unit" or self.summary.has_unsure_break

    @property
    def has_clock_change(self) -> bool:
        return bool(self.clock.shift_s(self.summary.duration_s))

    @property
    def site(self) -> str:
        return self.summary.channel.removeprefix("EEG ")

    @property
    def setup(self) -> tuple[str, str]:
        """Slow-wave power compares only between nights that share it."""
        return name_key(self.sensor), name_key(self.site)

    def minute_of_day(self, seconds: float) -> float:
        moment = self.clock.at(seconds)
        return 60 * moment.hour + moment.minute + moment.second / 60


class Person(NamedTuple):
    name: str
    """The spelling of the latest night. It is empty for the nights with no name."""
    nights: list[Night]
    """From the oldest to the newest."""

    @property
    def counted(self) -> list[Night]:
        """The nights behind the usual figures. A nap or a broken night counts only if there is no other."""
        return [night for night in self.nights if not night.summary.is_short] or self.nights

    @property
    def setups(self) -> list[list[Night]]:
        groups: dict[tuple[str, str], list[Night]] = {}
        for night in self.nights:
            groups.setdefault(night.setup, []).append(night)
        return list(groups.values())


class Choice(NamedTuple):
    person: str | None = None
    """None is everyone, and the empty name is the nights that have none."""
    within_s: float = math.inf
    """After this long, no further night is staged."""
    recordings_only: bool = False


def gather(
    roots: Sequence[Path],
    config: Config,
    choice: Choice,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[list[Person], list[LeftOut]]:
    deadline_s = time.monotonic() + choice.within_s
    chosen = [
        each
        for root in {root.resolve(): root for root in roots}.values()
        for each in find_nights(root, choice.recordings_only)
        if choice.person is None or plain_code(each.person) == plain_code(choice.person)
    ]
    found = _in_order([each for each in chosen if isinstance(each, Found)])
    left_out = [each for each in chosen if isinstance(each, LeftOut)]
    people: dict[str, Person] = {}
    for each, result in zip(found, _summaries(found, config, deadline_s, progress), strict=True):
        if isinstance(result, Summary):
            earlier = people.get(code := plain_code(each.person), Person("", [])).nights
            people[code] = Person(each.person, [*earlier, Night(result, each.clock, each.sensor)])
            left_out += [
                LeftOut(name, each.person, "damaged", why) for name, why in result.lost_parts.items()
            ]
        else:
            left_out.append(result)
    return [people[code] for code in sorted(people, key=_name_order)], sorted(left_out)


def _summaries(
    found: list[Found], config: Config, deadline_s: float, progress: Callable[[float], None]
) -> list[Summary | LeftOut]:
    summaries = Summaries(config)
    results: list[Summary | str | LeftOut | None] = [summaries.kept(each.parts) for each in found]
    places = [place for place, result in enumerate(results) if result is None]
    has_gained = False  # Each run stages at least one night, so repeating it comes to an end.

    def show(done: int, share: float) -> None:
        progress((done + share) / len(places))

    for done, place in enumerate(reversed(places)):  # The newest matter most, if time runs out.
        if has_gained and time.monotonic() > deadline_s:
            break
        each = found[place]
        try:
            results[place] = summaries.make(each.parts, partial(show, done))
            has_gained = True
        except (InputError, OSError, MemoryError) as error:
            cause = str(error).replace(f"{each.first.parent}/", "") or "Memory ran out."
            results[place] = LeftOut(each.first.name, each.person, "damaged", cause)
    return [
        LeftOut(each.first.name, each.person, "short", result)
        if isinstance(result, str)
        else result or LeftOut(each.first.name, each.person, "waiting")
        for each, result in zip(found, results, strict=True)
    ]


def _in_order(found: list[Found]) -> list[Found]:
    """By date, unless one is unsure and the running numbers of one folder can tell better."""
    is_numbered = len({each.first.parent for each in found}) == 1 and all(
        _NUMBERED.match(each.first.name) for each in found
    )
    if is_numbered and any(each.clock.dated_by in (None, "unit") for each in found):
        return sorted(found, key=lambda each: each.first.name)
    return sorted(
        found,
        key=lambda each: (each.clock.iso(0) if each.clock.dated_by else "", _name_order(each.first.stem)),
    )


def _name_order(name: str) -> tuple[bool, str, int]:
    """P2 comes before P10, and no name last."""
    series, number = series_and_number(name)
    return not name, series, number or 0
