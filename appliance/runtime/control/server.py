"""The control socket: one line of JSON in, one line out. Its threads never touch the loop."""

import contextlib
import fcntl
import json
import logging
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Protocol, runtime_checkable

import msgspec

from appliance.config.modes import ModeName
from appliance.config.radio import Number, RadioChannel
from appliance.config.section import Positive
from appliance.errors import InputError, RunError
from appliance.runtime.control.client import MAX_MARKER_CHARACTERS, MAX_REQUEST_BYTES
from appliance.runtime.session import Session
from appliance.runtime.status import session_trace

log = logging.getLogger(__name__)

MAX_CLIENTS = 32
PATIENCE_S = 2.0
"""For a client to send its request, and again to take the reply."""

Reply = dict[str, object]


class _Request(msgspec.Struct, tag_field="command", tag=str.lower, forbid_unknown_fields=True):
    pass


class Status(_Request):
    pass


class Live(_Request):
    since: int | None = None


class Start(_Request):
    mode: ModeName | None = None
    protocol: str | None = None
    duration_s: Positive | None = None


class Stop(_Request):
    pass


class Mark(_Request):
    text: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_MARKER_CHARACTERS)]


class Radio(_Request):
    action: Literal["who", "start", "stop", "set", "scan", "move"]
    wearable: Number = 1
    gain: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] | None = None
    rate_hz: Positive | None = None
    channel: RadioChannel | None = None


@runtime_checkable
class RadioControls(Protocol):
    def radio(self, request: Radio) -> Reply: ...


class Controls(Protocol):
    """Any thread may call these. They raise InputError or RunError to refuse."""

    @property
    def session(self) -> Session | None: ...

    def status(self) -> Reply: ...

    def start(self, request: Start) -> Reply: ...

    def stop(self) -> Reply: ...

    def mark(self, text: str) -> Reply: ...


@contextlib.contextmanager
def listening(path: Path, controls: Controls) -> Iterator[None]:
    """Serve for the length of the block. The socket is for its owner and its group alone."""
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            lock = stack.enter_context(path.with_suffix(".lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if path.is_socket():  # Left by a process that was killed.
                path.unlink()
            server.bind(str(path))
            stack.callback(path.unlink, missing_ok=True)
            path.chmod(0o660)  # Before it listens, so that nobody slips in.
            server.listen(MAX_CLIENTS)
        except BlockingIOError:
            raise RunError(f"Another Pineal listens on {path}. Stop it, or set control.socket.") from None
        except OSError as error:
            raise RunError(
                f"Cannot listen on {path}: {error}. Set control.socket to another place."
            ) from None
        closing = threading.Event()
        thread = threading.Thread(
            target=_accept, args=(server, controls, closing), name="control", daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            closing.set()
            server.shutdown(socket.SHUT_RDWR)
            thread.join()


def _accept(server: socket.socket, controls: Controls, closing: threading.Event) -> None:
    clients: list[threading.Thread] = []
    while not closing.is_set():
        clients = [client for client in clients if client.is_alive()]
        if len(clients) >= MAX_CLIENTS:  # The rest wait their turn: no client can stay for long.
            clients[0].join(0.1)
            continue
        try:
            connection, _ = server.accept()
        except OSError:
            closing.wait(0.1)
            continue
        clients.append(
            threading.Thread(target=_serve, args=(connection, controls), name="client", daemon=True)
        )
        clients[-1].start()
    deadline_s = time.monotonic() + PATIENCE_S
    for client in clients:  # Whoever asked for the stop is still owed an answer.
        client.join(max(0.0, deadline_s - time.monotonic()))


def _serve(connection: socket.socket, controls: Controls) -> None:
    with connection, contextlib.suppress(OSError):
        try:
            reply = _answer(_read_line(connection), controls)
        except (InputError, RunError) as error:
            reply = {"error": str(error), "bad_input": isinstance(error, InputError)}
        except OSError:
            raise
        except Exception as error:  # A bug in one request must not look like a dead service.
            log.exception("A request failed")
            reply = {"error": f"The request failed: {error!r}."}
        connection.settimeout(PATIENCE_S)
        connection.sendall(json.dumps(reply, default=str).encode() + b"\n")


def _read_line(connection: socket.socket) -> bytes:
    received, deadline_s = b"", time.monotonic() + PATIENCE_S
    while b"\n" not in received:
        connection.settimeout(max(deadline_s - time.monotonic(), 1e-6))
        if not (more := connection.recv(MAX_REQUEST_BYTES)):
            break
        received += more
        if len(received) > MAX_REQUEST_BYTES:
            raise InputError(f"A request may have at most {MAX_REQUEST_BYTES} bytes.")
    return received.partition(b"\n")[0]


def _answer(line: bytes, controls: Controls) -> Reply:
    try:
        request = msgspec.json.decode(line, type=Status | Live | Start | Stop | Mark | Radio)
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise InputError(f"Bad request: {error}.") from None
    match request:
        case Live(since):
            return controls.status() | session_trace(controls.session, since)
        case Start():
            return controls.start(request)
        case Stop():
            return controls.stop()
        case Mark(text):
            return controls.mark(text)
        case Radio():
            if not isinstance(controls, RadioControls):
                raise InputError("This Pineal is no base station. Ask the one that runs `pineal receive`.")
            return controls.radio(request)
        case _:
            return controls.status()
