"""The routes by which phones are let in, listed and shut out."""

import asyncio
import unicodedata
from typing import Annotated, Any, Literal

import msgspec
from aiohttp import web

from appliance.errors import InputError, RunError
from appliance.web.access import ACCESS, Access
from appliance.web.bodies import json_arguments
from appliance.web.guard import Guard, page
from appliance.web.phones import MAX_NAME_CHARACTERS, device_name
from appliance.web.unit_link import UnitLink

MAX_ASKING = 2
"""This many phones may ask at once. Strangers must not use up the threads or crowd the unit's commands."""
_DOWN = (
    "Pineal's service is not running, so it cannot read the button. Ask again in a minute, or use the token."
)


class _Asking(msgspec.Struct, forbid_unknown_fields=True):
    action: Literal["ask", "check"]
    ticket: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{32}\Z")]
    name: Annotated[str, msgspec.Meta(max_length=MAX_NAME_CHARACTERS)] = ""
    kiosk_only: bool = False

    def __post_init__(self) -> None:
        if any(unicodedata.category(character) in ("Cc", "Cs") for character in self.name):
            raise ValueError("A name must be one line of text")


class AccessRoutes:
    def __init__(self, unit: UnitLink, guard: Guard) -> None:
        self._unit, self._guard, self._phones = unit, guard, guard.phones
        self._asking = asyncio.Semaphore(MAX_ASKING)

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/pair", self._pair_page),
            web.get("/phones", self._phones_page),
            web.get("/api/access", self._access),
            web.post("/api/pair", self._pair),
            web.get("/api/phones", self._list),
            web.post("/api/phones/{id}/shut-out", self._shut_out),
            web.post("/api/phones/{id}/kiosk-only", self._limit_to_kiosk),
        ]

    async def _pair_page(self, _: web.Request) -> web.Response:
        return page("pair.html")

    async def _phones_page(self, _: web.Request) -> web.Response:
        return page("phones.html")

    async def _access(self, request: web.Request) -> web.Response:
        return web.json_response({"trusted": request[ACCESS] is Access.TRUSTED})

    async def _pair(self, request: web.Request) -> web.Response:
        try:
            asking = msgspec.convert(await json_arguments(request), _Asking)
        except (msgspec.ValidationError, UnicodeError) as error:
            raise InputError(f"Bad request: {error}.") from None
        reply = await self._ask_unit(asking)
        if reply["pairing"] != "let in":
            return web.json_response(reply)
        name = asking.name.strip() or device_name(request.headers.get("User-Agent", ""))
        former = self._guard.phone_of(request)
        try:
            secret = await self._phones.add(name, "button", former, kiosk_only=asking.kiosk_only)
        except RunError as error:
            return web.json_response({"pairing": "refused", "reason": f"{error} The token still works."})
        response = web.json_response(reply)
        self._guard.give_secret(request, response, secret)
        return response

    async def _ask_unit(self, asking: _Asking) -> dict[str, Any]:
        if self._asking.locked():
            raise RunError("Too many phones are asking. Try again in a moment.")
        async with self._asking:
            try:
                return await self._unit.ask_briefly("pair", action=asking.action, ticket=asking.ticket)
            except (InputError, RunError):  # Their texts name files, which are no stranger's business.
                return {"pairing": "refused", "reason": _DOWN}

    async def _list(self, request: web.Request) -> web.Response:
        own = self._guard.phone_of(request)
        phones = [
            {
                "id": phone.id,
                "name": phone.name,
                "way": phone.way,
                "added": phone.added.isoformat(),
                "kiosk_only": phone.kiosk_only,
                "connected": self._phones.is_connected(phone),
                "own": phone == own,
            }
            for phone in self._phones.all
        ]
        return web.json_response({"phones": phones})

    async def _shut_out(self, request: web.Request) -> web.Response:
        await self._phones.shut_out(await self._chosen(request))
        return web.json_response({})

    async def _limit_to_kiosk(self, request: web.Request) -> web.Response:
        await self._phones.limit_to_kiosk(await self._chosen(request))
        return web.json_response({})

    async def _chosen(self, request: web.Request) -> str:
        await json_arguments(request)
        if not any(phone.id == request.match_info["id"] for phone in self._phones.all):
            raise web.HTTPNotFound(text="That phone is not on the list.")
        return request.match_info["id"]
