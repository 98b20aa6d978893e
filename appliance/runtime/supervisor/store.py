"""What the service remembers across a restart or a power cut: its job, alarm, unseen problems and people."""

import contextlib
import json
import logging
import time
from enum import Enum, auto
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from appliance import files, moment
from appliance.runtime.background import Background
from appliance.runtime.problems import Kind, Problems, explained
from appliance.runtime.supervisor.alarm_time import Setting
from appliance.runtime.supervisor.job import OWN_SOURCE, Job, Progress
from appliance.runtime.supervisor.people import People
from appliance.storage import manifest
from appliance.storage.recover import recover

log = logging.getLogger(__name__)

JOB_FILE, PROBLEMS_FILE, PEOPLE_FILE = "job.json", "problems.json", "people.json"
ALARM_FILE = "alarm.json"
RETRY_S = 10.0
_REWORD_S = 60.0


class Break(Enum):
    """What came between a job and its resumption."""

    RESTART = auto()
    CRASH = auto()
    POWER_CUT = auto()


class _Unseen(msgspec.Struct, kw_only=True):
    format: Literal[1] = 1
    problems: list[tuple[Kind, int, str]] = []
    """Each one's kind, slot and text."""


class _CardFile:
    """A small file that is brought up to date in the background, since the card may stall."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.error: str | None = None
        self._wanted: bytes | None = None
        self._is_due = False
        self._retry_at_s = 0.0
        self._writer = Background[bool]("store")

    @property
    def is_settled(self) -> bool:
        """Whether the last content is on the card, or has failed to get there."""
        return not (self._writer.is_busy or self._is_due)

    def set(self, content: bytes | None) -> None:
        self._wanted, self._is_due = content, True

    def tick(self) -> None:
        if outcome := self._writer.take():
            self.error = None if outcome is True else getattr(outcome, "strerror", None) or repr(outcome)
            self._retry_at_s = time.monotonic() + RETRY_S
        if not self._writer.is_busy and (
            self._is_due or (self.error and time.monotonic() > self._retry_at_s)
        ):
            self._is_due, content = False, self._wanted
            self._writer.start(lambda: self._write(content))

    def _write(self, content: bytes | None) -> bool:
        files.write_atomically(self.path, content) if content else files.remove_durably(self.path)
        return True


class JobStore:
    """Keeps the job on the card, and in the runtime folder for as long as the card's copy is behind.

    That folder is in memory, so it never stalls or fills with the card. systemd keeps it through a crash
    and a restart, and empties it at a stop or a shutdown.
    """

    def __init__(self, state: Path, runtime: Path) -> None:
        self.folder = state
        self._job, self._unseen = _CardFile(state / JOB_FILE), _CardFile(state / PROBLEMS_FILE)
        self._people = _CardFile(state / PEOPLE_FILE)
        self._alarm = _CardFile(state / ALARM_FILE)
        self.alarm: Setting | None = _read(self._alarm.path, Setting)
        self._files = (self._job, self._unseen, self._people, self._alarm)
        self.people = _read_people(self._people.path)
        self._ahead = runtime / JOB_FILE
        self._is_ahead = False
        self._saved_unseen: list[tuple[Kind, int, str]] = []
        self._unseen_saved_s = 0.0

    @property
    def is_settled(self) -> bool:
        return all(file.is_settled for file in self._files)

    def problems(self) -> Problems:
        if not self._job.error:
            return {}
        return {Kind.JOB: f"Cannot update {self._job.path}: {self._job.error}. A power cut may end the run."}

    def load_job(self) -> tuple[Job, Break] | None:
        """Repairs the job's folders, which may take a while."""
        path = self._ahead if self._ahead.is_file() and self._ahead.stat().st_size else self._job.path
        job: Job | None = _read(path, Job | None)
        if not job:
            return None
        # A job of the first release has no moment, so the time of its files stands in.
        job = job if job.seen else replace(job, seen=moment.Moment(_last_change_s(path, job)))
        for number in (OWN_SOURCE, *job.wearables):
            job = job.with_progress(number, _repaired(job.progress(number)))
        is_same_boot = job.seen is not None and moment.is_same_boot(job.seen, moment.now())
        if path == self._ahead and not self._job.path.exists():
            return job, Break.RESTART
        return job, Break.CRASH if is_same_boot else Break.POWER_CUT

    def load_unseen(self) -> list[tuple[Kind, int, str]]:
        self._saved_unseen = (_read(self._unseen.path, _Unseen) or _Unseen()).problems
        return self._saved_unseen

    def save_job(self, job: Job | None, *, for_restart: bool = False) -> None:
        """A job that is saved `for_restart` stays off the card, so that a stop or a shutdown ends it."""
        content = _encode(job)
        with contextlib.suppress(OSError):
            self._ahead.write_bytes(content)
        self._is_ahead = not (for_restart and job)
        self._job.set(content if job and not for_restart else None)

    def save_unseen(self, problems: list[tuple[Kind, int, str]]) -> None:
        """A text may change every second, so a change of texts alone can wait."""
        saved, now_s = self._saved_unseen, time.monotonic()
        has_news = [each[:2] for each in problems] != [each[:2] for each in saved]
        if has_news or (problems != saved and now_s - self._unseen_saved_s > _REWORD_S):
            self._saved_unseen, self._unseen_saved_s = problems, now_s
            self._unseen.set(_encode(_Unseen(problems=problems)) if problems else None)

    def save_people(self, people: People) -> None:
        if people != self.people:
            self.people = people
            self._people.set(_encode(people))

    def save_alarm(self, setting: Setting | None) -> None:
        if setting != self.alarm:
            self.alarm = setting
            self._alarm.set(_encode(setting) if setting else None)

    def tick(self) -> None:
        for file in self._files:
            file.tick()
        if self._is_ahead and self._job.is_settled and not self._job.error:
            self._is_ahead = False
            with contextlib.suppress(OSError):
                self._ahead.unlink()


def _encode(value: object) -> bytes:
    """Through Python's own encoder, which takes the stray bytes that a path or a message may hold."""
    return json.dumps(msgspec.to_builtins(value, str_keys=True)).encode()


def _read(path: Path, kind: Any) -> Any:
    try:
        return msgspec.convert(json.loads(path.read_bytes()), kind, str_keys=True)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, RecursionError, msgspec.DecodeError) as error:
        log.warning("%s is unreadable (%s), so it is left out.", path, error)
        return None


def _read_people(path: Path) -> People:
    """A file that cannot be read is set aside, since the next start would write over it."""
    people: People | None = _read(path, People)
    if not people:
        with contextlib.suppress(OSError):
            path.rename(path.with_suffix(".unreadable"))
    return people or People()


def _last_change_s(path: Path, job: Job) -> float:
    with contextlib.suppress(OSError):
        if job.folder:
            return Path(job.folder, manifest.NAME).stat().st_mtime
    return path.stat().st_mtime


def _repaired(progress: Progress) -> Progress:
    try:
        if progress.folder:
            return replace(progress, done_s=max(progress.done_s, recover(Path(progress.folder)).seconds))
    except Exception as error:
        log.warning("%s", explained(error, "The repair"))
    return progress
