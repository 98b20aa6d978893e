"""Talks to a running Pineal over its Unix socket. Light to import, so that `pineal status` is instant."""

import json
import os
import socket
from pathlib import Path
from typing import Any

from appliance.errors import InputError, RunError

SERVICE_SOCKET = Path("/run/pineal/control.sock")
MAX_REQUEST_BYTES = 8192
MAX_REPLY_BYTES = 1 << 20
MAX_MARKER_CHARACTERS = 1000
_REPLY_WAIT_S = 60.0


class NotRunningError(RunError):
    pass


def own_socket() -> Path:
    """Where a run that this user starts by hand listens."""
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    temporary = os.environ.get("TMPDIR") or "/tmp"  # tempfile would fail where nothing is writable.
    folder = Path(runtime, "pineal") if runtime else Path(temporary, f"pineal-{os.getuid()}")
    return folder / "control.sock"


def is_private(folder: Path) -> bool:
    """Another user could have made the folder first, in /tmp."""
    try:
        status = folder.lstat()
    except OSError:
        return False
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def sockets_to_try(chosen: str | None) -> list[Path]:
    """The user's own run comes before the service."""
    if chosen:
        return [Path(chosen)]
    return [own_socket(), SERVICE_SOCKET] if is_private(own_socket().parent) else [SERVICE_SOCKET]


def encode_request(command: str, **arguments: object) -> bytes:
    request = (
        json.dumps({"command": command, **arguments}, ensure_ascii=False).encode(errors="replace") + b"\n"
    )
    if len(request) > MAX_REQUEST_BYTES:
        raise InputError(f"That is too long. A marker may have {MAX_MARKER_CHARACTERS} characters.")
    return request


def decode_reply(line: bytes) -> dict[str, Any]:
    try:
        reply: dict[str, Any] = json.loads(line)
    except ValueError:
        raise RunError("Pineal stopped before it answered. See `journalctl -u pineal`.") from None
    if "error" in reply:
        raise (InputError if reply.get("bad_input") else RunError)(reply["error"])
    return reply


def ask(
    chosen: str | None, command: str, wait_s: float = _REPLY_WAIT_S, **arguments: object
) -> dict[str, Any]:
    request = encode_request(command, **arguments)
    for path in sockets_to_try(chosen):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(wait_s)
            try:
                connection.connect(str(path))
                connection.sendall(request)
                with connection.makefile("rb") as stream:
                    return decode_reply(stream.readline(MAX_REPLY_BYTES))
            except (FileNotFoundError, ConnectionRefusedError):
                continue
            except PermissionError:
                raise RunError(
                    f"Only the group pineal may open {path}. "
                    "Run `sudo usermod -aG pineal $USER`, and log in again."
                ) from None
            except OSError as error:
                raise RunError(f"Pineal does not answer on {path}: {error}.") from None
    raise NotRunningError(
        "Pineal is not running. Start it with `pineal run`, or `sudo systemctl start pineal`."
    )
