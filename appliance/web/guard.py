"""What every request must pass, and what every response says."""

import hmac
import ipaddress
import re

from aiohttp import web

from appliance.web.address import machine_name

PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
REPORT_POLICY = (
    "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": PAGE_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_COOKIE = "pineal-token"
_COOKIE_S = 365 * 86400


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "Pineal"


class Guard:
    """The checks on each request. With no token, it allows only loopback's names."""

    def __init__(self, token: str | None, host: str) -> None:
        self._token = token
        self._names = {"localhost", host.lower()}
        if token:
            self._names |= {machine_name(), machine_name().removesuffix(".local")}

    def check(self, request: web.Request) -> None:
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host):
            raise web.HTTPForbidden(text="Pineal does not go by that name. Use the address that it printed.")
        if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
            raise web.HTTPForbidden(text="Another site may not use Pineal.")
        if self._token:
            self._check_token(request)

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at this machine, but cannot have an address for a name."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match[1] or match[2]
        try:
            return ipaddress.ip_address(name).is_loopback or self._token is not None
        except ValueError:
            return name in self._names

    def _check_token(self, request: web.Request) -> None:
        if request.path in ("/", "/kiosk") and self._is_token(given := request.query.get("token", "")):
            onward = web.HTTPSeeOther(request.path)  # Takes the token out of the address bar.
            onward.set_cookie(_COOKIE, given, max_age=_COOKIE_S, httponly=True, samesite="Lax")
            raise onward
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if not (self._is_token(request.cookies.get(_COOKIE, "")) or self._is_token(bearer)):
            raise web.HTTPUnauthorized(
                text="This needs the token. Open the whole address that `pineal web` printed.",
                headers={"WWW-Authenticate": "Bearer"},
            )

    def _is_token(self, given: str) -> bool:
        return given.isascii() and hmac.compare_digest(given, self._token or "")
