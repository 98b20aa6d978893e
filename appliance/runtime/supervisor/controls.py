"""Answers requests in the caller's thread, which does the checking and the waiting for the supervisor."""

import time
from collections.abc import Callable
from pathlib import Path

from appliance.config.load import with_mode
from appliance.config.modes import MODES
from appliance.config.protocol import shipped_names
from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.runtime.control import requests
from appliance.runtime.control.requests import Reply, Request, Set, Start
from appliance.runtime.problems import Kind
from appliance.runtime.session import Session
from appliance.runtime.supervisor.choices import choices, protocol_names
from appliance.runtime.supervisor.job import OWN_SOURCE, Job, job_config
from appliance.runtime.supervisor.slot import State
from appliance.runtime.supervisor.status import status, trace
from appliance.runtime.supervisor.supervisor import Supervisor

START_WAIT_S = 20.0
STOP_WAIT_S = 50.0  # A client waits for a minute.
_BLOCK_WAIT_S = _STORE_WAIT_S = 1.0
_POLL_S = 0.01


class Controls:
    """Its public methods are for any thread but the supervisor's. They raise to refuse."""

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor = supervisor
        self.pair: Callable[[requests.Pair], Reply] = lambda _: {
            "pairing": "refused",
            "reason": "A run that was started by hand reads no buttons. Use the token.",
        }
        """For the supervisor's thread. A unit puts its panel's method here."""

    def answer(self, request: Request) -> Reply:
        supervisor = self.supervisor
        match request:
            case Start() if not supervisor.is_lasting:
                raise InputError("This is a single run, started by hand. Only the service can start another.")
            case Start():
                return self.start(request)
            case requests.Stop():
                return self.stop(and_leave=not supervisor.store)
            case requests.Mark(text):
                return {"time_s": supervisor.call(lambda: mark(supervisor, text))}
            case requests.Live(since):
                return self.status() | trace(supervisor, since)
            case requests.Radio():
                reply = supervisor.role.radio(request)
                return (
                    reply if request.action == "scan" else reply | {"wearables": self.status()["wearables"]}
                )
            case requests.Pair():
                return supervisor.call(lambda: self.pair(request))
            case requests.Words():
                return supervisor.words.words()
            case requests.Choices():
                return choices(supervisor)
            case Set(volume, sound, reward_rate):
                self._session().change(volume, sound, reward_rate)
                supervisor.call(lambda: self._note_change(request))
            case requests.Pause() | requests.Resume():
                mode, is_paused = self._session().loop.mode, isinstance(request, requests.Pause)
                mode.pause(is_paused)
                _wait(lambda: (mode.phase == "paused") == is_paused, _BLOCK_WAIT_S)
            case requests.Baseline():
                self._session().loop.mode.new_baseline()
            case requests.EndAlarm():
                reply = supervisor.call(self._end_alarm)
                if supervisor.store:  # Whoever is told that it is off may pull the plug at once.
                    _wait(lambda: supervisor.is_settled, _STORE_WAIT_S)
                return reply
            case requests.Preview():
                supervisor.call(self._show_preview)
            case requests.Dismiss():
                supervisor.call(supervisor.problems.dismiss)
            case requests.Status():
                pass
            case _:
                raise InputError("This is a run by hand. Only the service can do that.")
        return self.status()

    def status(self) -> Reply:
        return self.supervisor.call(lambda: status(self.supervisor))

    def start(self, request: Start) -> Reply:
        """Ends any run first. Bad settings change nothing; a fault is raised, and tried again."""
        supervisor = self.supervisor
        job = supervisor.call(lambda: supervisor.new_job(request))
        try:
            self._check(job)
        except InputError as error:  # The caller may be a timer, which tells nobody.
            refusal = f"A start was refused. {error}"
            supervisor.call(lambda: supervisor.problems.report(Kind.START, refusal))
            raise
        supervisor.call(lambda: self._take_up(job))
        return self._await_start()

    def reconfigure(self, config: Config) -> None:
        self.supervisor.call(lambda: self.supervisor.reconfigure(config))
        self._await_start()

    def stop(self, *, and_leave: bool = False) -> Reply:
        supervisor = self.supervisor
        session = supervisor.session or next(iter(supervisor.sessions.values()), None)
        supervisor.call(supervisor.leave if and_leave else supervisor.stop)
        if not _wait(lambda: supervisor.is_settled, STOP_WAIT_S):
            raise RunError(
                "The run has stopped, but the card has not taken all of it yet. Do not switch off."
            )
        folder = session.recorder.folder if session and session.latest else None  # Or it was removed.
        return {"folder": folder and folder.absolute()}

    def _end_alarm(self) -> Reply:
        """In one call, since a run by hand may leave as soon as its alarm has ended."""
        self.supervisor.alarm.turn_off()
        return status(self.supervisor)

    def _take_up(self, job: Job) -> None:
        self.supervisor.start(job)
        self._remember_choices()

    def _note_change(self, request: Set) -> None:
        self.supervisor.note_change(request)
        self._remember_choices()

    def _remember_choices(self) -> None:
        store, job = self.supervisor.store, self.supervisor.job
        if store and job and job.is_remembered:
            store.save_people(store.people.with_choices_of(job))

    def _show_preview(self) -> None:
        """Begin or prolong the preview, if nothing else has the source."""
        supervisor = self.supervisor
        if supervisor.is_base or supervisor.job or supervisor.is_leaving or supervisor.slots[0].is_active:
            return
        if open_input := supervisor.role.offer(OWN_SOURCE).open:
            config = with_mode(supervisor.config, "record")
            supervisor.preview.show(lambda: open_input(config))

    def _session(self) -> Session:
        session = self.supervisor.session
        if not session or session.is_closing:
            raise RunError("Nothing is running. Use `pineal start` first.")
        return session

    def _check(self, job: Job) -> None:
        config, name = self.supervisor.config, job.protocol
        is_known = name in protocol_names(config) or Path(name).is_absolute()
        if MODES[job.mode].uses_protocol and not is_known:
            raise InputError(f"There is no protocol {name}. Use one of: {', '.join(shipped_names())}.")
        self.supervisor.role.check(job_config(config, job, job.duration_s))

    def _await_start(self) -> Reply:
        supervisor = self.supervisor

        def is_decided() -> bool:
            slot = supervisor.slots[0]
            has_begun = slot.is_current and slot.state in (State.RUNNING, State.RETRYING)
            return supervisor.is_settled and (has_begun or supervisor.is_base or not supervisor.job)

        def outcome() -> Reply:
            slot = supervisor.slots[0]
            recorder = slot.session.recorder if slot.session and slot.is_current else None
            is_kiosk = recorder and not recorder.keeps_signal
            failure = slot.failure or (not is_kiosk and slot.is_current and slot.faults().get(Kind.CARD))
            if failure and not supervisor.is_base:
                raise RunError(f"{failure} Pineal keeps trying.")
            return status(supervisor)

        _wait(is_decided, START_WAIT_S)
        return supervisor.call(outcome)


def mark(supervisor: Supervisor, text: str) -> float:
    """Put a marker in every recording, and give its time in the followed one. For the supervisor's thread."""
    running = [session for session in supervisor.sessions.values() if not session.is_closing]
    times_s = {session: session.mark(text) for session in running}
    # A kiosk keeps nothing by choice, and its markers are for the live outputs.
    if taken := [each for each in running if each.recorder.is_keeping or not each.recorder.keeps_signal]:
        return times_s[supervisor.session if supervisor.session in taken else taken[0]]
    if running:
        raise RunError(f"The marker is not recorded. {running[0].problems().get(Kind.CARD, '')}")
    is_waiting = supervisor.is_base and supervisor.job
    remedy = "No wearable is sending." if is_waiting else "Use `pineal start` first."
    raise RunError(f"Nothing is being recorded. {remedy}")


def _wait(condition: Callable[[], bool], longest_s: float) -> bool:
    deadline_s = time.monotonic() + longest_s
    while not (holds := condition()) and time.monotonic() < deadline_s:
        time.sleep(_POLL_S)
    return holds
