"""What each person chose last time. It is the content of people.json."""

from typing import Literal

from msgspec import Struct

from appliance.config.section import Positive
from appliance.names import plain_code
from appliance.runtime.supervisor.job import Job, Preferences

MAX_PEOPLE = 500


class Person(Preferences, frozen=True, kw_only=True):
    """One person's last start. With no `participant`, it is that of whoever gave no name."""

    mode: str | None = None
    protocol: str | None = None
    duration_s: Positive | None = None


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
        chosen = {key: getattr(job.overrides, key) for key in Preferences.__struct_fields__}
        person = Person(mode=job.mode, protocol=job.protocol, duration_s=job.whole_s, **chosen)
        return People(people=(person, *self.without(person.participant).people)[:MAX_PEOPLE])
