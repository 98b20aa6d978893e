import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.rig import Rig

PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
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
