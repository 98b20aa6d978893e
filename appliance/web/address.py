"""Where the page listens, and its token."""

import contextlib
import ipaddress
import os
import re
import secrets
import socket
from pathlib import Path

from appliance.config.toml_file import encoding_of
from appliance.errors import InputError, RunError
from appliance.files import create_atomically, make_folder, state_folder

_TOKEN = re.compile(r"[\w-]{16,200}", re.ASCII)


def listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, place = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))  # IPv4 first.
    except (socket.gaierror, UnicodeError):
        raise InputError(
            f"{host} is no known address. Use 127.0.0.1, or 0.0.0.0 for every network."
        ) from None
    try:
        return socket.create_server(place, family=family, dualstack_ipv6=place[0] == "::")
    except OSError as error:
        raise RunError(
            f"Cannot listen on {host} port {port}: {os.strerror(error.errno or 0)}. "
            "Choose another with --host or --port."
        ) from None


def is_loopback(listener: socket.socket) -> bool:
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def machine_name() -> str:
    """The machine's name, as Avahi announces it on Raspberry Pi OS."""
    return f"{socket.gethostname().partition('.')[0].lower()}.local"


def url(listener: socket.socket, token: str | None = None) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = machine_name()
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/{f'?token={token}' if token else ''}"


def new_token() -> str:
    return secrets.token_urlsafe(18)


def read_token(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(1000)
    return content.decode(encoding_of(content), "replace").strip()


def load_token(chosen: str | None) -> str:
    """The token in its file, which is made if need be. It is kept, so that phones stay signed in."""
    path = Path(chosen) if chosen else state_folder() / "web-token"
    try:
        target = Path(os.path.realpath(path))
        fresh = f"{new_token()}\n".encode()
        make_folder(target.parent)
        with contextlib.suppress(FileExistsError):
            create_atomically(target, fresh, 0o600)
        if target.is_file() and not target.stat().st_size:
            target.write_bytes(fresh)  # In place: it keeps its owner and mode, and its folder may be closed.
        token = read_token(path)
    except OSError as error:
        raise InputError(
            f"Cannot keep the token in {path}: {error.strerror}. Set web.token_file to another place."
        ) from None
    if not _TOKEN.fullmatch(token):
        raise InputError(f"The token in {path} must be 16 to 200 letters, digits, - or _, with no spaces.")
    return token
