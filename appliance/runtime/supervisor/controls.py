"""Answers requests in the caller's thread, which does the checking and the waiting for the supervisor."""

import time
from collections.abc import Callable
from pathlib import Path

from appliance.config.modes import MODES
from appliance.config.protocol import shipped_names
from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.runtime.control import requests
from appliance.runtime.control.requests import Reply, Request, Set, Start
from appliance.runtime.problems import Kind
from appliance.runtime.session import Session
from appliance.runtime.status import session_status, shows_reward, sites_status, trace_of
from appliance.runtime.supervisor.choices import choices
from appliance.runtime.supervisor.job import Job, job_config
from appliance.runtime.supervisor.slot import State
from appliance.runtime.supervisor.supervisor import Supervisor

START_WAIT_S = 20.0
STOP_WAIT_S = 50.0  # A client waits for a minute.
_BLOCK_WAIT_S = 1.0
_POLL_S = 0.01


def status(supervisor: Supervisor) -> Reply:
    """For the supervisor's thread."""
    config, job, session = supervisor.config, supervisor.job, supervisor.session
    can_start = supervisor.store or supervisor.is_base
    folder = session and session.recorder.folder
    return {
        "state": _state(supervisor),
        "recording": any(each.is_recording for each in supervisor.sessions.values()),
        "mode": supervisor.mode,
        "protocol": (job or config.feedback).protocol,
        "modes": config.offered_modes if can_start else [],
        "protocols": list(dict.fromkeys([*shipped_names(), config.feedback.protocol])) if can_start else [],
        "recordings": (folder.parent if folder else supervisor.resources.place).absolute(),
        "protocol_modes": [name for name, kind in MODES.items() if kind.uses_protocol],
        "recording_places": [place.absolute() for place in supervisor.resources.places],
        "problems": supervisor.problems.texts(),
        "past_problems": sorted({problem.key for problem in supervisor.problems.past}),
        "participant": (job and job.overrides.participant) or config.feedback.participant,
        "volume": supervisor.volume,
        "alarm": supervisor.alarm.status(),
        **supervisor.resources.status(),
        **(session_status(session) if session else _preview_status(supervisor)),
        **supervisor.role.status(supervisor.sessions),
    }


def _preview_status(supervisor: Supervisor) -> Reply:
    if not (preview := supervisor.preview):
        return {}
    loop, steps = preview.loop, list(preview.recent)
    sites = {"sites": sites_status(loop, steps[-1])} if loop and steps else {}
    return {
        "preview": {"problem": preview.problem},
        "headset_battery_percent": preview.battery_percent,
        **sites,
    }


def _trace(supervisor: Supervisor, since: int | None) -> Reply:
    if session := supervisor.session:
        return trace_of(list(session.recent), session.loop.rate_hz, since, with_reward=shows_reward(session))
    if (preview := supervisor.preview) and preview.loop:
        return trace_of(list(preview.recent), preview.loop.rate_hz, since, with_reward=False)
    return {}


def _state(supervisor: Supervisor) -> str:
    if not supervisor.job or supervisor.is_leaving:
        return "stopping" if any(slot.is_active for slot in supervisor.slots) else "idle"
    slot = supervisor.followed if supervisor.is_base else supervisor.slots[0]
    words = {State.RUNNING: "running", State.STOPPING: "stopping", State.RETRYING: "fault"}
    return words.get(slot.state, "starting") if slot and slot.is_current else "starting"


class Controls:
    """For any thread but the supervisor's. Each method raises InputError or RunError to refuse."""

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
            case Start() if not (supervisor.store or supervisor.is_base):
                raise InputError("This is a single run, started by hand. Only the service can start another.")
            case Start():
                return self.start(request)
            case requests.Stop():
                return self.stop(and_leave=not supervisor.store)
            case requests.Mark(text):
                return {"time_s": supervisor.call(lambda: supervisor.mark(text))}
            case requests.Live(since):
                return self.status() | _trace(supervisor, since)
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
                supervisor.call(lambda: supervisor.note_change(request))
            case requests.Pause() | requests.Resume():
                mode, is_paused = self._session().loop.mode, isinstance(request, requests.Pause)
                mode.pause(is_paused)
                _wait(lambda: (mode.phase == "paused") == is_paused, _BLOCK_WAIT_S)
            case requests.Baseline():
                self._session().loop.mode.new_baseline()
            case requests.EndAlarm():
                return supervisor.call(self._end_alarm)
            case requests.Preview():
                supervisor.call(supervisor.show_signal)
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
        supervisor.call(lambda: supervisor.start(job))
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
        folder = session and session.recorder.folder
        return {"folder": folder and folder.absolute()}

    def _end_alarm(self) -> Reply:
        """In one call, since a run by hand may leave as soon as its alarm has ended."""
        self.supervisor.alarm.end()
        return status(self.supervisor)

    def _session(self) -> Session:
        session = self.supervisor.session
        if not session or session.is_closing:
            raise RunError("Nothing is running. Use `pineal start` first.")
        return session

    def _check(self, job: Job) -> None:
        config, name = self.supervisor.config, job.protocol
        is_known = name in (*shipped_names(), config.feedback.protocol) or Path(name).is_absolute()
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


def _wait(condition: Callable[[], bool], longest_s: float) -> bool:
    deadline_s = time.monotonic() + longest_s
    while not (holds := condition()) and time.monotonic() < deadline_s:
        time.sleep(_POLL_S)
    return holds
