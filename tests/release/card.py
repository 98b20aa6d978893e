"""A unit's card in a temporary folder, and the processes that a test runs on it."""

import contextlib
import json
import os
import shutil
import socket
import tempfile
import time
from pathlib import Path
from unittest import mock

from tests.command import PINEAL, TIMEOUT_S, pineal, running

STATE = "/var/lib/pineal"
QUIET = ("--set", "audio.device=none")
_AFTER_COMPILING_S = 120


class Card:
    def __init__(self, root):
        self.root = root
        self.boot = root / "boot/firmware"
        self.state = root / STATE.lstrip("/")
        self.socket = root / "run/pineal/control.sock"
        self.inputs = {}
        """The release's `inputs.json`: its recordings by name, and the settings and files that it had."""

    def recording(self, name):
        return self.state / self.inputs["recordings"][name]

    def pineal(self, *arguments, **options):
        return pineal(*arguments, cwd=self.state, **options).stdout

    def json(self, *arguments):
        return json.loads(self.pineal(*arguments, "--json"))

    def control(self, *arguments):
        """A control command's output. It names the socket, or it could reach an installed service."""
        return self.json(*arguments, "--set", f"control.socket={self.socket}")

    def running(self, *arguments):
        return running([*PINEAL, *arguments], cwd=self.state)

    def ask(self, command, **fields):
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
            connection.settimeout(TIMEOUT_S)
            connection.connect(str(self.socket))
            connection.sendall(json.dumps({"command": command, **fields}).encode() + b"\n")
            return json.loads(replies.readline())

    def wait_for(self, process, condition):
        """The first status that meets the condition."""
        status, deadline_s = None, time.monotonic() + TIMEOUT_S
        while process.poll() is None and time.monotonic() < deadline_s:
            with contextlib.suppress(FileNotFoundError, ConnectionRefusedError):
                if condition(status := self.ask("status")):
                    return status
                deadline_s = min(deadline_s, time.monotonic() + _AFTER_COMPILING_S)
            time.sleep(0.05)
        raise AssertionError(f"The exit status is {process.returncode}, and the last status was {status}.")

    def as_on_a_unit(self, text):
        return text.replace(str(self.root), "")


@contextlib.contextmanager
def blank_card():
    """Not in pytest's tmp_path, which is too long for a socket."""
    with tempfile.TemporaryDirectory(prefix="pineal-") as folder:
        card = Card(Path(folder).resolve())
        for each in (card.boot, card.state, card.socket.parent):
            each.mkdir(mode=0o700, parents=True)
        places = {
            "STATE_DIRECTORY": card.state,
            "RUNTIME_DIRECTORY": card.socket.parent,
            "XDG_RUNTIME_DIR": card.socket.parents[1],
        }
        with mock.patch.dict(os.environ, {name: str(path) for name, path in places.items()}):
            yield card


@contextlib.contextmanager
def released_card(release):
    """A copy of the release's card. Its files are new, as just after a power cut."""
    with blank_card() as card:
        shutil.copytree(release / "card", card.root, copy_function=shutil.copyfile, dirs_exist_ok=True)
        for path in card.state.rglob("*.json"):
            path.write_bytes(path.read_bytes().replace(STATE.encode(), bytes(card.state)))
        card.inputs = json.loads((release / "inputs.json").read_text())
        yield card
