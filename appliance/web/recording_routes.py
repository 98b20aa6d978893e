"""What the page can ask about recordings."""

import asyncio
import contextlib
import os
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from appliance.errors import InputError, RunError
from appliance.runtime.control.client import ask
from appliance.web.bodies import STALL_S, json_arguments, json_reply
from appliance.web.guard import REPORT_POLICY
from appliance.web.recording_store import RecordingStore
from appliance.web.reports import Reports

_CHUNK_BYTES = 1 << 16
_STATUS_S = 2.0


class RecordingRoutes:
    def __init__(self, socket: str | None, out: Path, reports: Reports) -> None:
        self._socket = socket
        self._out = out
        self._reports = reports

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/api/recordings", self._list),
            web.get("/api/recordings/{name}", self._details),
            web.post("/api/recordings/{name}/report", self._make_report),
            web.get("/recordings/{name}/{file}", self._download, allow_head=False),
            web.get("/reports/{key}", self._report),
        ]

    async def _store(self) -> RecordingStore:
        try:
            status = await asyncio.to_thread(ask, self._socket, "status", _STATUS_S)
        except (InputError, RunError):
            status = {}
        return RecordingStore(
            [*map(Path, status.get("recording_places") or [status.get("recordings") or self._out])]
        )

    async def _list(self, request: web.Request) -> web.Response:
        return json_reply(await asyncio.to_thread((await self._store()).page, request.query.get("before")))

    async def _details(self, request: web.Request) -> web.Response:
        return json_reply(await asyncio.to_thread((await self._store()).details, request.match_info["name"]))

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
                    await asyncio.wait_for(response.write(chunk), STALL_S)
                    left -= len(chunk)
                    chunk = await asyncio.to_thread(file.read, _CHUNK_BYTES)
        if left and request.transport:
            request.transport.abort()
        return response

    async def _make_report(self, request: web.Request) -> web.Response:
        await json_arguments(request)
        key = await self._reports.make(await self._store(), request.match_info["name"])
        return json_reply({"url": f"/reports/{key}"})

    async def _report(self, request: web.Request) -> web.FileResponse:
        if not (path := self._reports.find(request.match_info["key"])):
            raise web.HTTPNotFound(text="That report is no longer kept. Open it again from its recording.")
        headers = {"Content-Security-Policy": REPORT_POLICY, "Content-Type": "text/html; charset=utf-8"}
        return web.FileResponse(path, headers=headers)
