"""Asks the run for its state and samples once for all browsers, and only while one is watching."""

import asyncio
import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from aiohttp import web

from appliance.errors import InputError, RunError
from appliance.runtime.control.client import ask
from appliance.web.access import ACCESS, Access
from appliance.web.bodies import to_json
from appliance.web.unit_link import BRIEF_S

POLL_S = 0.1
MAX_VIEWERS = 16
BACKLOG = 20
"""This many messages are kept for a slow viewer. It loses the oldest, and holds up nobody."""
_RETRY_S = 0.5
_KIOSK_VIEW = ("seconds_left", "progress", "visitors_in_all", "still_on", "result")


def kiosk_part(reply: dict[str, Any]) -> dict[str, Any]:
    """The part of a reply that the visitor's screen shows. It does not even tell of any other run."""
    if (reply.get("mode"), reply["state"]) != ("kiosk", "running"):
        return {"state": "closed"}
    part = {key: reply.get(key) for key in ("state", "mode", "phase", "reward")}
    part["view"] = {key: reply.get("view", {}).get(key) for key in _KIOSK_VIEW}
    if trace := reply.get("trace"):
        timing = {key: trace[key] for key in ("rate_hz", "start", "end")}
        part["trace"] = timing | {"eeg": trace["eeg"][:1], "reward": trace["reward"]}
    return part


class Feed:
    def __init__(self, socket: str | None) -> None:
        self._socket = socket
        self._viewers: dict[asyncio.Queue[str], bool] = {}
        """Each viewer's messages, and whether that viewer may see only the kiosk."""
        self._watched = asyncio.Event()

    @property
    def is_full(self) -> bool:
        return len(self._viewers) >= MAX_VIEWERS

    @contextlib.contextmanager
    def watching(self, request: web.Request) -> Iterator[asyncio.Queue[str]]:
        messages: asyncio.Queue[str] = asyncio.Queue(BACKLOG)
        self._viewers[messages] = request[ACCESS] < Access.LOCAL
        self._watched.set()
        try:
            yield messages
        finally:
            del self._viewers[messages]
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
                self._send(reply)
                pause_s = _RETRY_S if reply["state"] == "down" else POLL_S
                await asyncio.sleep(asked_s + pause_s - loop.time())

    def _ask(self, since: int | None) -> dict[str, Any]:
        try:
            return ask(self._socket, "live", BRIEF_S, since=since)
        except (InputError, RunError) as error:
            return {"state": "down", "reason": str(error)}

    def _send(self, reply: dict[str, Any]) -> None:
        texts = {
            kiosk_only: to_json(kiosk_part(reply) if kiosk_only else reply)
            for kiosk_only in set(self._viewers.values())
        }
        for messages, kiosk_only in self._viewers.items():
            if messages.full():
                messages.get_nowait()
            messages.put_nowait(texts[kiosk_only])
