"""The job: what should be running, how far it has come, and when it is too late to resume it."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from appliance import moment
from appliance.config.modes import MODES, ModeName
from appliance.config.schema import Config
from appliance.errors import InputError

OWN_SOURCE = 0
"""The number of a unit's one slot. A base's slots have their wearables' numbers."""
_LEAST_BREAK_S = 15 * 60.0


class Progress(Struct, frozen=True, kw_only=True):
    """How far one slot has come with the job."""

    duration_s: float | None = None
    """What was left when its folder began."""
    folder: str | None = None
    done_s: float = 0.0
    """Since its folder began."""
    seen: moment.Moment | None = None
    """When it was given, or last known to be sampling."""

    @property
    def left_s(self) -> float | None:
        return None if self.duration_s is None else self.duration_s - self.done_s

    @property
    def is_done(self) -> bool:
        return self.left_s is not None and self.done_s > 0 and self.left_s < 1

    def has_expired(self, mode: ModeName) -> bool:
        """Whether a clock shows a break too long for the mode, or one that outlasted the time left."""
        longest_s = MODES[mode].longest_break_s
        if self.left_s is not None:
            longest_s = min(longest_s, max(self.left_s, _LEAST_BREAK_S))
        return self.seen is not None and moment.least_seconds_between(self.seen, moment.now()) > longest_s


class Job(Progress, frozen=True, kw_only=True):
    """The content of job.json. On a base, `duration_s` is that of each wearable's run."""

    format: Literal[1] = 1
    mode: ModeName
    protocol: str
    is_automatic: bool = False
    """True if the config started it at boot, so that a changed config replaces it."""
    wearables: dict[int, Progress] = {}

    def progress(self, number: int) -> Progress:
        if number == OWN_SOURCE:
            return Progress(
                duration_s=self.duration_s, folder=self.folder, done_s=self.done_s, seen=self.seen
            )
        return self.wearables.get(number, Progress(duration_s=self.duration_s))

    def with_progress(self, number: int, progress: Progress) -> "Job":
        if number == OWN_SOURCE:
            return replace(self, **{key: getattr(progress, key) for key in Progress.__struct_fields__})
        return replace(self, wearables=self.wearables | {number: progress})


def job_config(config: Config, job: Job, duration_s: float | None) -> Config:
    try:
        run = replace(config.run, mode=job.mode, duration_s=duration_s)
    except ValueError as error:
        raise InputError(f"Cannot start: {error}.") from None
    return replace(config, run=run, feedback=replace(config.feedback, protocol=job.protocol))
