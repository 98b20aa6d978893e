"""The trends' numbers, as plain data. The page shows them and `--json` prints them."""

from collections.abc import Iterable
from statistics import median

from msgspec.structs import asdict

from appliance.analysis.formats import Figures
from appliance.analysis.sleep.figures import clock_figures
from appliance.analysis.trends.minutes import median_minute, time_of_day
from appliance.analysis.trends.people import Night, Person
from appliance.analysis.trends.search import LeftOut
from appliance.staging.model import SCORED, VERSION

_MEDIANS = ("asleep_s", "in_bed_s", "latency_s", "efficiency", "wake_after_onset_s", "usable")


def figures_of(people: list[Person], left_out: list[LeftOut]) -> Figures:
    return {
        "model_version": VERSION,
        "people": [_person(person) for person in people],
        "left_out": [each._asdict() | {"person": each.person or None} for each in left_out],
    }


def _person(person: Person) -> Figures:
    counted, setups = person.counted, person.setups
    numbers = {nights[0].setup: number for number, nights in enumerate(setups)}
    return {
        "name": person.name or None,
        "usual": {
            "nights": len(counted),
            **{event: _usual_time(counted, f"{event}_s") for event in ("lights_off", "fell_asleep", "woke")},
            **{key: _median(getattr(night.summary, key) for night in counted) for key in _MEDIANS},
            "stages_s": {
                s.label: _median(night.summary.stages_s[s.label] for night in counted) for s in SCORED
            },
        },
        "setups": [_setup(Person(person.name, nights)) for nights in setups],
        "nights": [_night(night) | {"setup": numbers[night.setup]} for night in person.nights],
    }


def _setup(alike: Person) -> Figures:
    return {
        "sensor": alike.nights[-1].sensor,
        "site": alike.nights[-1].site,
        "nights": len(alike.nights),
        "slow_wave_power_uv2": _median(night.summary.slow_wave_power_uv2 for night in alike.counted),
    }


def _night(night: Night) -> Figures:
    figures = {
        key: value for key, value in asdict(night.summary).items() if key not in ("stages", "lost_parts")
    }
    evening = night.evening and night.evening.isoformat()
    return {"evening": evening, **clock_figures(night.clock, figures), **figures}


def _usual_time(nights: list[Night], key: str) -> str | None:
    times_s = [(night, getattr(night.summary, key)) for night in nights if night.clock.start]
    minutes = [night.minute_of_day(seconds) for night, seconds in times_s if seconds is not None]
    return time_of_day(median_minute(minutes)) if minutes else None


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None
