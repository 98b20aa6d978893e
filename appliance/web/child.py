"""The page of one run, in a process that ends with the run's."""

import contextlib
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from socket import socket as Socket  # noqa: N812

from appliance.config.schema import Config
from appliance.errors import RunError
from appliance.web import address

log = logging.getLogger(__name__)

_NO_PAGE = "There is no page: %s"
_ENDING_S = 3.0
_TOKEN_VARIABLE = "PINEAL_PAGE_TOKEN"  # Not an argument, since every account can read those.


@contextlib.contextmanager
def page_for(socket: Path, config: Config) -> Iterator[str | None]:
    """Gives the page's address at once, or None after a warning. An early browser waits at the port."""
    try:
        with address.listen("127.0.0.1", 0) as listener:
            token = address.new_token()
            url = address.url(listener, token)
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(listener.fileno()), socket, config.run.out],
                env=os.environ | {_TOKEN_VARIABLE: token},
                pass_fds=[listener.fileno()],
                stdin=subprocess.PIPE,  # Closes however this process ends.
                stdout=subprocess.DEVNULL,
                process_group=0,  # Ctrl-C is for the run.
            )
    except (OSError, RunError) as error:
        log.warning(_NO_PAGE, error)
        yield None
        return
    with child:
        try:
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, child.pid, 10)
            yield url
        finally:
            try:
                child.communicate(timeout=_ENDING_S)
            except subprocess.TimeoutExpired:
                child.kill()


def _main(listener_fd: str, control_socket: str, out: str) -> None:
    logging.basicConfig(format="Warning: %(message)s")
    try:
        from appliance.web.guard import Guard
        from appliance.web.server import serve

        guard = Guard(os.environ.pop(_TOKEN_VARIABLE), "localhost", None, is_open=True)
        serve(Socket(fileno=int(listener_fd)), control_socket, Path(out), guard, sys.stdin.fileno())
    except Exception as error:  # Whatever it is, the run matters more.
        log.warning(_NO_PAGE, error)


if __name__ == "__main__":
    _main(*sys.argv[1:])
