"""What the page can ask for."""

import asyncio
import contextlib
import json
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web

from appliance.config import words
from appliance.errors import InputError, RunError
from appliance.runtime.control.client import ask
from appliance.web.feed import Feed, to_json
from appliance.web.guard import REPORT_POLICY
from appliance.web.recording_store import RecordingStore
from appliance.web.reports import Reports

MAX_COMMANDS = 3
"""At once. A start can take many seconds."""

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".toml": "application/toml",
}
_PAGES = {"index.html": "/", "kiosk.html": "/kiosk"}
_ARGUMENTS = {
    "start": {"mode", "protocol", "duration_s"},
    "stop": set(),
    "dismiss": set(),
    "baseline": set(),
    "mark": {"text"},
}
_CHUNK_BYTES = 1 << 16
_STALL_S = 30.0
_STATUS_S = 2.0


class Routes:
    def __init__(self, socket: str | None, out: Path, feed: Feed, reports: Reports) -> None:
        self._socket = socket
        self._out = out
        self._feed = feed
        self._reports = reports
        self._commands = asyncio.Semaphore(MAX_COMMANDS)
        self._static = {
            _PAGES.get(path.name, f"/static/{path.name}"): path
            for path in _STATIC.iterdir()
            if path.suffix in _TYPES
        } | {f"/{words.ENGLISH.name}": words.ENGLISH}
        self._words = words.load_words(None)

    def table(self) -> list[web.RouteDef]:
        return [
            *(web.get(route, self._file) for route in self._static),
            web.get("/api/live", self._live),
            web.get("/api/words", self._kiosk_words),
            web.post(f"/api/{{command:{'|'.join(_ARGUMENTS)}}}", self._command),
            web.get("/api/recordings", self._list),
            web.get("/api/recordings/{name}", self._details),
            web.post("/api/recordings/{name}/report", self._make_report),
            web.get("/recordings/{name}/{file}", self._download, allow_head=False),
            web.get("/reports/{key}", self._report),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        path = self._static[request.path]
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def _live(self, request: web.Request) -> web.StreamResponse:
        if self._feed.is_full:
            raise web.HTTPServiceUnavailable(text="Too many pages are open. Close one.")
        channel = web.WebSocketResponse(heartbeat=_STALL_S / 2, max_msg_size=256, compress=False, timeout=1)
        with self._feed.watching() as messages:
            await channel.prepare(request)
            sender = asyncio.create_task(_forward(messages, channel))
            try:
                await channel.receive()  # A page says nothing, so this is its end.
            finally:
                sender.cancel()
                if request.transport:  # A polite close would wait for a stalled reader.
                    request.transport.abort()
        return channel

    async def _kiosk_words(self, request: web.Request) -> web.Response:
        """The run reads the file, since it has the config. While it is down, its last words stand."""
        with contextlib.suppress(InputError, RunError):
            self._words = await asyncio.to_thread(ask, self._socket, "words", _STATUS_S)
        return _json(self._words)

    async def _command(self, request: web.Request) -> web.Response:
        command, arguments = request.match_info["command"], await _arguments(request)
        if unknown := arguments.keys() - _ARGUMENTS[command]:
            raise InputError(f"{command} takes no {min(unknown)!a}.")
        if self._commands.locked():
            raise RunError("Pineal is busy with other commands. Try again in a moment.")
        async with self._commands:
            if (protocol := arguments.get("protocol")) is not None:
                await self._check_protocol(protocol)
            return _json(await asyncio.to_thread(ask, self._socket, command, **arguments))

    async def _check_protocol(self, protocol: object) -> None:
        """The unit would take any path, and its error would quote from that file."""
        status = await asyncio.to_thread(ask, self._socket, "status", _STATUS_S)
        if protocol not in (offered := [*status["protocols"], status["protocol"]]):
            raise InputError(f"The page can start these protocols: {', '.join(dict.fromkeys(offered))}.")

    async def _store(self) -> RecordingStore:
        try:
            status = await asyncio.to_thread(ask, self._socket, "status", _STATUS_S)
        except (InputError, RunError):
            status = {}
        return RecordingStore(
            [*map(Path, status.get("recording_places") or [status.get("recordings") or self._out])]
        )

    async def _list(self, request: web.Request) -> web.Response:
        return _json(await asyncio.to_thread((await self._store()).page, request.query.get("before")))

    async def _details(self, request: web.Request) -> web.Response:
        return _json(await asyncio.to_thread((await self._store()).details, request.match_info["name"]))

    async def _download(self, request: web.Request) -> web.StreamResponse:
        name, file_name = request.match_info["name"], request.match_info["file"]
        saved_as = quote(f"{name}_{file_name}", safe="", errors="replace")
        response = web.StreamResponse(
            headers={"Content-Disposition": f"attachment; filename*=UTF-8''{saved_as}"}
        )
        response.content_type = "application/octet-stream"
        with (await self._store()).open(name, file_name) as file:
            # A BDF header is read before the size, so that a growing file holds all that its header counts.
            chunk = await asyncio.to_thread(file.read, _CHUNK_BYTES)
            left = response.content_length = os.fstat(file.fileno()).st_size
            await response.prepare(request)
            with contextlib.suppress(OSError):  # Which includes a stalled or vanished reader.
                while chunk := chunk[:left]:
                    await asyncio.wait_for(response.write(chunk), _STALL_S)
                    left -= len(chunk)
                    chunk = await asyncio.to_thread(file.read, _CHUNK_BYTES)
        if left and request.transport:
            request.transport.abort()
        return response

    async def _make_report(self, request: web.Request) -> web.Response:
        await _arguments(request)
        key = await self._reports.make(await self._store(), request.match_info["name"])
        return _json({"url": f"/reports/{key}"})

    async def _report(self, request: web.Request) -> web.FileResponse:
        if not (path := self._reports.find(request.match_info["key"])):
            raise web.HTTPNotFound(text="That report is no longer kept. Open it again from its recording.")
        headers = {"Content-Security-Policy": REPORT_POLICY, "Content-Type": "text/html; charset=utf-8"}
        return web.FileResponse(path, headers=headers)


async def _forward(messages: asyncio.Queue[str], channel: web.WebSocketResponse) -> None:
    with contextlib.suppress(OSError):
        while True:
            await channel.send_str(await messages.get())


async def _arguments(request: web.Request) -> dict[str, Any]:
    """The request's arguments. They must be JSON, which another site's form cannot send."""
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send a JSON object, as application/json.")
    try:
        arguments = json.loads(await asyncio.wait_for(request.read(), _STALL_S))
    except (ValueError, RecursionError, TimeoutError):
        arguments = None
    if not isinstance(arguments, dict):
        raise InputError("Send a JSON object.")
    return arguments


def _json(value: object) -> web.Response:
    return web.json_response(text=to_json(value))
