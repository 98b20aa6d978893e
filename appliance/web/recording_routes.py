"""What the page can ask about recordings."""

import asyncio
import contextlib
import os
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

from aiohttp import web

from appliance.errors import InputError, RunError
from appliance.storage import cache, note
from appliance.web.bodies import STALL_S, json_arguments, json_reply
from appliance.web.guard import REPORT_POLICY
from appliance.web.recording_store import ManifestCache, RecordingStore
from appliance.web.reports import EXPORT, REPORT, Reports
from appliance.web.unit_link import UnitLink

_CHUNK_BYTES = 1 << 16


class RecordingRoutes:
    def __init__(self, unit: UnitLink, out: Path, reports: Reports) -> None:
        self._unit = unit
        self._out = out
        self._reports = reports
        self._manifests = ManifestCache()
        self._changing = asyncio.Lock()  # A stalled card must not take every thread.

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/api/recordings", self._list),
            web.get("/api/recordings/{name}", self._details),
            web.post("/api/recordings/{name}/report", self._make_report),
            web.post("/api/recordings/{name}/export", self._make_export),
            web.post("/api/recordings/{name}/note", self._set_note),
            web.post("/api/recordings/{name}/delete", self._delete),
            web.post("/api/trends", self._make_trends),
            web.get("/exports/{key}", self._export, allow_head=False),
            web.get("/recordings/{name}/{file}", self._download, allow_head=False),
            web.get("/reports/{key}", self._report),
        ]

    async def _status(self) -> dict[str, Any]:
        try:
            return await self._unit.ask_briefly("status")
        except (InputError, RunError):
            return {}

    async def _store(self, status: dict[str, Any] | None = None) -> RecordingStore:
        status = await self._status() if status is None else status
        places = status.get("recording_places") or [status.get("recordings") or self._out]
        return RecordingStore([*map(Path, places)], self._manifests)

    async def _list(self, request: web.Request) -> web.Response:
        store, query = await self._store(status := await self._status()), request.query
        page = await asyncio.to_thread(store.page, query.get("before"), query.get("person"))
        return json_reply(page | {"under_way": _under_way(status)})

    async def _details(self, request: web.Request) -> web.Response:
        store = await self._store(status := await self._status())
        details = await asyncio.to_thread(store.details, request.match_info["name"])
        return json_reply(details | {"under_way": _under_way(status)})

    async def _download(self, request: web.Request) -> web.StreamResponse:
        name, file_name = request.match_info["name"], request.match_info["file"]
        with (await self._store()).open(name, file_name) as file:
            return await _send(request, file, f"{name}_{file_name}")

    async def _make_report(self, request: web.Request) -> web.Response:
        await json_arguments(request)
        made = await self._reports.make(REPORT, await self._store(), request.match_info["name"])
        return json_reply({"url": f"/reports/{made.key}"})

    async def _make_trends(self, request: web.Request) -> web.Response:
        if not isinstance(person := (await json_arguments(request)).get("person", ""), str):
            raise InputError("Give the person's name as text.")
        made = await self._reports.make_trends(await self._store(), person)
        return json_reply({"url": f"/reports/{made.key}", "waiting": made.waiting})

    async def _report(self, request: web.Request) -> web.FileResponse:
        if not (made := self._reports.find(REPORT, request.match_info["key"])):
            raise web.HTTPNotFound(text="That report is no longer kept. Open it again from its recording.")
        headers = {"Content-Security-Policy": REPORT_POLICY, "Content-Type": "text/html; charset=utf-8"}
        return web.FileResponse(made.path, headers=headers)

    async def _make_export(self, request: web.Request) -> web.Response:
        await json_arguments(request)
        made = await self._reports.make(EXPORT, await self._store(), request.match_info["name"])
        return json_reply({"url": f"/exports/{made.key}", "warnings": made.warnings})

    async def _export(self, request: web.Request) -> web.StreamResponse:
        if not (made := self._reports.find(EXPORT, request.match_info["key"])):
            raise web.HTTPNotFound(text="That file is no longer kept. Export its recording again.")
        with made.path.open("rb") as file:
            return await _send(request, file, f"{made.recording}.edf")

    async def _set_note(self, request: web.Request) -> web.Response:
        text = note.checked((await json_arguments(request)).get("text"))
        return json_reply(await self._change(request, "note", text=text))

    async def _delete(self, request: web.Request) -> web.Response:
        await json_arguments(request)
        folder = (await self._store()).path(request.match_info["name"])
        reply = await self._change(request, "delete")
        cache.forget(folder)
        self._reports.forget()
        return json_reply(reply)

    async def _change(self, request: web.Request, command: str, **arguments: Any) -> dict[str, Any]:
        """This process cannot write to recordings, so the service does."""
        name = (await self._store()).path(request.match_info["name"]).name
        async with self._changing:
            return await self._unit.ask(command, recording=name, **arguments)


def _under_way(status: dict[str, Any]) -> str | None:
    return Path(folder).name if (folder := status.get("folder")) else None


async def _send(request: web.Request, file: BinaryIO, saved_as: str) -> web.StreamResponse:
    disposition = f"attachment; filename*=UTF-8''{quote(saved_as, safe='', errors='replace')}"
    response = web.StreamResponse(headers={"Content-Disposition": disposition})
    response.content_type = "application/octet-stream"
    # A BDF header is read before the size, so that a growing file holds all that its header counts.
    chunk = await asyncio.to_thread(file.read, _CHUNK_BYTES)
    left = response.content_length = os.fstat(file.fileno()).st_size
    await response.prepare(request)
    with contextlib.suppress(OSError):  # That includes a stalled or vanished reader.
        while chunk := chunk[:left]:
            await asyncio.wait_for(response.write(chunk), STALL_S)
            left -= len(chunk)
            chunk = await asyncio.to_thread(file.read, _CHUNK_BYTES)
    if left and request.transport:
        request.transport.abort()
    return response
