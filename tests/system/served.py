"""A real `pineal serve` on the chip models, whose buttons a test can press, and a real `pineal web`.

Run as a program, this is the `pineal` command with one more thread, which drives the simulated board's pins.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

from appliance.runtime.control.client import NotRunningError, ask, own_socket
from tests.command import PINEAL, TIMEOUT_S, running
from tests.web.rig import until

START, MARKER = 5, 6


class Served:
    """`url` is the page's address, and `token_url` has the token too."""

    def __init__(self, service, socket, token_url):
        self._service, self._socket, self.token_url = service, socket, token_url
        self.url = urlsplit(token_url)._replace(query="").geturl()

    def press(self, pin, seconds=0.1):
        """Returns once the button has been released."""
        print(pin, seconds, file=self._service.stdin, flush=True)
        assert self._service.stdout.readline() == "released\n"

    def ask(self, command, **arguments):
        return ask(self._socket, command, **arguments)


@contextlib.contextmanager
def served(folder, *settings):
    """As a new install has them, with everything kept in `folder`. Each setting is SECTION.KEY=VALUE."""
    socket = own_socket()
    usual = ("audio.device=none", "web.token_on_loopback=true", f"run.out={folder}/recordings")
    options = [f"--set={setting}" for setting in (*usual, f"control.socket={socket}", *settings)]
    serve = [sys.executable, "-m", __name__, "serve", "--simulate-hardware", *options]
    with (
        _running(serve, folder / "state") as service,
        _running([*PINEAL, "web", "--port=0", *options], folder / "web-state") as web,
    ):
        unit = Served(service, str(socket), web.stdout.readline().strip())

        def is_ready():
            assert service.poll() is None, "the service has ended"
            with contextlib.suppress(NotRunningError):
                return unit.ask("status")

        until(is_ready, TIMEOUT_S)
        yield unit


def _running(command, state):
    env = os.environ | {"STATE_DIRECTORY": str(state)}
    return running(command, cwd=Path(__file__).parents[2], env=env, stdin=subprocess.PIPE)


def _press_as_told(board):
    while line := os.read(0, 100):  # A thread that waits in sys.stdin would stop the interpreter's exit.
        pin, seconds = line.split()
        for high, held_s in ((False, float(seconds)), (True, 0.05)):
            board.drive(int(pin), high)
            time.sleep(held_s)
        print("released", flush=True)


def _main():
    from appliance.__main__ import main
    from appliance.runtime.service import serve

    open_board = serve.open_board

    def open_and_share(config):
        board = open_board(config)
        threading.Thread(target=_press_as_told, args=(board,), daemon=True).start()
        return board

    serve.open_board = open_and_share
    main()


if __name__ == "__main__":
    _main()
