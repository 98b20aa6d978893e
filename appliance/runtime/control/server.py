"""The control socket: one line of JSON in, one line out. Its threads never touch the loop."""

import contextlib
import fcntl
import json
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from appliance.errors import InputError, RunError
from appliance.runtime.control.client import MAX_REQUEST_BYTES
from appliance.runtime.control.requests import Reply, Request

log = logging.getLogger(__name__)

MAX_CLIENTS = 32
CLIENT_TIMEOUT_S = 2.0
"""For a client to send its request, and again to take the reply."""

Answer = Callable[[Request], Reply]
"""For any thread. It raises InputError or RunError to refuse."""


@contextlib.contextmanager
def listening(path: Path, answer: Answer) -> Iterator[None]:
    """Serve for the length of the block. The socket is for its owner and its group alone."""
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(socket.socket(socket.AF_UNIX))
        try:
            # The file may be someone else's, so it is only ever read.
            lock = os.open(path.with_suffix(".lock"), os.O_RDONLY | os.O_CREAT | os.O_NONBLOCK, 0o660)
            stack.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if path.is_socket():  # Left by a process that was killed.
                path.unlink()
            server.bind(str(path))
            stack.callback(path.unlink, missing_ok=True)
            path.chmod(0o660)  # Before it listens, so that nobody slips in.
            server.listen(MAX_CLIENTS)
        except BlockingIOError:
            raise RunError(f"Another Pineal listens on {path}. Stop it, or set control.socket.") from None
        except (OSError, ValueError) as error:  # A path with no name is a ValueError.
            raise RunError(
                f"Cannot listen on {path}: {error}. Set control.socket to another place."
            ) from None
        closing = threading.Event()
        thread = threading.Thread(target=_accept, args=(server, answer, closing), name="control", daemon=True)
        thread.start()
        try:
            yield
        finally:
            closing.set()
            server.shutdown(socket.SHUT_RDWR)
            thread.join()


def _accept(server: socket.socket, answer: Answer, closing: threading.Event) -> None:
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
        clients.append(threading.Thread(target=_serve, args=(connection, answer), name="client", daemon=True))
        clients[-1].start()
    deadline_s = time.monotonic() + CLIENT_TIMEOUT_S
    for client in clients:  # Whoever asked for the stop is still owed an answer.
        client.join(max(0.0, deadline_s - time.monotonic()))


def _serve(connection: socket.socket, answer: Answer) -> None:
    with connection, contextlib.suppress(OSError):
        reply = _reply_to(_receive(connection), answer)
        connection.settimeout(CLIENT_TIMEOUT_S)
        connection.sendall(json.dumps(reply, default=str).encode() + b"\n")


def _reply_to(received: bytes, answer: Answer) -> Reply:
    try:
        return answer(_decode(received))
    except (InputError, RunError) as error:
        return {"error": str(error), "bad_input": isinstance(error, InputError)}
    except Exception as error:  # A bug or a failing card must not look like a dead service.
        log.exception("A request failed")
        return {"error": f"The request failed: {error!r}."}


def _receive(connection: socket.socket) -> bytes:
    """Read until a line has ended, or is too long."""
    received, deadline_s = b"", time.monotonic() + CLIENT_TIMEOUT_S
    while b"\n" not in received and len(received) <= MAX_REQUEST_BYTES:
        connection.settimeout(max(deadline_s - time.monotonic(), 1e-6))
        if not (more := connection.recv(MAX_REQUEST_BYTES)):
            break
        received += more
    return received


def _decode(received: bytes) -> Request:
    if len(received) > MAX_REQUEST_BYTES:
        raise InputError(f"A request may have at most {MAX_REQUEST_BYTES} bytes.")
    try:
        request: Request = msgspec.json.decode(received.partition(b"\n")[0], type=Request)
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise InputError(f"Bad request: {error}.") from None
    return request
