"""A slot runs one session at a time, and opens and closes it in a thread of its own."""

import logging
import threading
import time
from collections.abc import Callable
from enum import Enum, auto

from msgspec.structs import replace

from appliance import moment
from appliance.runtime.problems import Kind, Problems, explained, present
from appliance.runtime.session import Session
from appliance.runtime.supervisor.job import OWN_SOURCE, Progress
from appliance.runtime.supervisor.opening import ProtocolWatch

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 2.0, 60.0
SILENT_LOOP_S = 15.0
SLOW_START_S = 10.0
LONGEST_CHANGE_S = 15 * 60.0
"""To open or close. A first start compiles, and a stalled card is worth waiting for."""


class State(Enum):
    IDLE = auto()
    STARTING = auto()
    RUNNING = auto()
    STOPPING = auto()
    RETRYING = auto()


class Ending(Enum):
    FINISHED = auto()
    STOPPED = auto()
    FAILED = auto()


class Slot:
    """For the supervisor's thread. Others may read `state` and `session`."""

    def __init__(self, number: int, wake: Callable[[], None]) -> None:
        self.number = number
        self.state = State.IDLE
        self.session: Session | None = None
        self.error: Exception | None = None
        """Why the last session could not start, or ended early."""
        self.failure: str | None = None
        """The same in words, until a session samples again."""
        self.is_current = False
        """Whether the session belongs to the present job."""
        self.resumed = Progress()
        """How far the job had come before this session."""
        self._wake = wake
        self._protocol: ProtocolWatch | None = None
        self._stop, self._ended = threading.Event(), threading.Event()
        self._retry_s = FIRST_RETRY_S
        self._changed_s = 0.0

    @property
    def is_active(self) -> bool:
        return self.state in (State.STARTING, State.RUNNING, State.STOPPING)

    @property
    def is_hung(self) -> bool:
        if self.session and self.session.silent_s > SILENT_LOOP_S:
            return True
        return self.state in (State.STARTING, State.STOPPING) and self._age_s() > LONGEST_CHANGE_S

    def faults(self) -> Problems:
        watch, session = self._protocol, self.session
        found = present({Kind.RUN: self.failure, Kind.PROTOCOL: watch.problem if watch else None})
        if self.state is State.STARTING and not session and self._age_s() > SLOW_START_S:
            found[Kind.CARD] = (
                "The run is slow to start, so the card may have stalled. Nothing is recorded yet."
            )
        return found | (session.problems() if session else {})

    def progress(self) -> Progress | None:
        """None until the present job's session has a sample."""
        if not (self.is_current and (session := self.session) and session.latest):
            return None
        progress = replace(self.resumed, seen=moment.now(), is_paused=session.loop.mode.phase == "paused")
        if not (part := session.recorder.part):
            return replace(progress, done_s=self.resumed.done_s + session.elapsed_s)
        before_s, left_s = part.first_sample / session.loop.rate_hz, self.resumed.left_s
        return replace(
            progress,
            duration_s=left_s and left_s - before_s + session.paused_s,
            folder=str(part.folder.absolute()),
            done_s=session.elapsed_s - before_s,
            interruption=None,
        )

    def launch(
        self, resumed: Progress, open_session: Callable[[], tuple[Session, ProtocolWatch | None]]
    ) -> None:
        def work() -> None:
            try:
                session, self._protocol = open_session()
                self.session = session
                self._wake()
                session.run(self._stop)
            except Exception as error:
                self.error = error
            finally:
                self._ended.set()
                self._wake()

        self._stop.clear()
        self._ended.clear()
        self.error, self.is_current, self.resumed = None, True, resumed
        self._enter(State.STARTING)
        threading.Thread(target=work, name="loop", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()
        self._enter(State.STOPPING if self.is_active else State.IDLE)

    def drop_job(self) -> None:
        self.stop()
        self.is_current, self.failure = False, None
        self.resumed, self._retry_s = Progress(), FIRST_RETRY_S

    def poll(self) -> Ending | None:
        """Move on to the state that holds now. After an ending, `session` stays until `clear`."""
        if self.is_active and self._ended.is_set():
            return Ending.FAILED if self.error else Ending.STOPPED if self._stop.is_set() else Ending.FINISHED
        session = self.session
        if session and session.is_closing:
            self._enter(State.STOPPING)
        elif self.state is State.STARTING and session and session.latest:
            self.failure = None
            self._enter(State.RUNNING)
        elif self.state is State.RUNNING and self._protocol and self._protocol.has_come():
            self.stop()  # The job goes on, now in its own mode.
        elif self.state is State.RETRYING and self._age_s() >= self._retry_s:
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
            self._enter(State.IDLE)
        return None

    def clear(self, *, retry: bool) -> None:
        if self.session and self.session.elapsed_s > LONGEST_RETRY_S:
            self._retry_s = FIRST_RETRY_S
        earlier, self.failure = self.failure, explained(self.error) if retry and self.error else None
        if self.failure and self.failure != earlier:
            wearable = f"Wearable {self.number}: " if self.number != OWN_SOURCE else ""
            log.error("%s%s Trying again.", wearable, self.failure)
        self.resumed = self.progress() or self.resumed
        self.session = self._protocol = None
        self._enter(State.RETRYING if self.failure else State.IDLE)

    def _enter(self, state: State) -> None:
        if state is not self.state:
            self.state, self._changed_s = state, time.monotonic()

    def _age_s(self) -> float:
        return time.monotonic() - self._changed_s
