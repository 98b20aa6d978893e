"""What each person chose last time. It is the content of people.json."""

from typing import Literal

from msgspec import Struct

from appliance.config.section import Positive, Share
from appliance.names import plain_code
from appliance.runtime.supervisor.job import Job

MAX_PEOPLE = 500


class Person(Struct, frozen=True, kw_only=True):
    participant: str | None = None
    """None is whoever gave no name."""
    mode: str | None = None
    protocol: str | None = None
    site: str | None = None
    sound: str | None = None
    volume: Share | None = None
    duration_s: Positive | None = None
    cues: str | None = None
    alarm: str | None = None


class People(Struct, frozen=True, kw_only=True):
    format: Literal[1] = 1
    people: tuple[Person, ...] = ()
    """The latest first."""

    def without(self, participant: str | None) -> "People":
        """In any spelling."""
        code = plain_code(participant or "")
        return People(
            people=tuple(each for each in self.people if plain_code(each.participant or "") != code)
        )

    def with_choices_of(self, job: Job) -> "People":
        chosen = job.overrides
        person = Person(
            participant=chosen.participant,
            mode=job.mode,
            protocol=job.protocol,
            site=chosen.site,
            sound=chosen.sound,
            volume=chosen.volume,
            duration_s=job.whole_s,
            cues=chosen.cues,
            alarm=chosen.alarm,
        )
        return People(people=(person, *self.without(person.participant).people)[:MAX_PEOPLE])
