"""The JSON bodies of requests and replies."""

import asyncio
import json
from typing import Any

from aiohttp import web

from appliance.errors import InputError

STALL_S = 30.0
"""The longest wait for a client that neither sends nor takes."""


async def json_arguments(request: web.Request) -> dict[str, Any]:
    """The request's arguments. They must be JSON, which another site's form cannot send."""
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send a JSON object, as application/json.")
    try:
        arguments = json.loads(await asyncio.wait_for(request.read(), STALL_S))
    except (ValueError, RecursionError, TimeoutError):
        arguments = None
    if not isinstance(arguments, dict):
        raise InputError("Send a JSON object.")
    return arguments


def to_json(value: object) -> str:
    """Browsers refuse NaN, so it becomes null."""
    try:
        return json.dumps(value, allow_nan=False, separators=(",", ":"))
    except ValueError:
        return to_json(json.loads(json.dumps(value), parse_constant=lambda _: None))


def json_reply(value: object) -> web.Response:
    return web.json_response(text=to_json(value))
