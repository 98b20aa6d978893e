import contextlib
import os
import re
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner

from appliance.cli.web import _installed_config, web
from appliance.config.load import load_config
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.install import places
from appliance.web.address import load_token
from appliance.web.child import page_for
from tests.command import PINEAL, pineal
from tests.web.rig import fetch, make_recording, until

# Runs in a network of its own, where every address is only loopback.
ON_EVERY_ADDRESS = """
import fcntl, socket, struct, subprocess, sys
from tests.web.rig import fetch
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS: up.
with subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, text=True) as server:
    try:
        query = server.stdout.readline().strip().partition("?")[2]
        print(fetch(8420, "/").status, fetch(8420, f"/?{query}").status)
    finally:
        server.terminate()
"""
DEMO = """
import pathlib, sys
from appliance.config.schema import Config
from appliance.web.child import page_for
with page_for(pathlib.Path(sys.argv[1]), Config()) as url:
    print(url, flush=True)
    sys.stdin.read()
"""


@contextlib.contextmanager
def started(*command):
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process, urlsplit(process.stdout.readline().strip())
        finally:
            process.kill()


def is_closed(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))


def test_it_serves_on_loopback_without_numpy_and_ends_cleanly(own_sockets, tmp_path):
    make_recording(tmp_path, "a")
    settings = (f"--set=run.out={tmp_path}", f"--set=control.socket={own_sockets}/none")
    with started(*PINEAL, "web", "--port=0", *settings) as (server, url):
        assert (url.hostname, url.query) == ("127.0.0.1", "")
        assert fetch(url.port, "/api/recordings/a").json()["overview"]
        with_token = urlsplit(server.stderr.readline().split()[-1])
        assert fetch(url.port, f"/?{with_token.query}").status == 303
        assert "numpy" not in Path(f"/proc/{server.pid}/maps").read_text()
        assert "already in use" in pineal("web", "--port", url.port, *settings, status=1).stderr
        server.terminate()
        assert (server.communicate(), server.returncode) == (("", ""), 0)


def test_loopback_can_be_made_to_need_the_token(own_sockets):
    settings = ("--set=web.token_on_loopback=true", f"--set=control.socket={own_sockets}/none")
    with started(*PINEAL, "web", "--port=0", *settings) as (_, url):
        bearer = f"Bearer {url.query.removeprefix('token=')}"
        assert fetch(url.port, "/api/recordings").status == 401
        assert fetch(url.port, "/api/recordings", Authorization=bearer).status == 200


def test_only_open_loopback_goes_on_when_the_token_cannot_be_kept():
    command = ("web", "--port=0", "--set=web.token_file=/dev/null/token")
    with started(*PINEAL, *command) as (server, url):
        assert "Cannot keep the token" in server.stderr.readline()
        assert fetch(url.port, "/").status == 200
    assert "Cannot keep" in pineal(*command, "--set=web.token_on_loopback=true", status=2).stderr


def test_beyond_loopback_it_prints_a_token_and_needs_it(tmp_path):
    if subprocess.run(["unshare", "-rn", "true"]).returncode:
        pytest.skip("no network namespaces here")
    server = [*PINEAL, "web", "--host=0.0.0.0", f"--set=web.token_file={tmp_path}/token"]
    command = ["unshare", "-rn", sys.executable, "-c", ON_EVERY_ADDRESS, *server]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=Path(__file__).parents[2])
    assert done.stdout == "401 303\n", done.stderr


@pytest.mark.parametrize("option", ["--port=65536", "--host=", "--host=a b", "--host=..", "-c/no/such.toml"])
def test_a_bad_option_is_bad_input(option):
    pineal("web", option, status=2)


def test_the_token_is_private_lasting_and_may_be_the_users_own(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    path = tmp_path / "web-token"
    assert load_token(None) == load_token(None) != load_token(str(tmp_path / "other"))
    assert path.stat().st_mode & 0o077 == 0
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le"):
        path.write_text("my-own-long-enough-words\r\n", encoding)
        assert load_token(None) == "my-own-long-enough-words"
    path.write_text("short")
    with pytest.raises(InputError, match="16 to 200"):
        load_token(None)


def test_a_broken_installed_config_gives_way_to_the_last_good_one_then_the_defaults(tmp_path, monkeypatch):
    monkeypatch.setattr(places, "CONFIG", tmp_path / "pineal.toml")
    monkeypatch.setattr(places, "LAST_GOOD", tmp_path / "last-good.toml")
    places.CONFIG.write_text("[web")
    assert _installed_config(load_config).web.port == 8420
    places.LAST_GOOD.write_text("web.port = 9000")
    assert _installed_config(load_config).web.port == 9000


def test_an_installed_page_with_an_unfit_token_stays_up_and_guarded(tmp_path, monkeypatch, caplog):
    (tmp_path / "token.txt").write_text("1234")
    monkeypatch.setattr(places, "CONFIG", tmp_path / "pineal.toml")
    places.CONFIG.write_text(
        f'[web]\nport = 0\ntoken_on_loopback = true\ntoken_file = "{tmp_path}/token.txt"'
    )
    guards = []
    monkeypatch.setattr("appliance.web.server.serve", lambda *arguments: guards.append(arguments[-1]))
    printed = CliRunner().invoke(web, ["-c", str(places.CONFIG)]).stdout
    assert re.fullmatch(r"token=[\w-]{24}", urlsplit(printed.strip()).query)
    assert [(guard._is_open, guard.phones.path) for guard in guards] == [(False, None)]
    assert "16 to 200" in caplog.text


def test_a_runs_page_ends_with_its_block(own_sockets):
    with page_for(own_sockets / "none", Config()) as url:
        assert fetch(urlsplit(url).port, "/").status == 200
    assert is_closed(urlsplit(url).port)


def test_a_runs_page_has_a_token_of_its_own_and_stores_nothing(own_sockets, tmp_path):
    with page_for(own_sockets / "none", Config()) as url:
        port, query = urlsplit(url).port, urlsplit(url).query
        cookie = fetch(port, f"/?{query}", Accept="text/html").headers["Set-Cookie"].partition(";")[0]
        assert fetch(port, "/api/access").json() == {"trusted": False}
        assert fetch(port, "/api/access", Cookie=cookie).json() == {"trusted": True}
    assert not (tmp_path / "state").exists()


def test_a_runs_page_ends_when_the_run_is_killed(own_sockets):
    with started(sys.executable, "-c", DEMO, own_sockets / "none") as (_, url):
        assert fetch(url.port, "/").status == 200
    until(lambda: is_closed(url.port))


def test_a_page_that_cannot_start_is_only_a_warning(own_sockets, monkeypatch, caplog):
    monkeypatch.setattr(sys, "executable", os.devnull)
    with page_for(own_sockets / "none", Config()) as url:
        assert url is None
    assert "There is no page" in caplog.text
