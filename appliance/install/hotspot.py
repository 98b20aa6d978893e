"""The unit's own Wi-Fi network: a profile of NetworkManager's, which `systemd/hotspot.sh` switches."""

import contextlib
import re
import secrets
from pathlib import Path
from typing import NamedTuple

from appliance.config.web import Web
from appliance.errors import InputError, RunError
from appliance.install import host, places
from appliance.install.tree import Tree

ADDRESS = "10.42.0.1"

_COUNTRIES = Path("/usr/share/zoneinfo/iso3166.tab")
_PROGRAMS = {
    "NetworkManager": "network-manager",
    "dnsmasq": "dnsmasq-base",
    "iw": "iw",
    "wpa_supplicant": "wpasupplicant",
}
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"  # None that is easily read as another.
_PROFILE = """\
[connection]
id=pineal-hotspot
type=wifi
autoconnect=false

[wifi]
mode=ap
band=bg
ssid={name}

[wifi-security]
key-mgmt=wpa-psk
proto=rsn
pairwise=ccmp
group=ccmp
# No protected management frames, whose key a Pi Zero's radio refuses.
pmf=1
psk={password}

[ipv4]
method=shared
address1={address}/24

[ipv6]
method=disabled
"""


class Hotspot(NamedTuple):
    name: str
    password: str


def check(tree: Tree, web: Web) -> None:
    if web.hotspot == "off":
        return
    if _COUNTRIES.exists() and f"\n{web.hotspot}\t".encode() not in _COUNTRIES.read_bytes():
        raise InputError(f"{web.hotspot} is no country's code. Give one of ISO 3166, such as DE, GB or US.")
    if web.host not in ("0.0.0.0", "::", ADDRESS):
        raise InputError(
            f"A phone on the hotspot could not reach a page on {web.host}. "
            f'Write `host = "0.0.0.0"` under [web] in {tree.file(places.CONFIG)}.'
        )
    for program, package in _PROGRAMS.items():
        if not any((tree.root / folder / program).exists() for folder in ("usr/sbin", "sbin")):
            raise RunError(f"The hotspot needs {program}. Run `sudo apt install {package}` on the unit.")


def read(tree: Tree) -> Hotspot | None:
    text = (tree.read(places.HOTSPOT) or b"").decode(errors="replace")
    found = dict(re.findall(r"^(ssid|psk)=(.+)$", text, re.MULTILINE))
    return Hotspot(found["ssid"], found["psk"]) if len(found) == len(Hotspot._fields) else None


def write(tree: Tree, country: str) -> None:
    """Sets the hotspot up, or removes it with "off". An existing profile stays, so phones still know it."""
    before = read(tree)
    if country == "off":
        tree.remove(places.HOTSPOT_COUNTRY)
        tree.remove(places.HOTSPOT)
    else:
        tree.write(places.HOTSPOT_COUNTRY, f"COUNTRY={country}\n".encode())
        if before is None:
            name, *password = ("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(4))
            profile = _PROFILE.format(name=f"Pineal-{name}", password="-".join(password), address=ADDRESS)
            tree.write(places.HOTSPOT, profile.encode(), 0o600)
    if read(tree) != before and tree.is_host and host.runs_systemd():
        with contextlib.suppress(RunError):  # A NetworkManager that is not running reads it when it starts.
            host.run("nmcli", "connection", "reload")
