"""A container with Pineal installed, and what a user would type in it."""

import json
import re
import shutil

from tests.signals import read_bdf
from tests.system.container import Container, wait_for

CONFIG = "/boot/firmware/pineal.toml"
CONFIG_TXT = b"dtparam=audio=on\n[cm4]\notg_mode=1\n"
INSTALL = ("/opt/pineal/bin/pineal", "install", "--simulate-hardware")
RATE_HZ = 250
FETCH = """
import sys, urllib.request
body = sys.argv[3].encode() if sys.argv[3:] else None
request = urllib.request.Request(sys.argv[2], body, {"Content-Type": "application/json"})
request.add_header("Authorization", f"Bearer {sys.argv[1]}")
sys.stdout.buffer.write(urllib.request.urlopen(request).read())
"""


class Unit(Container):
    def pineal(self, *arguments, user="member"):
        return json.loads(self.run("pineal", *arguments, "--json", user=user).stdout)

    def systemctl(self, *arguments):
        return self.run("systemctl", *arguments).stdout.strip()

    def show(self, name, unit="pineal"):
        return self.systemctl("show", "--value", "-p", name, unit)

    def journal(self, *matches):
        self.run("journalctl", "--sync")
        return [
            json.loads(line) for line in self.run("journalctl", "-o", "json", *matches).stdout.splitlines()
        ]

    def record(self, seconds, mode="record"):
        self.pineal("start", "--mode", mode)
        return self.status_after(seconds)

    def status_after(self, seconds):
        return wait_for(lambda: (status := self.pineal("status")).get("elapsed_s", 0) >= seconds and status)

    def restart_after(self, signal):
        before = self.show("InvocationID")
        self.systemctl("kill", "--kill-whom=main", f"--signal={signal}", "pineal")
        wait_for(lambda: self.show("InvocationID") != before and self.show("SubState") == "running")

    def override(self, unit, text):
        """As `systemctl edit` does. With no text, undo it."""
        path = self.path(f"/etc/systemd/system/{unit}.d/override.conf")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text) if text else shutil.rmtree(path.parent)
        self.systemctl("daemon-reload")

    def manifest(self, folder):
        return json.loads((self.path(folder) / "recording.json").read_text())

    def seconds_in(self, folder):
        return len(read_bdf(self.path(folder))[0]["RAW Ch1"]) / RATE_HZ

    def page(self, path, *body, port=8420, token=None, status=0):
        token = token or self.token()
        return self.run("python3", "-c", FETCH, token, f"http://127.0.0.1:{port}{path}", *body, status=status)

    def token(self):
        return self.path("/var/lib/pineal-web/web-token").read_text().strip()

    def restart_page(self):
        """Gives the address that it prints."""
        self.systemctl("restart", "pineal-web")
        match = f"_SYSTEMD_INVOCATION_ID={self.show('InvocationID', 'pineal-web')}"
        return wait_for(lambda: re.search(r"http://[\w.:/?=-]+", str(self.journal(match))))[0]

    def cache(self):
        return {path: path.read_bytes() for path in self.path("/var/cache/pineal").rglob("*.nb?")}
