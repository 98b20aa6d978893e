"""The routes for the page's own files, its live view and its commands."""

import asyncio
import contextlib
from collections.abc import Set
from pathlib import Path

from aiohttp import web

from appliance.config import words
from appliance.config.sound import KINDS
from appliance.errors import InputError, RunError
from appliance.web.bodies import STALL_S, json_arguments, json_reply
from appliance.web.feed import Feed
from appliance.web.unit_link import UnitLink

MAX_COMMANDS = 3
"""This many commands may wait at once, since a start can take many seconds."""

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".toml": "application/toml",
}
_PAGES = {"index.html": "/", "kiosk.html": "/kiosk"}
_ARGUMENTS: dict[str, Set[str]] = {
    "start": {"mode", "protocol", "duration_s", "participant", "site", "sound", "volume", "remember"}
    | {"cues", "alarm"},
    "set": {"volume", "sound", "reward_rate"},
    "mark": {"text"},
    "clock": {"unix_s", "utc_offset_s", "zone"},
    "forget": {"participant"},
    **dict.fromkeys(
        ("stop", "dismiss", "baseline", "pause", "resume", "preview", "end-alarm", "power-off"), frozenset()
    ),
}


class Routes:
    def __init__(self, unit: UnitLink, feed: Feed) -> None:
        self._unit = unit
        self._feed = feed
        self._commands = asyncio.Semaphore(MAX_COMMANDS)
        self._questions = asyncio.Lock()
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
            web.get("/api/{question:choices|doctor}", self._question),
            web.post(f"/api/{{command:{'|'.join(_ARGUMENTS)}}}", self._command),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        path = self._static[request.path]
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def _live(self, request: web.Request) -> web.StreamResponse:
        if self._feed.is_full:
            raise web.HTTPServiceUnavailable(text="Too many pages are open. Close one.")
        channel = web.WebSocketResponse(heartbeat=STALL_S / 2, max_msg_size=256, compress=False, timeout=1)
        with self._feed.watching(request) as messages:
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
            self._words = await self._unit.ask_briefly("words")
        return json_reply(self._words)

    async def _question(self, request: web.Request) -> web.Response:
        async with self._questions:
            return json_reply(await self._unit.ask(request.match_info["question"]))

    async def _command(self, request: web.Request) -> web.Response:
        command, arguments = request.match_info["command"], await json_arguments(request)
        if unknown := arguments.keys() - _ARGUMENTS[command]:
            raise InputError(f"{command} takes no {min(unknown)!a}.")
        if self._commands.locked():
            raise RunError("Pineal is busy with other commands. Try again in a moment.")
        async with self._commands:
            await self._check_offered(arguments.get("protocol"), arguments.get("sound"))
            return json_reply(await self._unit.ask(command, **arguments))

    async def _check_offered(self, protocol: object, sound: object) -> None:
        """The unit would take any path, and its error would quote from that file."""
        if protocol is not None:
            status = await self._unit.ask_briefly("status")
            if protocol not in (offered := [*status["protocols"], status["protocol"]]):
                raise InputError(f"The page can start these protocols: {', '.join(dict.fromkeys(offered))}.")
        if sound is not None and sound not in KINDS:
            offered = (await self._unit.ask("choices"))["sounds"]
            if sound not in offered:
                raise InputError(f"The page can play these sounds: {', '.join(offered)}.")


async def _forward(messages: asyncio.Queue[str], channel: web.WebSocketResponse) -> None:
    with contextlib.suppress(OSError):
        while True:
            await channel.send_str(await messages.get())
