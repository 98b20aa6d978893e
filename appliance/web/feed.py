"""Asks the run for its state and samples once for all browsers, and only while one is watching."""

import asyncio
import contextlib
import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from appliance.errors import InputError, RunError
from appliance.runtime.control.client import ask

POLL_S = 0.1
MAX_VIEWERS = 16
BACKLOG = 20
"""Messages kept for a slow viewer. It loses the oldest, and holds up nobody."""
_RETRY_S = 0.5
_ANSWER_S = 2.0


def to_json(value: object) -> str:
    """Browsers refuse NaN, so it becomes null."""
    try:
        return json.dumps(value, allow_nan=False, separators=(",", ":"))
    except ValueError:
        return to_json(json.loads(json.dumps(value), parse_constant=lambda _: None))


class Feed:
    def __init__(self, socket: str | None) -> None:
        self._socket = socket
        self._viewers: set[asyncio.Queue[str]] = set()
        self._watched = asyncio.Event()

    @property
    def is_full(self) -> bool:
        return len(self._viewers) >= MAX_VIEWERS

    @contextlib.contextmanager
    def watching(self) -> Iterator[asyncio.Queue[str]]:
        messages: asyncio.Queue[str] = asyncio.Queue(BACKLOG)
        self._viewers.add(messages)
        self._watched.set()
        try:
            yield messages
        finally:
            self._viewers.remove(messages)
            if not self._viewers:
                self._watched.clear()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        folder = since = None
        with ThreadPoolExecutor(1, "feed") as thread:  # Its own, so that no download or command delays it.
            while await self._watched.wait():
                asked_s = loop.time()
                reply = await loop.run_in_executor(thread, partial(self._ask, since))
                if since is not None and reply.get("folder") != folder:  # That index was another run's.
                    reply.pop("trace", None)
                folder, since = reply.get("folder"), (reply.get("trace") or {}).get("end")
                self._send(to_json(reply))
                pause_s = _RETRY_S if reply["state"] == "down" else POLL_S
                await asyncio.sleep(asked_s + pause_s - loop.time())

    def _ask(self, since: int | None) -> dict[str, Any]:
        try:
            return ask(self._socket, "live", _ANSWER_S, since=since)
        except (InputError, RunError) as error:
            return {"state": "down", "reason": str(error)}

    def _send(self, message: str) -> None:
        for messages in self._viewers:
            if messages.full():
                messages.get_nowait()
            messages.put_nowait(message)
