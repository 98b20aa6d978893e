"""Runs the unit under systemd: readiness, the watchdog and the journal."""

import contextlib
import gc
import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from appliance.config.schema import Config
from appliance.errors import RunError
from appliance.files import state_folder
from appliance.runtime.control.client import own_socket
from appliance.runtime.control.server import listening
from appliance.runtime.service.assemble import open_supervisor
from appliance.runtime.service.boot import boot
from appliance.runtime.service.controls import ServiceControls
from appliance.runtime.service.cue_player import CuePlayer
from appliance.runtime.service.panel import Panel
from appliance.runtime.service.settings import Settings, choose_settings
from appliance.runtime.service.unit import Unit
from appliance.runtime.stop_signal import StopSignal
from appliance.runtime.supervisor.controls import Controls
from appliance.runtime.supervisor.store import JobStore
from appliance.runtime.supervisor.supervisor import Supervisor
from appliance.sources.hardware import open_board

_NOTIFY_EVERY_S = 0.9  # Under the longest step, so that none is skipped.


def serve(path: Path | None, load: Callable[[list[Path]], Config], stop: StopSignal) -> None:
    notify = _connect_to_systemd()
    notify("STATUS=Compiling")
    state = state_folder()
    settings = choose_settings(path, state, load)
    config = settings.config
    runtime = Path(os.environ.get("RUNTIME_DIRECTORY") or own_socket().parent)
    runtime.mkdir(mode=0o700, parents=True, exist_ok=True)
    board = open_board(replace(config, run=replace(config.run, fast=False)))
    store = JobStore(state, runtime)
    with contextlib.ExitStack() as stack:
        supervisor = stack.enter_context(open_supervisor(config, store, state / "recordings"))
        cues = stack.enter_context(contextlib.closing(CuePlayer(supervisor)))
        controls = ServiceControls(supervisor)
        settings = _listen(settings, controls, runtime / "control.sock", stack)
        panel = Panel(supervisor, board, cues.play, boot(supervisor, store))
        unit = Unit(supervisor, settings, stack.enter_context(contextlib.closing(panel)), cues, runtime)
        controls.pair = panel.pair
        panel.listen()
        stop.wake = supervisor.post
        gc.freeze()  # A collection then has only the runs' own few objects to walk.
        notify("READY=1")
        notified_s = 0.0
        while not supervisor.has_left:
            if stop.is_set() and not supervisor.is_leaving:
                notify("STOPPING=1")
                supervisor.leave(keep_job=not stop.is_by_person)
            unit.step()
            if not supervisor.is_hung and time.monotonic() - notified_s >= _NOTIFY_EVERY_S:
                notified_s = time.monotonic()
                notify(f"WATCHDOG=1\nSTATUS={status_line(supervisor)}")


def _listen(settings: Settings, controls: Controls, usual: Path, stack: contextlib.ExitStack) -> Settings:
    if chosen := settings.config.control.socket:
        try:
            stack.enter_context(listening(Path(chosen), controls.answer))
            return settings
        except RunError as error:
            problem = f"{settings.problem or ''} {error} Listening on {usual}."
            settings = settings._replace(problem=problem.strip())
    stack.enter_context(listening(usual, controls.answer))
    return settings


def status_line(supervisor: Supervisor) -> str:
    session, mode = supervisor.session, supervisor.mode
    if session and session.is_recording and (folder := session.recorder.folder):
        doing = f"{mode}, {session.elapsed_s:.0f} s in {folder.name}"
    else:
        doing = f"{mode}, not recording" if supervisor.job else f"idle, set for {mode}"
    line = " ".join(f"{doing}. {' '.join(supervisor.problems.texts().values())}".split())
    return line.encode(errors="replace").decode()


def _connect_to_systemd() -> Callable[[str], object]:
    """Send the log to the journal with its fields, and give the way to notify. Off systemd, do neither."""
    if "NOTIFY_SOCKET" not in os.environ:
        return lambda message: None
    try:
        from systemd import daemon, journal
    except ImportError:
        raise RunError("The service needs systemd-python. Install Pineal with its extra `service`.") from None
    if "JOURNAL_STREAM" in os.environ:
        for package in ("appliance", "drivers"):
            logging.getLogger(package).handlers = [journal.JournalHandler(SYSLOG_IDENTIFIER="pineal")]
    return lambda message: daemon.notify(message)
