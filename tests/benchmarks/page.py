"""What the page's server costs during feedback, beside a bare aiohttp server that nobody visits."""

import contextlib
import os
import socket
import sys
import tempfile
import time
from subprocess import DEVNULL

from appliance.web.feed import MAX_VIEWERS
from tests.benchmarks.process import costs
from tests.command import PINEAL
from tests.system.pulse import running, wait_until

MEASURED_S = 20
BARE = "from aiohttp import web; web.run_app(web.Application(), host='127.0.0.1', port=0, print=None)"
VIEWERS = """
import aiohttp, asyncio, sys
async def watch(origin):
    async with aiohttp.ClientSession() as client:
        async with client.ws_connect(origin + "/api/live", origin=origin) as feed:
            async for _ in feed:
                pass
async def main(origin, count):
    await asyncio.gather(*(watch(origin) for _ in range(int(count))))
asyncio.run(main(*sys.argv[1:]))
"""


@contextlib.contextmanager
def watched_page(count, env, folder):
    """Gives the server's process, and that of its viewers."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def is_up():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    command = [*PINEAL, "web", "--port", str(port)]
    with running(command, env=env, cwd=folder, stdout=DEVNULL, stderr=DEVNULL) as server:
        wait_until(is_up, "the page is served")
        with running([sys.executable, "-c", VIEWERS, f"http://127.0.0.1:{port}", str(count)]) as viewers:
            yield server, viewers


def main():
    print("| Viewers | Share of a core | MB | Against a bare server |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, running([sys.executable, "-c", BARE]) as bare:
        env = os.environ | {"XDG_RUNTIME_DIR": folder}
        feedback = [*PINEAL, "run", "--audio", "none"]
        with running(feedback, env=env, cwd=folder, stdout=DEVNULL, stderr=DEVNULL) as run:
            for count in (1, MAX_VIEWERS):
                with watched_page(count, env, folder) as (server, viewers):
                    time.sleep(5)
                    (share, _, mb), (_, _, bare_mb), *_ = costs([server, bare, run, viewers], MEASURED_S)
                print(f"| {count} | {share:.1%} | {mb:.0f} | {mb / bare_mb:.2f} |")
