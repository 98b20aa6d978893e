"""The supervisor keeps the slots doing the job. It takes no lock and does no I/O that can stall."""

import contextlib
import logging
import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from msgspec.structs import replace

from appliance import moment
from appliance.config.modes import MODES, ModeName
from appliance.config.schema import Config
from appliance.errors import RunError
from appliance.runtime.control.requests import Set, Start
from appliance.runtime.kiosk import WordsWatch
from appliance.runtime.problems import Kind, Problems
from appliance.runtime.session import Session
from appliance.runtime.study import draw_lot
from appliance.runtime.supervisor.alarm import Alarm
from appliance.runtime.supervisor.job import OWN_SOURCE, Job, Overrides, Progress, job_config
from appliance.runtime.supervisor.opening import in_silence, open_session, with_own_wav
from appliance.runtime.supervisor.preview import SignalPreview
from appliance.runtime.supervisor.problem_log import ProblemLog
from appliance.runtime.supervisor.resources import ResourceMonitor
from appliance.runtime.supervisor.role import Role
from appliance.runtime.supervisor.slot import Ending, Slot, State
from appliance.runtime.supervisor.store import JobStore

log = logging.getLogger(__name__)

Result = TypeVar("Result")

SAVE_EVERY_S = 60.0
_ANSWER_S = 10.0
# The waits between two looks round, each of which costs power.
_CHANGING_S, _RUNNING_S, _IDLE_S = 0.05, 0.5, 1.0


class Supervisor:
    """One thread calls `step`, and all methods but `post` and `call`. With no store, it is a run by hand."""

    def __init__(
        self,
        config: Config,
        role: Role,
        resources: ResourceMonitor,
        store: JobStore | None = None,
        on_ended: Callable[[Slot], None] = lambda slot: None,
    ) -> None:
        self.config, self.role, self.resources, self.store = config, role, resources, store
        self.is_base = OWN_SOURCE not in role.numbers
        self.is_lasting = self.is_base or store is not None
        """Whether it outlasts a run. Then it takes starts, and tries again after a fault."""
        self.mode: ModeName = config.run.mode
        """What the start button starts."""
        self.job: Job | None = None
        self.slots = [Slot(number, self.post) for number in role.numbers]
        self.followed: Slot | None = None
        """The slot that has the sound, and that the status shows."""
        self.problems = ProblemLog(store.load_unseen() if store else ())
        self.warnings: Problems = {}
        """What the owner of the supervisor has to add."""
        self.words = WordsWatch(config.kiosk.words)
        self.preview = SignalPreview(self.post)
        self.volume = config.audio.volume
        """That of the latest job, so that the cue after a quiet run is quiet too."""
        self.alarm = Alarm(config, lambda: self.session, self.problems)
        self.wants_power_off = False
        self.is_leaving = False
        self.is_settled = True
        """Whether all that was stopped is closed and stored. For any thread."""
        self._commands: queue.Queue[Callable[[], None]] = queue.Queue()
        self._on_ended = on_ended
        self._followed_runs = 0

    @property
    def session(self) -> Session | None:
        """The followed slot's. For any thread."""
        followed = self.followed
        return followed.session if followed else None

    @property
    def sessions(self) -> dict[int, Session]:
        return {slot.number: session for slot in self.slots if (session := slot.session)}

    @property
    def has_left(self) -> bool:
        return self.is_leaving and self.is_settled

    @property
    def is_hung(self) -> bool:
        return self.preview.is_hung or any(slot.is_hung for slot in self.slots)

    def post(self, command: Callable[[], None] = lambda: None) -> None:
        """Wake the supervisor's thread, to carry out a command that cannot fail. For other threads."""
        self._commands.put(command)

    def call(self, command: Callable[[], Result]) -> Result:
        """Have the supervisor's thread carry out a command, and wait for its result. For other threads."""
        result: Future[Result] = Future()

        def carry_out() -> None:
            try:
                if result.set_running_or_notify_cancel():
                    value = command()
                    self.is_settled &= self._has_settled()
                    result.set_result(value)
            except Exception as error:
                result.set_exception(error)

        self.post(carry_out)
        try:
            return result.result(_ANSWER_S)
        except TimeoutError:
            result.cancel()
            raise RunError("Pineal does not take commands just now. Try again.") from None

    def step(self, longest_s: float = math.inf) -> None:
        """Wait for a command or until something is due, and bring everything up to date."""
        is_changing = not self.is_settled or any(slot.state is State.STARTING for slot in self.slots)
        due_s = _CHANGING_S if is_changing else _RUNNING_S if self.job else _IDLE_S
        with contextlib.suppress(queue.Empty):
            self._commands.get(timeout=min(due_s, longest_s))()
        self.update()

    def update(self) -> None:
        self.resources.tick()
        self.preview.expire()
        for slot in self.slots:
            self._advance(slot)
        self.alarm.update(self.job if self.session or not self.is_base else None)
        self._update_problems()
        if self.store:
            self.store.save_alarm(self.alarm.setting)
            self.store.save_unseen(self.problems.unseen)
            self.store.tick()
        self.is_settled = self._has_settled()

    def new_job(self, request: Start) -> Job:
        duration_s = request.duration_s or self.config.run.duration_s
        return Job(
            mode=request.mode or self.mode,
            protocol=request.protocol or self.config.feedback.protocol,
            duration_s=duration_s,
            whole_s=duration_s,
            seen=moment.now(),
            overrides=Overrides().updated(request),
            is_remembered=request.remember,
        )

    def start(self, job: Job) -> None:
        """End any other job, and take up this one."""
        if self.is_leaving:
            raise RunError("Pineal is stopping.")
        self._set_job(job)
        self.mode, self.volume = job.mode, job.volume(self.config)
        self.alarm.set_for(None if self.is_base else job)  # A base's job outlasts each night.
        self.problems.dismiss(Kind.START)

    def stop(self) -> None:
        """End the job, as someone asked. One that ends by itself leaves the alarm set."""
        self.alarm.clear()
        self._set_job(None)

    def note_change(self, request: Set) -> None:
        """What was changed in a run also holds if the run is resumed."""
        if self.job:
            self.job = replace(self.job, overrides=self.job.overrides.updated(request))
            self.volume = self.job.volume(self.config)
            self._save_job()

    def reconfigure(self, config: Config) -> None:
        """A run goes on with these settings, as a new recording of the time that is left."""
        self.config = config
        self.preview.stop()
        if job := self.job:
            last = self.slots[0].progress() or job
            rest = Progress(duration_s=last.left_s, seen=moment.now(), lot=last.lot, is_paused=last.is_paused)
            self._set_job(job.with_progress(OWN_SOURCE, rest))

    def leave(self, *, keep_job: bool = False) -> None:
        """Close everything for good. A job that nobody sits through may be kept for a restart."""
        self.is_leaving, self.is_settled = True, False
        if not keep_job:
            self.stop()
        elif not self.job or MODES[self.job.mode].is_attended:
            self._set_job(None)
        self.preview.stop()
        for slot in self.slots:
            slot.stop()
        self._save_job()

    def _set_job(self, job: Job | None) -> None:
        for slot in self.slots:
            slot.drop_job()
        if job:
            self.preview.stop()
        self.job = job
        self.resources.forecast(job)
        self._save_job()
        self.post()  # Or the next step would sleep before it acts.

    def _save_job(self) -> None:
        if self.store:
            self.store.save_job(self.job, for_restart=self.is_leaving)

    def _has_settled(self) -> bool:
        is_closing = any(slot.state is State.STOPPING for slot in self.slots)
        store = self.store
        is_stored = not store or (store.is_settled and store.alarm == self.alarm.setting)
        return is_stored and not (is_closing or self.preview.is_stopping)

    def _advance(self, slot: Slot) -> None:
        was_starting = slot.state is State.STARTING
        if ending := slot.poll():
            self._conclude(slot, ending)
        elif slot.state is State.RUNNING:
            if was_starting:
                self._log(slot, "Started")
                if self.is_base and slot is self.followed and not self.alarm.setting:
                    self.alarm.set_for(self.job)
            self._note_progress(slot, force=was_starting)
        if slot.state is State.IDLE and not self.preview.is_active:
            self._launch(slot)

    def _launch(self, slot: Slot) -> None:
        job, number = None if self.is_leaving else self.job, slot.number
        run_id, open_input = self.role.offer(number)
        progress = job.next_progress(number, run_id) if job and open_input else None
        if not (job and open_input and progress):
            slot.failure = None
            if open_input and run_id:
                self.role.skip(number, run_id)
            elif job and not self.is_base:
                self._set_job(None)
            return
        config, progress = self.config, replace(progress, lot=progress.lot or draw_lot())
        if self.followed or (self.is_base and config.radio.follow not in (None, slot.number)):
            config = in_silence(config, slot.number)
        else:
            self.followed = slot
            if self.is_base or not self.store:
                config = with_own_wav(config, self._followed_runs)
        spare_place, tolerant = self.resources.spare_place, self.is_lasting
        slot.launch(
            progress,
            lambda: open_session(
                open_input(job_config(config, job, progress.left_s)), progress, spare_place, tolerant
            ),
        )

    def _note_progress(self, slot: Slot, *, force: bool) -> None:
        if not (self.job and (progress := slot.progress())):
            return
        stored = self.job.progress(slot.number)
        has_changed = (progress.folder, progress.is_paused) != (stored.folder, stored.is_paused)
        is_old = not stored.seen or time.monotonic() - stored.seen.monotonic_s > SAVE_EVERY_S
        if force or has_changed or is_old:
            self.job = replace(self.job.with_progress(slot.number, progress), seen=progress.seen)
            self._save_job()

    def _conclude(self, slot: Slot, ending: Ending) -> None:
        self._note_progress(slot, force=True)
        session, job = slot.session, self.job if slot.is_current and not self.is_leaving else None
        self._report_past(slot)
        for kind, text in slot.faults().items():
            self.problems.report(kind, text, slot.number)
        if session and session.latest:
            self._log(slot, "Stopped")
            self._followed_runs += slot is self.followed
        self.followed = None if slot is self.followed else self.followed
        self._on_ended(slot)
        slot.clear(retry=job is not None and ending is Ending.FAILED and self.is_lasting)
        if not job or ending is Ending.STOPPED or slot.state is State.RETRYING:
            return
        if not self.is_base:
            self._set_job(None)
            return
        last = job.progress(slot.number)
        was_cut_off = session and session.source.problem  # Then it may come back to its night or its arm.
        done = Progress(duration_s=0.0, seen=last.seen)
        done = replace(done, folder=last.folder, lot=last.lot) if was_cut_off else done
        self.job = job.with_progress(slot.number, replace(done, run_id=slot.resumed.run_id))
        self._save_job()

    def _report_past(self, slot: Slot) -> None:
        while slot.session and slot.session.history.begun:
            self.problems.report(*slot.session.history.begun.popleft(), slot.number)

    def _update_problems(self) -> None:
        for slot in self.slots:
            self._report_past(slot)
            self.problems.hold(slot.faults(), slot.number)
        faults = self.role.faults() | self.resources.faults() | (self.store.problems() if self.store else {})
        warnings = self.warnings | self.resources.warnings(self.job)
        warnings |= self.words.problems() | self.alarm.problems()
        percent = self.session.source.battery_percent if self.session else None
        if percent is not None and percent <= self.config.unit.low_battery_percent:
            warnings.setdefault(Kind.BATTERY, f"The headset's battery is at {percent:.0f} %.")
        self.problems.hold(faults)
        self.problems.update(warnings)
        for session in self.sessions.values():
            session.unit_problems = warnings | faults

    def _log(self, slot: Slot, verb: str) -> None:
        if self.store and (session := slot.session):
            mode, folder = session.config.run.mode, session.recorder.folder
            fields = {"PINEAL_MODE": mode, "PINEAL_FOLDER": folder and str(folder.absolute())}
            log.info("%s %s%s.", verb, mode, f" in {fields['PINEAL_FOLDER']}" if folder else "", extra=fields)
