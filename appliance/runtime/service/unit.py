"""The unattended unit: it starts and stops runs, brings a failed one back, and knows when to power off."""

import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from appliance.config.modes import ModeName
from appliance.config.protocol import shipped_names
from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.runtime.control.server import Reply, Start
from appliance.runtime.loop import Loop
from appliance.runtime.mode_catalog import check_settings
from appliance.runtime.outputs import Output
from appliance.runtime.service.memory import Job, Memory
from appliance.runtime.service.supplies import Supplies
from appliance.runtime.session import Session
from appliance.runtime.status import session_problems, session_status
from appliance.sources.base import Source
from appliance.sources.catalog import open_source
from appliance.storage.recover import recover

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 60.0
SILENT_LOOP_S = 15.0
_FIRST_SAMPLES_S = 20.0
_LEAST_ROOM_S = 600.0
_EMPTY_READINGS = 3  # A gauge can dip for a moment under load.


def job_config(config: Config, job: Job) -> Config:
    known = job.protocol in (*shipped_names(), config.feedback.protocol) or Path(job.protocol).is_absolute()
    if job.mode == "feedback" and not known:
        raise InputError(f"There is no protocol {job.protocol}. Use one of: {', '.join(shipped_names())}.")
    try:
        run = replace(config.run, mode=job.mode, duration_s=job.duration_s)
    except ValueError as error:
        raise InputError(f"Cannot start: {error}.") from None
    return replace(config, run=run, feedback=replace(config.feedback, protocol=job.protocol))


def explained(error: Exception) -> str:
    """A bug must not end the night, so it is told like any other fault."""
    if isinstance(error, InputError | RunError):
        return str(error)
    log.error("The run failed", exc_info=error)
    return f"The run failed: {error!r}."


class Running:
    """A session in its own thread."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.failure: str | None = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="loop", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self.session.run(self._stop)
        except Exception as error:
            self.failure = explained(error)

    @property
    def over(self) -> bool:
        return not self._thread.is_alive()

    def end(self) -> None:
        self._stop.set()
        self._thread.join()


class Unit:
    """Its commands are for any thread. One thread calls `tick` a few times a second."""

    def __init__(
        self,
        config: Config,
        memory: Memory,
        supplies: Supplies,
        config_problem: str | None = None,
        make_source: Callable[[Config], Source] = open_source,
        open_radio: Callable[[Config, Loop], Output] | None = None,
    ) -> None:
        self.config = config
        self.mode: ModeName = config.run.mode
        """What the start button starts."""
        self.wants_power_off = False
        self.interrupted = False
        """True once the job has broken off, when nobody is known to be awake."""
        self._memory = memory
        self._supplies = supplies
        self._make_source = make_source
        self._open_radio = open_radio
        self._lock = threading.RLock()
        self._job: Job | None = None
        self._before_launch: Job | None = None
        self._running: Running | None = None
        self._problems = {"config": config_problem} if config_problem else {}
        self._retry_s = FIRST_RETRY_S
        self._retry_at_s = 0.0
        self._busy_s = time.monotonic()
        self._empty_readings = 0

    @property
    def session(self) -> Session | None:
        running = self._running
        return running.session if running else None

    @property
    def busy(self) -> bool:
        return self._job is not None

    @property
    def alive(self) -> bool:
        """False while a loop that should be turning is not."""
        session = self.session
        return session is None or time.monotonic() - session.last_block_s < SILENT_LOOP_S

    def problems(self) -> dict[str, str]:
        session = self.session
        return self._problems | self._supplies.problems() | (session_problems(session) if session else {})

    def blame_config(self, problem: str) -> None:
        log.error("%s", problem, extra={"PINEAL_PROBLEM": "config"})
        self._problems = self._problems | {"config": f"{self._problems.get('config', '')} {problem}".strip()}

    def boot(self) -> None:
        """Take up the job that a crash or a power cut ended, or else the one set for boot."""
        with self._lock:
            self._job = self._memory.job()
            if self._job:
                log.warning("The last run did not end cleanly. Resuming %s.", self._job.mode)
            elif self.config.unit.boot_mode != "none":
                self._job = self._new_job(Start(self.config.unit.boot_mode))
            self.tick()

    def status(self) -> Reply:
        session, job = self.session, self._job
        status: Reply = {
            "state": "fault" if job else "idle",
            "mode": self.mode,
            "protocol": (job or self.config.feedback).protocol,
            "modes": self.config.unit.modes,
            "protocols": list(dict.fromkeys([*shipped_names(), self.config.feedback.protocol])),
            "recordings": Path(self.config.run.out).absolute(),
            "problems": self.problems(),
        }
        return status | self._supplies.status() | (session_status(session) if session else {})

    def start(self, request: Start) -> Reply:
        """Ends any run first. Bad settings change nothing; a fault is raised, and tried again."""
        job = self._new_job(request)
        check_settings(job_config(self.config, job))
        with self._lock:
            self.stop()
            self._job, self._retry_s = job, FIRST_RETRY_S
            self._launch(job)
            running = self._running
        if running:
            deadline_s = time.monotonic() + _FIRST_SAMPLES_S
            while not (running.session.latest or running.over) and time.monotonic() < deadline_s:
                time.sleep(0.02)
        if not running or running.failure:
            raise RunError(
                f"{running.failure if running else self._problems.get('run')} Pineal keeps trying."
            )
        return self.status()

    def restart(self) -> None:
        """Begin anew on `config`: the job in hand, or else what the start button starts."""
        job = self._job
        self.start(Start(job.mode, job.protocol, job.duration_s) if job else Start())

    def stop(self) -> Reply:
        with self._lock:
            session = self.session
            if self._running:
                self._running.end()
            self._finish()
        return {"folder": session.recorder.folder.absolute() if session else None}

    def mark(self, text: str) -> Reply:
        if not (session := self.session):
            raise RunError("Nothing is being recorded. Use `pineal start` first.")
        return {"time_s": session.mark(text)}

    def next_mode(self) -> None:
        modes = self.config.unit.modes
        self.mode = modes[(modes.index(self.mode) + 1) % len(modes)] if self.mode in modes else modes[0]
        self._busy_s = time.monotonic()
        if self.busy:
            self.start(Start())

    def power_off(self, reason: str) -> None:
        """Closes the recording first."""
        log.warning("Powering off: %s.", reason)
        self.stop()
        self.wants_power_off = True

    def tick(self) -> None:
        with self._lock:
            running, now_s = self._running, time.monotonic()
            self._fail_if_unrecorded(running)
            if running and running.over:
                self._running = None
                if running.failure and self._job:
                    self.interrupted |= running.session.latest is not None
                    if (
                        not running.session.latest
                    ):  # It left no folder, so the one before it is still the last.
                        self._job = self._before_launch
                        self._memory.keep_job(self._job)
                    self._retry_s = (
                        FIRST_RETRY_S if running.session.elapsed_s > LONGEST_RETRY_S else self._retry_s
                    )
                    self._fail(running.failure)
                else:
                    self._finish()
            elif running and running.session.latest and "run" in self._problems:
                self._problems = {kind: text for kind, text in self._problems.items() if kind != "run"}
            if self._job and not self._running and now_s >= self._retry_at_s:
                self._resume(self._job)
            self._watch_power(now_s)

    def _fail_if_unrecorded(self, running: Running | None) -> None:
        """A run that only records is better begun anew, once the card has room, than left to go on."""
        if not running or running.over or not (error := running.session.recorder.error):
            return
        does_more = running.session.loop.mode.makes_sound or running.session.outputs
        if not does_more and (self._supplies.card_seconds_left or 0) > _LEAST_ROOM_S:
            running.failure = str(error)
            running.end()

    def _new_job(self, request: Start) -> Job:
        return Job(
            mode=request.mode or self.mode,
            protocol=request.protocol or self.config.feedback.protocol,
            duration_s=request.duration_s or self.config.run.duration_s,
        )

    def _resume(self, job: Job) -> None:
        """Repair the job's last folder, and go on for the time that is left."""
        left_s, self.interrupted = job.duration_s, job.folder is not None
        if job.folder:
            try:
                done_s = recover(Path(job.folder)).seconds
                left_s = left_s and left_s - done_s
            except Exception as error:
                log.warning("%s", explained(error))
        if left_s is not None and left_s < 1:
            self._finish()
        else:
            self._launch(replace(job, duration_s=left_s))

    def _launch(self, job: Job) -> None:
        self.mode = job.mode
        try:
            config = job_config(self.config, job)
            session = Session(
                config, self._make_source(config), continues=job.folder, open_radio=self._open_radio
            )
        except Exception as error:
            self._memory.keep_job(self._job)
            self._fail(explained(error))
            return
        folder = str(session.recorder.folder.absolute())
        self._before_launch, self._job = self._job, replace(job, folder=folder)
        self._memory.keep_job(self._job)
        self._running = Running(session)
        log.info(
            "Started %s in %s.", job.mode, folder, extra={"PINEAL_MODE": job.mode, "PINEAL_FOLDER": folder}
        )
        for kind, shortfall in self._supplies.shortfalls(config).items():
            self._problems = self._problems | {f"{kind} for this run": shortfall}
            log.warning("%s", shortfall)

    def _fail(self, problem: str) -> None:
        if problem != self._problems.get("run"):
            log.error("%s Trying again.", problem)
        self._problems = self._problems | {"run": problem}
        self._retry_at_s = time.monotonic() + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _finish(self) -> None:
        if self._job:
            log.info(
                "Stopped %s.",
                self._job.mode,
                extra={"PINEAL_MODE": self._job.mode, "PINEAL_FOLDER": self._job.folder},
            )
            self._memory.keep_job(None)
        self._job = self._running = None
        self.interrupted = False
        self._problems = {kind: text for kind, text in self._problems.items() if kind == "config"}
        self._busy_s = time.monotonic()

    def _watch_power(self, now_s: float) -> None:
        settings = self.config.unit
        if self._supplies.refresh():
            empty = self._supplies.battery_under(settings.off_battery_percent)
            self._empty_readings = self._empty_readings + 1 if empty else 0
        if self._empty_readings >= _EMPTY_READINGS:
            self._empty_readings = 0
            self.power_off("the battery is empty")
        elif settings.idle_off_s and not self.busy and now_s - self._busy_s > settings.idle_off_s:
            self.power_off("nothing has happened for a while")
