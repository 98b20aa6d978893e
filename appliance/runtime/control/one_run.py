"""The controls of a run that was started by hand. It can be watched, marked and stopped."""

import contextlib
import logging
import threading
from pathlib import Path

from appliance.config.schema import Config
from appliance.errors import InputError, RunError
from appliance.runtime.control.client import is_private, own_socket
from appliance.runtime.control.server import Controls, Reply, Start, listening
from appliance.runtime.service.supplies import Supplies
from appliance.runtime.session import Session
from appliance.runtime.status import session_problems, session_status

log = logging.getLogger(__name__)


def open_socket(config: Config, controls: Controls, stack: contextlib.ExitStack) -> Path | None:
    """A run goes on without its socket. Only the first of several runs gets the usual one."""
    path = Path(config.control.socket) if config.control.socket else own_socket()
    try:
        if not config.control.socket:
            path.parent.mkdir(mode=0o700, exist_ok=True)
            if config.run.fast or not is_private(path.parent):
                return None
        stack.enter_context(listening(path, controls))
    except (RunError, OSError) as error:
        log.log(logging.WARNING if config.control.socket else logging.DEBUG, "%s", error)
        return None
    return path


class OneRun:
    def __init__(self, session: Session, stop: threading.Event) -> None:
        self.session = session
        self.socket: Path | None = None
        self._stop = stop
        self._supplies = Supplies(session.config)
        for shortfall in self._supplies.shortfalls(session.config).values():
            log.warning("%s", shortfall)

    def open_socket(self, stack: contextlib.ExitStack) -> None:
        self.socket = open_socket(self.session.config, self, stack)

    def status(self) -> Reply:
        self._supplies.refresh()
        problems = self._supplies.problems() | session_problems(self.session)
        return (
            session_status(self.session)
            | self._supplies.status()
            | {"problems": problems, "modes": [], "protocols": []}
        )

    def start(self, request: Start) -> Reply:
        raise InputError("This is a single run, started by hand. Only the service can start another.")

    def stop(self) -> Reply:
        self._stop.set()
        self.session.ended.wait()
        return {"folder": self.session.recorder.folder.absolute()}

    def mark(self, text: str) -> Reply:
        return {"time_s": self.session.mark(text)}
