"""What `pineal install` tells its user: what kind of system this is, and how a phone gets to the page."""

import contextlib
import io
import sys
import time
from pathlib import Path
from urllib.parse import quote

import click
import segno
from segno.helpers import make_wifi_data

from appliance.config.web import Web
from appliance.errors import RunError
from appliance.install import host, hotspot, places
from appliance.install.steps import GROUPS, Installed
from appliance.install.tree import Tree
from appliance.web.address import machine_name, read_token

_TOKEN_WAIT_S = 30


def tell(tree: Tree, installed: Installed) -> None:
    click.echo(f"Installed. The settings are in {tree.entry(places.CONFIG)}.")
    if (tree.root / "usr/bin/pipewire").exists():
        click.echo(
            "This is a desktop system. While its PipeWire plays on a sound card, Pineal cannot. "
            "To boot without the desktop, run `sudo systemctl set-default multi-user.target`."
        )
    else:
        click.echo("This is a Lite system. It has no PipeWire, so Pineal has the sound card to itself.")
    if installed.member:
        click.echo(f"From the next login on, {installed.member} is in the groups {', '.join(GROUPS)}.")
    elif tree.is_host:
        click.echo(f"To let a user control it and read recordings: `sudo usermod -aG {GROUPS[0]} USER`.")
    _tell_of_page(tree, installed)
    if tree.is_host and installed.needs_reboot:
        click.echo("\nNow run `sudo reboot`, to load the overlays.")


def _tell_of_page(tree: Tree, installed: Installed) -> None:
    web = installed.config.web
    is_local = web.host in ("localhost", "::1") or web.host.startswith("127.")
    token = _token(web) if installed.is_running and (web.token_on_loopback or not is_local) else None

    def url(name: str) -> str:
        query = f"?token={quote(token)}" if token else ""
        return f"http://{f'[{name}]' if ':' in name else name}:{web.port}/{query}"

    if is_local:
        click.echo(f"The page is at {url(web.host)} on the unit. To open it to phones, install with --phone.")
        return
    is_everywhere = web.host in ("0.0.0.0", "::")
    address = url((machine_name() if installed.is_running else _name(tree)) if is_everywhere else web.host)
    _show(f"On a phone in the unit's network, open {address}", address)
    if is_everywhere and installed.is_running and (number := _ipv4_address()):
        click.echo(f"If the phone does not find that name, open {url(number)}")
    if network := hotspot.read(tree):
        _show(
            f"Where the unit finds no known Wi-Fi, join {network.name} with the password {network.password}",
            make_wifi_data(network.name, network.password, "WPA"),
        )
        _show(f"Then open {url(hotspot.ADDRESS)}", url(hotspot.ADDRESS))
    if token:
        click.echo("Whoever has the token in that address is let in, so keep it to yourself.")
    else:
        click.echo("The page then says how to be let in.")


def _token(web: Web) -> str | None:
    """The page's server makes it as it starts. No install does, or all copies of an image would share it."""
    path = Path(web.token_file or places.WEB_TOKEN)
    for _ in range(_TOKEN_WAIT_S):
        with contextlib.suppress(OSError):
            if token := read_token(path):
                return token
        time.sleep(1)
    return None


def _name(tree: Tree) -> str:
    name = (tree.read(Path("/etc/hostname")) or b"").decode(errors="replace").strip() or "raspberrypi"
    return f"{name.partition('.')[0].lower()}.local"


def _ipv4_address() -> str | None:
    with contextlib.suppress(RunError):
        return next((word for word in host.run("hostname", "-I").decode().split() if "." in word), None)
    return None


def _show(text: str, content: str) -> None:
    """The code has colours of its own, because on a light terminal it would be a negative."""
    click.echo(f"\n{text}")
    if sys.stdout.encoding.lower() != "utf-8":
        return
    drawing = io.StringIO()
    segno.make_qr(content).terminal(drawing, compact=True)
    for line in drawing.getvalue().splitlines():
        click.secho(line, fg="bright_white", bg="black")
