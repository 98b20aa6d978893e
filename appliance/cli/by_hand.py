"""A supervisor in the terminal: `pineal run`, `demo` and `receive`."""

import contextlib
import gc
import logging
from collections.abc import Callable
from pathlib import Path

import click

from appliance.cli import options
from appliance.cli.live import live_display
from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.runtime.control.client import is_private, own_socket
from appliance.runtime.control.requests import Start
from appliance.runtime.control.server import listening
from appliance.runtime.destination import is_writable
from appliance.runtime.service.assemble import open_supervisor
from appliance.runtime.service.boot import repair_latest
from appliance.runtime.service.settings import compile_kernels
from appliance.runtime.session import Session
from appliance.runtime.stop_signal import StopSignal
from appliance.runtime.supervisor.controls import Controls
from appliance.runtime.supervisor.slot import Slot
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.web.child import page_for

log = logging.getLogger(__name__)


def run_by_hand(config: Config, stop: StopSignal, *, as_json: bool, with_page: bool = False) -> int:
    """Gives the exit status, or raises the error that ended a unit's run."""
    is_base = config.run.source == "radio"
    if is_base:
        _check_base(config)
    with contextlib.ExitStack() as stack:
        terminal = _Terminal(stack.enter_context(contextlib.ExitStack()), as_json, is_base)
        supervisor = stack.enter_context(open_supervisor(config, on_ended=terminal.show_end))
        stop.wake = supervisor.post
        socket = _listen(supervisor, stack)
        if is_base:
            repair_latest(supervisor)
            log.info("Listening for wearables on channel %d. Ctrl-C stops.", config.radio.channel)
        supervisor.start(supervisor.new_job(Start()))
        _supervise(supervisor, terminal, stop, socket if with_page else None)
    if terminal.error and not is_base:
        raise terminal.error
    if as_json and is_base:
        results = terminal.results
        options.print_result(True, {**(results[-1] if results else {}), "recordings": results}, "")
    return int(terminal.has_failed)


def _supervise(
    supervisor: Supervisor, terminal: "_Terminal", stop: StopSignal, page_socket: Path | None
) -> None:
    """Step until the run is over or stopped, and everything is closed."""

    def step_until(condition: Callable[[], bool]) -> None:
        while not (stop.is_set() or supervisor.is_leaving or condition()):
            supervisor.step()
            for number, session in supervisor.sessions.items():
                terminal.show_start(number, session, page_socket)

    # A wearable that the base has stopped waits for the next start.
    can_finish = not supervisor.is_base or supervisor.config.run.duration_s is not None
    step_until(lambda: can_finish and terminal.has_finished and not supervisor.sessions)
    if supervisor.alarm.is_on and not stop.is_set():
        if not terminal.error:
            log.warning("The run has ended, and so its alarm is off.")
        elif terminal.results:  # A night that has broken off still has its sleeper.
            log.warning("%s Waiting for the alarm. Ctrl-C stops.", terminal.error)
            step_until(lambda: not (supervisor.alarm.is_on or supervisor.sessions))
    supervisor.leave()
    while not supervisor.has_left:
        supervisor.step()


class _Terminal:
    """Tells of each session as it starts and ends."""

    def __init__(self, displays: contextlib.ExitStack, as_json: bool, is_base: bool) -> None:
        self.results: list[dict[str, object]] = []
        self.error: Exception | None = None
        self.has_finished = self.has_failed = False
        self._displays, self._as_json, self._is_base = displays, as_json, is_base
        self._shown: dict[int, Session] = {}

    def show_start(self, number: int, session: Session, page_socket: Path | None = None) -> None:
        if self._shown.get(number) is session:
            return
        self._shown[number] = session
        signal = f"{', '.join(session.loop.chain.sites)} at {session.loop.rate_hz:g} Hz"
        if not session.recorder.is_keeping:
            log.info("Running on %s, and keeping none of it. Ctrl-C stops.", signal)
        elif self._is_base:
            log.info("Recording wearable %d, %s, in %s.", number, signal, session.recorder.folder)
        else:
            log.info("Recording %s in %s. Ctrl-C stops.", signal, session.recorder.folder)
        if page_socket and (url := self._displays.enter_context(page_for(page_socket, session.config))):
            log.info("Watch it at %s", url)
        if not self._is_base:
            self._displays.enter_context(live_display(session))
        if len(self._shown) == 1 and not self.results:
            gc.freeze()  # A collection then has only the run's own few objects to walk.

    def show_end(self, slot: Slot) -> None:
        session, self.error = slot.session, slot.error
        self.has_finished |= slot.is_current and (session is not None or not self._is_base)
        self.has_failed |= bool(session and (session.error or session.recorder.has_failed))
        if not session:
            return
        self.show_start(slot.number, session)
        self._displays.close()
        if (folder := session.recorder.folder) and folder.exists():
            self.results.append(result := session.result())
            lines = "\n".join(map(str, session.recorder.folders))
            if not self._is_base:
                options.print_result(self._as_json, result, lines)
            elif not self._as_json:
                with contextlib.suppress(OSError):  # A reader that has gone must not end the other runs.
                    click.echo(lines)
        if session.loop.mode.phase == "baseline" and not (self._is_base or slot.error):
            log.warning("The run ended during the baseline, so nothing was rewarded. See feedback.baseline.")


def _check_base(config: Config) -> None:
    """A base's sessions come later, when nobody may be watching."""
    if not is_writable(Path(config.run.out)):
        raise InputError(f"Cannot record in {config.run.out}. Choose a folder that you can write to.")
    if watch := compile_kernels(config):
        raise watch.error


def _listen(supervisor: Supervisor, stack: contextlib.ExitStack) -> Path | None:
    """A run goes on without its socket. Only the first of several runs gets the usual one."""
    config = supervisor.config
    path = Path(config.control.socket) if config.control.socket else own_socket()
    try:
        if not config.control.socket:
            path.parent.mkdir(mode=0o700, exist_ok=True)
            if config.run.fast or not is_private(path.parent):
                return None
        stack.enter_context(listening(path, Controls(supervisor).answer))
    except (RunError, OSError) as error:
        log.log(logging.WARNING if config.control.socket else logging.DEBUG, "%s", error)
        return None
    return path
