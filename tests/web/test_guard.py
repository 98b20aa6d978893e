import contextlib
import http.client
import socket

import pytest

from appliance.web import connection_limiter
from appliance.web.address import machine_name
from tests.web.rig import TOKEN, Rig, make_recording, until

ROUTES = [
    *((path, None) for path in ("/", "/kiosk", "/static/page.js", "/api/live", "/api/recordings", "/none")),
    *((path, None) for path in ("/api/recordings/a", "/recordings/a/bands.csv", "/reports/a")),
    *((path, {}) for path in ("/api/start", "/api/stop", "/api/mark", "/api/recordings/a/report")),
    ("/api/trends", {}),
]


@pytest.fixture
def locked(own_sockets, tmp_path):
    make_recording(tmp_path, "a")
    with Rig(own_sockets, tmp_path, TOKEN) as running:
        yield running


@pytest.mark.parametrize(
    "headers",
    [{}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer é"}, {"Cookie": "pineal-token="}],
)
def test_every_route_needs_the_token(locked, headers):
    assert {locked.fetch(path, body, **headers).status for path, body in ROUTES} == {401}
    assert locked.fetch("/?token=wrong").status == 401
    assert locked.unit.requests == []


def test_the_printed_address_trades_its_token_for_a_cookie(locked):
    reply = locked.fetch(f"/kiosk?token={TOKEN}")
    cookie, *attributes = reply.headers["Set-Cookie"].split("; ")
    assert (reply.status, reply.headers["Location"]) == (303, "/kiosk")
    assert {"HttpOnly", "SameSite=Lax"} <= set(attributes)
    assert locked.fetch("/api/stop", {}, Cookie=cookie).status == 200
    assert locked.fetch("/api/recordings", Authorization=f"Bearer {TOKEN}").status == 200


def test_loopback_answers_only_to_loopback_names(rig):
    for host in ("localhost", "LOCALHOST:9", "127.0.0.1:9", "[::1]:9"):
        assert rig.fetch("/", Host=host).status == 200
    for host in ("other.example", "localhost.example", "127.0.0.1.example", "a@localhost", "192.0.2.1", ""):
        assert {rig.fetch(path, body, Host=host).status for path, body in ROUTES} == {403}


def test_a_network_may_use_an_address_or_the_machines_name(locked):
    statuses = [
        locked.fetch("/", Host=host, Authorization=f"Bearer {TOKEN}").status
        for host in ("192.0.2.1:8420", machine_name(), "other.example")
    ]
    assert statuses == [200, 200, 403]


@pytest.mark.parametrize("origin", ["http://other.example", "null", "http://127.0.0.1:1"])
def test_another_origin_is_refused(rig, origin):
    assert {rig.fetch(path, body, Origin=origin).status for path, body in ROUTES} == {403}
    assert rig.unit.requests == []


def test_pages_and_refusals_carry_the_policy(rig):
    for reply in (rig.fetch("/"), rig.fetch("/none"), rig.fetch("/", Host="other.example")):
        policy = reply.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert reply.headers["X-Content-Type-Options"] == "nosniff"


def test_bad_and_large_requests_never_reach_the_unit(rig, caplog):
    assert rig.fetch("/api/stop", b"{}", Content_Type="text/plain").status == 415
    assert rig.fetch("/api/mark", {"text": "x" * 20_000}).status == 413
    assert rig.fetch("/", Filler="x" * 5000).status == 400
    for body in (b"", b"\xff", b"[]", b"[" * 9000, {"command": "stop"}, {"wait_s": 1}, {"text": "x" * 9000}):
        assert rig.fetch("/api/mark", body).status == 400
    assert rig.unit.requests == []
    assert caplog.text == ""


def test_silent_connections_give_way_to_a_user(rig):
    with contextlib.ExitStack() as stack:
        silent = [
            stack.enter_context(socket.create_connection(("127.0.0.1", rig.port), 5))
            for _ in range(connection_limiter.MAX_CONNECTIONS + 10)
        ]
        assert rig.fetch("/").status == 200
        assert [connection.recv(1) for connection in silent[:10]] == [b""] * 10


def test_half_a_request_is_not_waited_for(rig, monkeypatch):
    monkeypatch.setattr(connection_limiter, "IDLE_TIMEOUT_S", 0.1)
    with socket.create_connection(("127.0.0.1", rig.port), 5) as connection:
        connection.sendall(b"GET / HT")
        assert connection.recv(1) == b""


def test_connections_are_bounded_and_their_places_come_back(rig, monkeypatch):
    def is_served():
        with contextlib.suppress(ConnectionError):
            return rig.fetch("/").status == 200

    monkeypatch.setattr(connection_limiter, "MAX_CONNECTIONS", 3)
    with contextlib.ExitStack() as stack:
        for _ in range(3):
            kept = stack.enter_context(contextlib.closing(http.client.HTTPConnection("127.0.0.1", rig.port)))
            kept.request("GET", "/")
            kept.getresponse().read()
        assert not is_served()
    until(is_served)
