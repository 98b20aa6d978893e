"""The job: what should be running, how far it has come, and when it is too late to resume it."""

from typing import Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from appliance import moment
from appliance.config.alarm import OFF, parse_window
from appliance.config.load import with_mode
from appliance.config.modes import MODES, ModeName
from appliance.config.schema import Config, RewardRate
from appliance.config.section import Share
from appliance.config.sleep import SleepCues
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
    run_id: str | None = None
    """On a base, which of the wearable's runs this is."""
    lot: str | None = None
    """Drawn once, so that a blind run with no participant is resumed in the same arm."""
    is_paused: bool = False
    interruption: str | None = None
    """Tells of the crash or power cut that ended its folder, until the next folder has noted that."""

    @property
    def left_s(self) -> float | None:
        return None if self.duration_s is None else self.duration_s - self.done_s

    @property
    def is_done(self) -> bool:
        return self.left_s is not None and self.left_s <= min(1.0, self.done_s)

    def has_expired(self, mode: ModeName) -> bool:
        """Whether a clock shows a break too long for the mode, or one that outlasted the time left."""
        longest_s = MODES[mode].longest_break_s
        if self.left_s:
            longest_s = min(longest_s, max(self.left_s, _LEAST_BREAK_S))
        return self.seen is not None and moment.least_seconds_between(self.seen, moment.now()) > longest_s


class Preferences(Struct, frozen=True, kw_only=True):
    """What a person chooses at a start, in place of the config's keys of the same names."""

    participant: str | None = None
    site: str | None = None
    sound: str | None = None
    volume: Share | None = None
    cues: SleepCues | None = None
    alarm: str | None = None

    def __post_init__(self) -> None:
        parse_window(self.alarm or OFF)


class Overrides(Preferences, frozen=True, kw_only=True):
    """What was chosen for one job, at its start or since."""

    reward_rate: RewardRate | None = None

    def updated(self, request: Struct) -> "Overrides":
        given = {key: getattr(request, key, None) for key in self.__struct_fields__}
        return replace(self, **{key: value for key, value in given.items() if value is not None})


class Job(Progress, frozen=True, kw_only=True):
    """The content of job.json. A unit's own progress is at the top, where the first release had it."""

    format: Literal[1] = 1
    mode: ModeName
    protocol: str
    whole_s: float | None = None
    """The duration that was asked for."""
    is_automatic: bool = False
    """True if the config started it at boot, so that a changed config replaces it."""
    overrides: Overrides = Overrides()
    is_remembered: bool = False
    """Whether its choices are kept as its participant's."""
    wearables: dict[int, Progress] = {}

    @property
    def open_folders(self) -> dict[int, str]:
        """The latest folder of each slot that has begun the job and not finished it."""
        slots = {OWN_SOURCE: self, **self.wearables}
        return {number: each.folder for number, each in slots.items() if each.folder and not each.is_done}

    def volume(self, config: Config) -> float:
        return config.audio.volume if self.overrides.volume is None else self.overrides.volume

    def progress(self, number: int) -> Progress:
        if number == OWN_SOURCE:
            return Progress(**{key: getattr(self, key) for key in Progress.__struct_fields__})
        return self.wearables.get(number, Progress())

    def next_progress(self, number: int, run_id: str | None) -> Progress | None:
        """Where a slot takes up the job. None if it has nothing left to do."""
        last = self.progress(number)
        if last.run_id != run_id:  # A wearable's new run gets the whole time, but may follow a break.
            last = Progress() if last.has_expired(self.mode) else last
            fresh = Progress(duration_s=self.whole_s, run_id=run_id, lot=last.lot)
            is_night = MODES[self.mode].is_night
            return replace(fresh, folder=last.folder, interruption=last.interruption) if is_night else fresh
        if last.is_done:
            return None
        if not last.has_expired(self.mode):
            return last
        goes_on = self.is_automatic or number != OWN_SOURCE
        return Progress(duration_s=self.whole_s, run_id=run_id) if goes_on else None

    def with_progress(self, number: int, progress: Progress) -> "Job":
        if number == OWN_SOURCE:
            return replace(self, **{key: getattr(progress, key) for key in Progress.__struct_fields__})
        return replace(self, wearables=self.wearables | {number: progress})


def job_config(config: Config, job: Job, duration_s: float | None) -> Config:
    try:
        config = with_mode(config, job.mode)
    except ValueError as error:
        raise InputError(f"Cannot start: {error}.") from None
    chosen = {key: value for key, value in asdict(job.overrides).items() if value is not None}
    night = {key: chosen.pop(key) for key in ("cues", "alarm") if key in chosen}
    return replace(
        config,
        sleep=replace(config.sleep, **night),
        run=replace(config.run, duration_s=duration_s),
        audio=replace(config.audio, volume=chosen.pop("volume", config.audio.volume)),
        feedback=replace(config.feedback, protocol=job.protocol, **chosen),
    )
