"""Who may use which route, and the list of phones."""

import asyncio
import json
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import pytest
from aiohttp import web

from appliance.web import access_routes, connection_limiter, phones, unit_link
from appliance.web.access_routes import AccessRoutes
from tests.web.rig import RUNNING, TOKEN, Rig, make_recording, until

TICKET = "0123456789abcdef" * 2
HTML = {"Accept": "text/html"}
# Written out here, so that opening a route takes a change in two places.
FOR_ANYONE = {"GET /pair", "GET /api/access", "POST /api/pair"} | {
    f"GET /static/{name}"
    for name in ("base.css", "page.css", "access.css", "pair.js", "link.js", "text.js", "icon.svg")
}
FOR_A_KIOSK = {"GET /kiosk", "GET /api/live", "GET /api/words", "GET /kiosk-words.toml"}
CHANGES_ON_OPEN_LOOPBACK = {"POST /api/pair", "POST /api/recordings/a/report", "POST /api/trends"} | {
    f"POST /api/{command}"
    for command in ("start", "stop", "mark", "preview", "pause", "resume", "baseline", "end-alarm")
}


@pytest.fixture
def locked(own_sockets, tmp_path):
    with Rig(own_sockets, tmp_path, TOKEN) as running:
        yield running


@pytest.fixture
def later_routes(monkeypatch):
    """Routes that the guard has never heard of."""

    async def answer(_):
        return web.Response()

    table = AccessRoutes.table
    added = [web.get("/api/later", answer), web.post("/api/later", answer), web.delete("/api/stop", answer)]
    added += [web.post("/later/{name}", answer), web.post("/api/recordings/{name}", answer)]
    monkeypatch.setattr(AccessRoutes, "table", lambda self: [*table(self), *added])


def cookie_of(reply):
    return reply.headers["Set-Cookie"].partition(";")[0]


def pair(rig, **choices):
    rig.unit.pairing = {"pairing": "let in"}
    return cookie_of(rig.fetch("/api/pair", {"action": "check", "ticket": TICKET, **choices}))


def come_with_token(rig, **headers):
    return cookie_of(rig.fetch(f"/?token={TOKEN}", **HTML, **headers))


def listed(rig, key="name"):
    return [phone[key] for phone in rig.trusted("/api/phones").json()["phones"]]


def is_trusted(rig, cookie):
    return rig.fetch("/api/access", Cookie=cookie).json()["trusted"]


def restart(rig):
    rig.stop_server()
    rig.start_server()


def walk(rig, **headers):
    """Every route of the server's own table, and those of them that this sender gets through to."""
    statuses = {}
    rig.fetch("/api/access")  # The server has then made its table.
    for route in rig.app.router.routes():
        pattern = getattr(route.resource.get_info().get("pattern"), "pattern", "")
        choices = re.search(r"<command>([\w|-]+)\)", pattern)
        for command in choices[1].split("|") if choices else ["a"]:
            path = re.sub(r"{\w+}", "a", route.resource.canonical.replace("{command}", command))
            body = None if route.method in ("GET", "HEAD") else {}
            status = rig.fetch(path, body, method=route.method, **headers).status
            statuses.setdefault(f"{route.method.replace('HEAD', 'GET')} {path}", set()).add(status)
    assert {"POST /api/stop", "POST /api/later", "POST /api/phones/a/shut-out", "GET /"} < statuses.keys()
    return set(statuses), {route for route, found in statuses.items() if found - {303, 401, 403}}


def test_no_route_is_open_to_more_than_it_is_meant_for(later_routes, locked):
    assert walk(locked)[1] == FOR_ANYONE
    assert locked.unit.requests == []
    routes, passed = walk(locked, Cookie=pair(locked, kiosk_only=True))
    assert passed == FOR_ANYONE | FOR_A_KIOSK | {each for each in routes if each.startswith("GET /static/")}
    assert {request["command"] for request in locked.unit.requests} <= {"pair", "words", "live"}
    assert walk(locked, Cookie=pair(locked))[1] == routes
    assert walk(locked, Authorization=f"Bearer {TOKEN}", Origin="http://other.example")[1] == set()
    assert walk(locked, Authorization=f"Bearer {TOKEN}", Host="other.example")[1] == set()


def test_open_loopback_may_read_but_change_only_what_is_named(later_routes, rig):
    routes, passed = walk(rig)
    reading = {route for route in routes if route.startswith("GET")} - {"GET /phones", "GET /api/phones"}
    assert passed == reading | (CHANGES_ON_OPEN_LOOPBACK & routes)
    assert rig.fetch("/api/recordings/a%2Freport", {}).status == 401
    assert rig.fetch("/none", {}).status == 404


def test_a_start_with_a_persons_choices_needs_the_token_and_the_refusal_says_how_to_get_in(rig):
    refusal = rig.fetch("/api/start", {"mode": "record", "participant": "P1"})
    assert (refusal.status, rig.unit.requests) == (401, [])
    assert b"/pair" in refusal.body
    assert rig.fetch("/api/start", {"mode": "record", "protocol": "smr", "duration_s": 5}).status == 200
    assert rig.trusted("/api/start", {"mode": "record", "participant": "P1"}).status != 401
    assert [is_trusted(rig, cookie) for cookie in ("", pair(rig))] == [False, True]


def test_each_phone_has_its_own_secret_which_is_stored_hashed_and_outlasts_a_restart(locked):
    cookies = [pair(locked, name=" Åsa's 📱 "), pair(locked)]
    stored = locked.phones_file.read_text()
    assert len(set(cookies)) == 2
    assert not any(secret in stored for secret in (TOKEN, *(each.partition("=")[2] for each in cookies)))
    assert (json.loads(stored)["format"], locked.phones_file.stat().st_mode & 0o077) == (1, 0)
    restart(locked)
    assert listed(locked) == ["Åsa's 📱", "Browser"]
    assert locked.trusted(f"/api/phones/{listed(locked, 'id')[0]}/shut-out", {}).status == 200
    restart(locked)
    assert [is_trusted(locked, cookie) for cookie in cookies] == [False, True]
    assert locked.trusted("/api/phones/none/shut-out", {}).status == 404
    locked._token = "another-token-altogether"
    restart(locked)
    assert (is_trusted(locked, cookies[1]), listed(locked)) == (False, [])


def test_a_phone_gets_no_secret_before_the_press_or_while_the_service_is_down(locked):
    asking = {"action": "ask", "ticket": TICKET}
    waiting = locked.fetch("/api/pair", asking)
    locked.unit.switch_off()
    down = locked.fetch("/api/pair", asking)
    assert (waiting.json()["pairing"], down.json()["pairing"]) == ("asking", "refused")
    assert "use the token" in down.json()["reason"]
    assert (waiting.headers["Set-Cookie"], down.headers["Set-Cookie"], listed(locked)) == (None, None, [])


def test_a_bad_request_to_pair_never_reaches_the_unit(locked):
    for bad in (
        *({"name": name} for name in ("x" * 41, "a\nb", "\ud800", 5)),
        *({"ticket": "short"}, {"ticket": f"{TICKET}\n"}, {"action": "press"}, {"command": "stop"}),
    ):
        assert locked.fetch("/api/pair", {"action": "ask", "ticket": TICKET} | bad).status == 400, bad
    assert locked.fetch("/api/pair", b"{}", Content_Type="text/plain").status == 415
    assert locked.unit.requests == []


def test_strangers_can_hold_neither_the_threads_nor_the_connections(locked, monkeypatch):
    arrived, answered = [], threading.Event()

    def slow_ask(_, command, *__, **___):
        if command == "pair":
            arrived.append(True)
            assert answered.wait(60)
        return {"pairing": "asking"}

    monkeypatch.setattr(unit_link, "ask", slow_ask)
    monkeypatch.setattr(connection_limiter, "MAX_CONNECTIONS", 8)
    asking = ("/api/pair", {"action": "ask", "ticket": TICKET})
    with ThreadPoolExecutor() as pool:
        try:
            for _ in range(access_routes.MAX_ASKING):
                pool.submit(locked.fetch, *asking)
            until(lambda: len(arrived) == access_routes.MAX_ASKING)
            assert (locked.fetch(*asking).status, locked.trusted("/api/stop", {}).status) == (503, 200)
        finally:
            answered.set()
    with socket.create_connection(("127.0.0.1", locked.port), 5) as kept, kept.makefile("rb") as reply:
        kept.sendall(b"GET /pair HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b"Connection: close" in reply.read()


def test_a_browser_that_came_with_the_token_is_listed_once_and_can_be_shut_out(locked):
    cookie = come_with_token(locked, User_Agent="Mozilla/5.0 (iPhone; like Mac OS X)")
    assert TOKEN not in cookie
    assert come_with_token(locked, Cookie=cookie) == cookie
    assert (listed(locked), listed(locked, "way")) == (["iPhone"], ["token"])
    assert locked.fetch(f"/api/phones/{listed(locked, 'id')[0]}/shut-out", {}, Cookie=cookie).status == 200
    assert locked.fetch("/", Cookie=cookie).status == 401


def test_the_tokens_own_cookie_works_and_a_browser_trades_it_for_a_secret(locked):
    old = f"pineal-token={TOKEN}"
    assert (locked.fetch("/", Cookie=old).status, listed(locked)) == (200, [])
    reply = locked.fetch("/kiosk", Cookie=old, **HTML)
    assert (reply.status, reply.headers["Location"], len(listed(locked))) == (303, "/kiosk", 1)
    assert re.match('pineal-token="";.*Max-Age=0', reply.headers.get_all("Set-Cookie")[1])
    assert is_trusted(locked, cookie_of(reply))
    assert is_trusted(locked, old)


def test_a_full_list_drops_only_those_that_know_the_token(locked, monkeypatch):
    monkeypatch.setattr(phones, "MAX_PHONES", 2)
    cookies = [pair(locked), come_with_token(locked), pair(locked)]
    assert [is_trusted(locked, cookie) for cookie in cookies] == [True, False, True]
    refusal = locked.fetch("/api/pair", {"action": "check", "ticket": TICKET}).json()
    assert "Shut one out first" in refusal["reason"]
    assert is_trusted(locked, come_with_token(locked))


def test_when_the_list_cannot_be_stored_the_token_works_and_shutting_out_holds(locked):
    cookie = pair(locked)
    locked.phones_file.unlink()
    locked.phones_file.mkdir()
    assert locked.fetch("/api/pair", {"action": "check", "ticket": TICKET}).json()["pairing"] == "refused"
    assert is_trusted(locked, come_with_token(locked))
    reply = locked.trusted(f"/api/phones/{listed(locked, 'id')[0]}/shut-out", {})
    assert (reply.status, is_trusted(locked, cookie)) == (503, False)
    assert b"only until the unit restarts" in reply.body


@pytest.mark.parametrize("content", [b"", b"\0" * 99, b'{"format": 2}', b"[" * 99_999], ids=len)
def test_an_unreadable_list_is_set_aside(locked, content, caplog):
    cookie = pair(locked)
    locked.phones_file.write_bytes(content)
    restart(locked)
    assert (is_trusted(locked, cookie), is_trusted(locked, pair(locked))) == (False, True)
    assert locked.phones_file.with_suffix(".unread").read_bytes() == content
    assert "must be let in again" in caplog.text


@pytest.mark.parametrize("route", ["shut-out", "kiosk-only"])
def test_taking_access_away_ends_that_phones_live_view_alone(locked, route):
    make_recording(locked.out, "a")
    cookies = [pair(locked), pair(locked)]

    async def watch():
        async with aiohttp.ClientSession(locked.url) as client, asyncio.timeout(60):
            ended, kept = [await client.ws_connect("/api/live", headers={"Cookie": each}) for each in cookies]
            assert listed(locked, "connected") == [True, True]
            locked.trusted(f"/api/phones/{listed(locked, 'id')[0]}/{route}", {})
            async for _ in ended:
                pass
            locked.unit.status = RUNNING
            while (await kept.receive_json())["state"] != "running":
                pass

    asyncio.run(watch())
    statuses = [locked.fetch("/api/recordings/a", Cookie=cookie).status for cookie in cookies]
    assert statuses == [401 if route == "shut-out" else 403, 200]


def test_a_kiosks_tablet_hears_only_what_its_screen_shows(locked):
    private = {"participant": "P1", "sites": RUNNING["sites"] * 2}
    locked.unit.status = RUNNING | private
    cookie = pair(locked, kiosk_only=True)
    assert not is_trusted(locked, cookie)

    async def watch():
        async with aiohttp.ClientSession(locked.url) as client, asyncio.timeout(60):
            owner = await client.ws_connect("/api/live", headers={"Authorization": f"Bearer {TOKEN}"})
            tablet = await client.ws_connect("/api/live", headers={"Cookie": cookie})
            assert (await owner.receive_json())["participant"] == "P1"
            assert await tablet.receive_json() == {"state": "closed"}
            locked.unit.status = RUNNING | private | {"mode": "kiosk", "view": {"progress": 0.5, "who": "P1"}}
            while "trace" not in (message := await tablet.receive_json()):
                pass
            return message

    message = asyncio.run(watch())
    assert message.keys() == {"state", "mode", "phase", "reward", "view", "trace"}
    assert (message["view"]["progress"], len(message["trace"]["eeg"])) == (0.5, 1)
    assert "P1" not in json.dumps(message)
