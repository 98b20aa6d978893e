"""Installs and uninstalls. Whatever can be refused is refused before the first write."""

import contextlib
import logging
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from appliance.config.headsets import HEADSETS
from appliance.config.pins import unserved_device
from appliance.config.schema import Config
from appliance.errors import InputError
from appliance.files import write_atomically
from appliance.install import config_txt, host, hotspot, places, settings
from appliance.install.tree import Tree

log = logging.getLogger(__name__)

# Each unit in systemd/, and the target that starts it, if it is enabled from the outset.
UNITS = {
    "pineal.service": "multi-user.target",
    "pineal-web.service": "multi-user.target",
    "pineal-hotspot.service": "multi-user.target",
    "pineal-power-off.path": "paths.target",
    "pineal-power-off.service": None,
    "pineal-record.service": None,
    "pineal-record.timer": None,
}
FILES = {
    **{name: places.UNITS / name for name in UNITS},
    "back-off.sh": places.SCRIPTS / "back-off.sh",
    "hotspot.sh": places.SCRIPTS / "hotspot.sh",
    "pineal.rules": Path("/etc/udev/rules.d/60-pineal.rules"),
    "pineal.sysusers": places.USERS,
}
BLUETOOTH_FILE = "pineal-bluetooth.conf"
# The first is for control and the recordings, and the others for runs that are started by hand.
GROUPS = ("pineal", "spi", "gpio", "audio")
_ENABLED = {name: places.UNITS / f"{target}.wants" / name for name, target in UNITS.items() if target}


class Installed(NamedTuple):
    config: Config
    member: str | None
    """The user who was added to the groups."""
    is_running: bool
    needs_reboot: bool
    """True if the firmware has something new to read."""


def install(tree: Tree, chosen: Mapping[str, object]) -> Installed:
    if tree.is_host:
        host.check_root()
    command = host.own_command() if tree.is_host else places.USUAL_VENV / "bin/pineal"
    host.need("systemd-sysusers")
    wanted = settings.settle(tree, chosen)
    _check_buses(tree, wanted.config)
    hotspot.check(tree, wanted.config.web)
    lines = config_txt.overlay_lines(wanted.config)
    lines += config_txt.pin_lines(wanted.config, tree.read(places.CONFIG_TXT) or b"")
    boot_files = _overlays() | _config_txt(tree, lines)
    files = {path: (places.DATA / "systemd" / name).read_bytes() for name, path in FILES.items()}
    if wanted.config.headset and HEADSETS[wanted.config.headset].uses_bluetooth:
        files[places.BLUETOOTH] = (places.DATA / "systemd" / BLUETOOTH_FILE).read_bytes()
        files[places.USERS] += b"g bluetooth -\n"  # Without the group the service would not start.
    if wanted.is_ours:
        files[places.CONFIG] = wanted.content
    if tree.read(places.LAST_GOOD) is None:
        files[places.LAST_GOOD] = wanted.content
    for path in (*files, *_ENABLED.values(), places.HOTSPOT, places.HOTSPOT_COUNTRY):
        tree.entry(path)
    needs_link = _needs_link(tree, command)
    needs_reboot = any(tree.read(path) != content for path, content in boot_files.items())

    os.umask(0o022)  # The service's user must be able to read it all.
    for path, content in (files | boot_files).items():
        tree.write(path, content)
    if places.BLUETOOTH not in files:
        _remove_bluetooth(tree)
    hotspot.write(tree, wanted.config.web.hotspot)
    if needs_link:
        tree.link(places.COMMAND, command)
    host.run("systemd-sysusers", *([] if tree.is_host else [f"--root={tree.root}"]), tree.file(places.USERS))
    for name, link in _ENABLED.items():
        tree.link(link, places.UNITS / name)
    if member := host.sudo_user() if tree.is_host else None:
        host.run("usermod", "--append", "--groups", ",".join(GROUPS), member)
    if is_running := tree.is_host and host.runs_systemd():
        _start()
    elif not tree.is_host and needs_link and not os.path.lexists(tree.root / command.relative_to("/")):
        log.warning("The tree has no %s yet. Install Pineal there, with the extras pi and service.", command)
    return Installed(wanted.config, member, is_running, needs_reboot and places.CONFIG_TXT in boot_files)


def uninstall(tree: Tree) -> list[Path]:
    """Gives what was kept. The groups and their members stay, so that recordings keep their readers."""
    if tree.is_host:
        host.check_root()
    old_text = tree.read(places.CONFIG_TXT)
    new_text = old_text and config_txt.without_block(old_text)
    running = tree.is_host and host.runs_systemd()
    if running and (present := [name for name in UNITS if tree.entry(FILES[name]).exists()]):
        host.run("systemctl", "stop", *present)

    if new_text is not None:
        tree.write(places.CONFIG_TXT, new_text)
    if tree.read(places.CONFIG_TXT_BACKUP) == new_text:
        tree.remove(places.CONFIG_TXT_BACKUP)
    if settings.is_untouched(tree):
        tree.remove(places.CONFIG)
    if tree.entry(places.COMMAND).is_symlink():
        tree.remove(places.COMMAND)
    links = [
        places.UNITS / folder.name / name
        for folder in tree.file(places.UNITS).glob("*.wants")
        for name in UNITS
    ]
    state = (places.JOB, places.ALARM, places.PROBLEMS, places.LAST_GOOD)
    for path in (*links, *FILES.values(), *_overlay_sources(), *state):
        tree.remove(path)
    _remove_bluetooth(tree)
    hotspot.write(tree, "off")
    for folder in map(tree.file, (places.CACHE, places.WEB_CACHE, places.WEB_STATE)):
        if folder.exists():
            shutil.rmtree(folder)
    for folder in (places.SCRIPTS, places.RECORDINGS, places.STATE):
        tree.remove_if_empty(folder)
    if running:
        host.run("systemctl", "daemon-reload")
    kept = map(tree.entry, (places.CONFIG, places.CONFIG_TXT_BACKUP))
    # Besides the recordings, people's names and the radio's key may be left in the state folder.
    return [*sorted(tree.file(places.STATE).glob("*")), *filter(Path.exists, kept)]


def _remove_bluetooth(tree: Tree) -> None:
    tree.remove(places.BLUETOOTH)
    tree.remove_if_empty(places.BLUETOOTH.parent)


def _check_buses(tree: Tree, config: Config) -> None:
    """The config itself takes any device, since the user may have an overlay for it."""
    if config.run.simulate_hardware or config_txt.has_own_spi_overlay(tree.read(places.CONFIG_TXT) or b""):
        return
    for section, (bus, select) in config.spi_devices.items():
        remedy = unserved_device(section, bus, select)
        if remedy and not (tree.root / f"dev/spidev{bus}.{select}").exists():
            raise InputError(f"No overlay serves the {section}'s SPI device {bus}.{select}. {remedy}")


def _overlay_sources() -> dict[Path, Path]:
    return {places.OVERLAYS / f"{dts.stem}.dtbo": dts for dts in (places.DATA / "overlays").glob("*.dts")}


def _overlays() -> dict[Path, bytes]:
    return {
        path: host.run("dtc", "-@", "-q", "-I", "dts", "-O", "dtb", source)
        for path, source in _overlay_sources().items()
    }


def _config_txt(tree: Tree, lines: list[str]) -> dict[Path, bytes]:
    """The backup comes first, and stays that of the file before Pineal's first change."""
    text = tree.read(places.CONFIG_TXT)
    if text is None:
        log.warning(
            "There is no %s, so no overlay is switched on. On a Pi, mount the boot partition there first.",
            tree.entry(places.CONFIG_TXT),
        )
        return {}
    backup = tree.read(places.CONFIG_TXT_BACKUP) or config_txt.without_block(text)
    return {places.CONFIG_TXT_BACKUP: backup, places.CONFIG_TXT: config_txt.with_block(text, lines)}


def _needs_link(tree: Tree, command: Path) -> bool:
    """Whether the command needs a link in /usr/local/bin, where pip may have put the command itself."""
    present = tree.entry(places.COMMAND)
    if present.is_symlink() or not present.exists():
        return True
    if tree.is_host and present != command:
        raise InputError(f"{present} belongs to another copy of Pineal. Remove that copy first.")
    return False


def _start() -> None:
    if Path("/run/udev/control").exists():
        host.run("udevadm", "control", "--reload")
        host.run("udevadm", "trigger", *(f"--subsystem-match={name}" for name in ("spidev", "gpio", "pwm")))
    host.run("systemctl", "daemon-reload")
    # The service fills the cache before it reports ready: as its own user, and for this very processor.
    log.info("Starting the service. The first time, it compiles, which can take minutes.")
    # The first release forgets its job when it is restarted, so leave it where the new service looks.
    with contextlib.suppress(OSError):
        if (job := places.JOB.read_bytes()) and b'"seen"' not in job:
            write_atomically(places.RUNTIME / places.JOB.name, job)
            shutil.chown(places.RUNTIME / places.JOB.name, "pineal", "pineal")
    host.run("systemctl", "restart", *_ENABLED)
