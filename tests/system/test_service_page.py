"""The installed page under real systemd, in its own sandbox."""

import json
import re
from pathlib import Path

import pytest

from tests.command import folder_of, pineal
from tests.install.card import scanned
from tests.system.container import wait_for
from tests.system.unit import CONFIG, INSTALL

pytestmark = pytest.mark.container


def test_phone_opens_the_page_and_shows_a_code_that_lets_in(unit):
    try:
        [address] = scanned(unit.run(*INSTALL, "--phone").stdout)
        assert address == unit.restart_page()
        assert re.fullmatch(rf"http://[\w-]+\.local:8420/\?token={unit.token()}", address)
        unit.page("/api/recordings")
    finally:
        assert not scanned(unit.run(*INSTALL, "--no-phone").stdout)


def test_the_page_has_no_devices_and_cannot_change_recordings(unit):
    report = unit.run("systemd-analyze", "security", "pineal-web").stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0
    assert (unit.show("PrivateDevices", "pineal-web"), unit.show("User", "pineal-web")) == (
        "yes",
        "pineal-web",
    )
    assert set(unit.run("id", "-Gn", "pineal-web").stdout.split()) == {"pineal-web", "pineal"}
    recording = f"{unit.record(0.1)['folder']}/recording.json"
    assert "denied" in unit.run("rm", "-f", recording, user="pineal-web", status=1).stderr


def test_the_page_controls_the_service_and_serves_recordings_and_reports_without_it(unit):
    assert unit.restart_page() == f"http://127.0.0.1:8420/?token={unit.token()}"
    assert "401" in unit.page("/api/recordings", token="none", status=1).stderr
    assert "<canvas" in unit.page("/").stdout
    folder = json.loads(unit.page("/api/start", '{"mode": "record"}').stdout)["folder"]
    unit.status_after(5)
    unit.page("/api/stop", "{}")
    unit.systemctl("stop", "pineal")
    name = Path(folder).name
    assert json.loads(unit.page(f"/recordings/{name}/recording.json").stdout) == unit.manifest(folder)
    # A busy machine can spoil every window of so short a live run, which would leave nothing to draw.
    made = pineal("run", "--fast", "--duration", 20, "--out", unit.path(str(Path(folder).parent)))
    name = folder_of(made.stdout).name
    url = json.loads(unit.page(f"/api/recordings/{name}/report", "{}").stdout)["url"]
    assert "data:image/" in unit.page(url).stdout


def test_the_page_follows_the_config_keeps_its_token_and_outlives_a_broken_config(unit):
    original = unit.path(CONFIG).read_bytes()
    try:
        unit.path(CONFIG).write_text('[web]\nhost = "0.0.0.0"\nport = 8000\n')
        assert re.search(r":8000/\?token=.", url := unit.restart_page())
        assert "401" in unit.page("/", port=8000, token="none", status=1).stderr
        assert unit.restart_page() == url
        unit.path(CONFIG).write_text("[web")
        assert unit.restart_page() == f"http://127.0.0.1:8420/?token={unit.token()}"
        unit.page("/api/recordings")
    finally:
        unit.path(CONFIG).write_bytes(original)
        unit.restart_page()


def test_the_sandboxed_page_gets_the_kiosks_words_from_a_file_that_only_the_service_can_read(unit):
    original, words = unit.path(CONFIG).read_bytes(), "/var/lib/pineal/words.toml"
    unit.path(words).write_text(unit.page("/kiosk-words.toml").stdout.replace("Back in a moment", "Pause"))
    unit.run("chown", "pineal", words)
    unit.run("chmod", "600", words)
    try:
        unit.path(CONFIG).write_bytes(original + f'[kiosk]\nwords = "{words}"\n'.encode())
        unit.systemctl("restart", "pineal")
        assert json.loads(unit.page("/api/words").stdout)["texts"]["closed.title"] == {"other": "Pause"}
        unit.path(words).unlink()
        unit.page("/api/start", '{"mode": "kiosk"}')
        wait_for(lambda: "words" in unit.pineal("status")["problems"])
        assert json.loads(unit.page("/api/words").stdout)["texts"] == {}
        wait_for(lambda: unit.pineal("status")["view"]["result"])
    finally:
        unit.path(CONFIG).write_bytes(original)
        unit.pineal("stop")
        unit.systemctl("restart", "pineal")
