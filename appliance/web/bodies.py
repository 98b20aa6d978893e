"""The JSON bodies of requests and replies."""

import asyncio
import json
from typing import Any

from aiohttp import web

from appliance.errors import InputError
from appliance.web.feed import to_json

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


def json_reply(value: object) -> web.Response:
    return web.json_response(text=to_json(value))
