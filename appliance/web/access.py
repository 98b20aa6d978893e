"""The levels of access, and the level that each route needs."""

from enum import IntEnum

from aiohttp import web

from appliance.config import words
from appliance.web.bodies import json_arguments


class Access(IntEnum):
    """Each level may do all that the lower ones may."""

    NONE = 0
    KIOSK = 1
    LOCAL = 2
    """Anyone on loopback has this level, unless `web.token_on_loopback` is set."""
    TRUSTED = 3


ACCESS = web.RequestKey("access", Access)
"""The level of whoever sent the request."""

_PAIR_FILES = ("base.css", "page.css", "access.css", "pair.js", "link.js", "text.js", "icon.svg")
_READING = {
    **dict.fromkeys(("/pair", "/api/access", *(f"/static/{name}" for name in _PAIR_FILES)), Access.NONE),
    **dict.fromkeys(("/kiosk", "/api/live", "/api/words", f"/{words.ENGLISH.name}"), Access.KIOSK),
    **dict.fromkeys(("/phones", "/api/phones"), Access.TRUSTED),
}
_LOCAL_COMMANDS = ("start", "stop", "mark", "preview", "pause", "resume", "baseline", "end-alarm")
_CHANGING = {
    "/api/pair": Access.NONE,
    "/api/recordings/{name}/report": Access.LOCAL,
    "/api/trends": Access.LOCAL,
    **dict.fromkeys((f"/api/{command}" for command in _LOCAL_COMMANDS), Access.LOCAL),
}
_LOCAL_START = {"mode", "protocol", "duration_s"}


async def needed_by(request: web.Request) -> Access:
    """A route that is not named here needs TRUSTED to change anything, and LOCAL to read."""
    match = request.match_info
    if not (resource := match.route.resource):  # The answer will be that there is no such route.
        return Access.LOCAL
    # The router's own choice, since a path can be spelled so that it looks like another route's.
    route = resource.canonical.replace("{command}", match.get("command", ""))
    if request.method in ("GET", "HEAD"):
        return _READING.get(route, Access.KIOSK if route.startswith("/static/") else Access.LOCAL)
    if request.method != "POST":
        return Access.TRUSTED
    is_local_start = route == "/api/start" and request[ACCESS] is Access.LOCAL
    if is_local_start and (await json_arguments(request)).keys() - _LOCAL_START:
        return Access.TRUSTED
    return _CHANGING.get(route, Access.TRUSTED)
