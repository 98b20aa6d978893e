"""What every request must pass, and what every response says."""

import contextlib
import hmac
import ipaddress
import re
from pathlib import Path

from aiohttp import web

from appliance.errors import RunError
from appliance.web.access import ACCESS, Access, needed_by
from appliance.web.address import machine_name
from appliance.web.phones import Phone, Phones, device_name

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
_TOKEN_COOKIE = "pineal-token"
_COOKIE_S = 365 * 86400
_PAGES = ("/", "/kiosk", "/pair", "/phones")
_HOW_TO_GET_IN = (
    "Open /pair on this address and press the unit's Marker button, "
    "or open the whole address with the token that `pineal web` printed."
)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "Pineal"


def page(name: str, status: int = 200) -> web.Response:
    body = Path(__file__).with_name("static").joinpath(name).read_bytes()
    return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")


class Guard:
    """The checks on each request. An open guard is for loopback, where some routes need no token."""

    def __init__(self, token: str, host: str, phones_file: Path | None, *, is_open: bool) -> None:
        self.phones = Phones(phones_file, token)
        self._token, self._is_open = token, is_open
        # All ports of a host share their cookies, and a demo must not replace the lasting one.
        self._cookie = "pineal-phone" if phones_file else "pineal-demo"
        self._names = {"localhost", host.lower()}
        if not is_open:
            self._names |= {machine_name(), machine_name().removesuffix(".local")}

    async def check(self, request: web.Request) -> web.Response | None:
        """Notes the sender's level in the request. Gives or raises the answer to one that goes no further."""
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host):
            raise web.HTTPForbidden(text="Pineal does not go by that name. Use the address that it printed.")
        if request.headers.get("Origin", f"http://{host}").lower() != f"http://{host}":
            raise web.HTTPForbidden(text="Another site may not use Pineal.")
        is_page = request.method in ("GET", "HEAD") and request.path in _PAGES
        if is_page and self._is_token(request.query.get("token", "")):
            raise await self._trade_token(request)
        if is_page and _is_browser(request) and self._has_token_cookie(request):
            with contextlib.suppress(RunError):  # The token's own cookie then goes on working.
                raise await self._list_browser(request)
        access = request[ACCESS] = self._access_of(request)
        if access >= await needed_by(request):
            return None
        if access is Access.KIOSK and is_page:
            raise web.HTTPSeeOther("/kiosk")
        if access is Access.KIOSK:
            raise web.HTTPForbidden(text=f"This browser may only watch the kiosk. {_HOW_TO_GET_IN}")
        refusal = web.Response(status=401, text=f"This browser has not been let in yet. {_HOW_TO_GET_IN}")
        if is_page and _is_browser(request):
            refusal = page("pair.html", 401)
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal

    def phone_of(self, request: web.Request) -> Phone | None:
        return self.phones.find(request.cookies.get(self._cookie, ""))

    def give_secret(self, request: web.Request, response: web.StreamResponse, secret: str) -> None:
        _set_cookie(response, self._cookie, secret)
        if self._has_token_cookie(request):  # It would outrank the secret, and cannot be shut out.
            response.del_cookie(_TOKEN_COOKIE)

    def _is_ours(self, host: str) -> bool:
        """Another site can point its own name at this machine, but cannot have an address for a name."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match[1] or match[2]
        try:
            return ipaddress.ip_address(name).is_loopback or not self._is_open
        except ValueError:
            return name in self._names

    def _access_of(self, request: web.Request) -> Access:
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if self._is_token(bearer) or self._has_token_cookie(request):
            return Access.TRUSTED
        if phone := self.phone_of(request):
            return Access.KIOSK if phone.kiosk_only else Access.TRUSTED
        return Access.LOCAL if self._is_open else Access.NONE

    async def _trade_token(self, request: web.Request) -> web.HTTPSeeOther:
        """Takes the token out of the address. A script gets it as a cookie, as do all on a full card."""
        if _is_browser(request):
            with contextlib.suppress(RunError):
                return await self._list_browser(request)
        onward = _onward(request)
        _set_cookie(onward, _TOKEN_COOKIE, self._token)
        return onward

    async def _list_browser(self, request: web.Request) -> web.HTTPSeeOther:
        """Gives a browser that knows the token a secret of its own instead, unless it has one."""
        onward, phone = _onward(request), self.phone_of(request)
        if phone and not phone.kiosk_only:
            secret = request.cookies[self._cookie]
        else:
            secret = await self.phones.add(device_name(request.headers.get("User-Agent", "")), "token", phone)
        self.give_secret(request, onward, secret)
        return onward

    def _has_token_cookie(self, request: web.Request) -> bool:
        return self._is_token(request.cookies.get(_TOKEN_COOKIE, ""))

    def _is_token(self, given: str) -> bool:
        return given.isascii() and hmac.compare_digest(given, self._token)


def _is_browser(request: web.Request) -> bool:
    return "text/html" in request.headers.get("Accept", "")


def _onward(request: web.Request) -> web.HTTPSeeOther:
    is_done_pairing = request.path == "/pair" and "token" in request.query
    return web.HTTPSeeOther("/" if is_done_pairing else request.path)


def _set_cookie(response: web.StreamResponse, name: str, value: str) -> None:
    response.set_cookie(name, value, max_age=_COOKIE_S, httponly=True, samesite="Lax")
