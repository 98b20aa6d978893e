import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.system.unit import CONFIG_TXT, INSTALL, Unit
from tests.web.rig import Rig

PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    # The shell is the same engine without the browser's windows, which would double the tests' cost.
    if not (chromium := shutil.which("chromium-headless-shell") or shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not installed")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        loopback_only = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=chromium, args=[loopback_only])


@pytest.fixture
def page(browser):
    """Fails its test on a script's error, a breach of the policy, or a request to anywhere else."""
    faults = []
    with browser.new_context(locale="en-GB", timezone_id="UTC") as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Security Policy" in message.text and faults.append(message.text))
        page.on(
            "request", lambda sent: re.match("data:|http://127.0.0.1:", sent.url) or faults.append(sent.url)
        )
        yield page
    assert faults == []


@pytest.fixture
def rig(own_sockets, tmp_path):
    with Rig(own_sockets, tmp_path) as running:
        yield running


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    assert os.geteuid() == 0, "a container needs root: use `make test-system`"
    unit = Unit(tmp_path_factory.mktemp("container"))
    try:
        unit.path("/boot/firmware").mkdir()
        unit.path("/boot/firmware/config.txt").write_bytes(CONFIG_TXT)
        unit.run("useradd", "member")
        done = unit.run("env", "SUDO_USER=member", *INSTALL, status=None)
        assert done.returncode == 0, done.stderr + unit.run("journalctl", "-u", "pineal").stdout
        unit.run("useradd", "stranger")
        unit.cache_at_install = unit.cache()
        yield unit
    finally:
        unit.close()
        shutil.rmtree(unit.root)


@pytest.fixture
def unit(installed):
    """Idle at the start of each test."""
    if not installed.is_on:
        installed.boot()
    installed.systemctl("start", "pineal")
    installed.pineal("stop")
    installed.pineal("dismiss")
    yield installed
    if installed.is_on:
        print(installed.run("journalctl", "-n", "30", "-u", "pineal*").stdout)
