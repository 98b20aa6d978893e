"""Debian for 64-bit ARM in a folder, whose programs run under QEMU's user mode."""

import ast
import os
import shutil
import ssl
import sys

from tests.system.container import CHECKOUT, ENVIRONMENT, SOURCES, cached, call, mirror

BARE = "make,python3,systemd,udev,ca-certificates"
# Debian 12 is also booted. It has the network programs of Raspberry Pi OS, and busybox for a phone's part.
BOOTED = (
    "systemd-sysv,dbus,kmod,network-manager,wpasupplicant,dnsmasq-base,"
    "nftables,iw,iproute2,wireless-regdb,busybox"
)
PACKAGES = {"bookworm": f"{BARE},{BOOTED}", "trixie": BARE}
TMP_MIB = 208  # Debian 13 gives /tmp half of the memory, which is this much on a Zero 2 W.
PATIENCE_S = 7200

_EMULATED = """
mount -t binfmt_misc binfmt_misc /proc/sys/fs/binfmt_misc
[ -e /proc/sys/fs/binfmt_misc/qemu-aarch64 ] ||
    cat /usr/lib/binfmt.d/qemu-aarch64.conf >/proc/sys/fs/binfmt_misc/register
export QEMU_CPU=cortex-a53
exec "$@"
"""
_INSIDE = f"""
mount -t proc proc "$1/proc"
mount -t tmpfs -o size={TMP_MIB}m tmpfs "$1/tmp"
exec chroot "$@"
"""


def emulated(*command, **options):
    """Its mounts are its own, so they go when it ends."""
    return call("unshare", "--mount", "sh", "-ec", _EMULATED, "sh", *command, timeout=PATIENCE_S, **options)


def base_tree(suite):
    def build(folder):
        options = ["--mode=root", "--format=directory", "--arch=arm64", "--variant=apt"]
        emulated("mmdebstrap", *options, f"--include={PACKAGES[suite]}", suite, folder, *mirror())

    return cached(f"arm-{suite}", PACKAGES[suite], build)


class Root:
    def __init__(self, folder):
        self.folder = folder

    def path(self, inside):
        return self.folder / str(inside).lstrip("/")

    def run(self, *command, status=0, **variables):
        # With a generic processor, what is compiled here also serves the booted guest.
        numba = {"NUMBA_CACHE_DIR": "/var/cache/pineal", "NUMBA_CPU_NAME": "generic"}
        environment = ENVIRONMENT | numba | variables
        return emulated("sh", "-ec", _INSIDE, "sh", self.folder, *command, status=status, env=environment)

    def make_card(self, suite):
        """As a card that has just been written: a user, a boot partition, and nothing of Pineal."""
        call("cp", "-a", base_tree(suite), self.folder)
        self.path("/boot/firmware").mkdir()
        self.path("/boot/firmware/config.txt").write_text("dtparam=audio=on\n")
        self.path("/etc/hostname").write_text("raspberrypi\n")
        self.path("/usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")  # No package starts a daemon.
        self.path("/usr/sbin/policy-rc.d").chmod(0o755)
        self.run("systemd-sysusers", "--inline", "u pi 1000 - /home/pi")

    def make_install(self, *arguments):
        """`sudo make install` in a copy of the checkout."""
        checkout = self.path("/home/pi/pineal")
        checkout.mkdir(parents=True, exist_ok=True)
        call("cp", "-R", "Makefile", *SOURCES, checkout, cwd=CHECKOUT)
        make = ["make", "-C", "/home/pi/pineal", "install", *arguments]
        # Writing bytecode would take longer than all the rest.
        return self.run(*make, SUDO_USER="pi", PIP_COMPILE="false", **self._borrow_network())

    def _borrow_network(self):
        """Makes apt and pip reach what this machine's do, and gives the variables for that."""
        for name in ("/etc/resolv.conf", "/etc/hosts"):
            self.path(name).unlink(missing_ok=True)
            shutil.copy(name, self.path(name))
        apt = call("apt-config", "dump", "Acquire::http", "Acquire::Check-Valid-Until", "Acquire::Check-Date")
        self.path("/etc/apt/apt.conf.d/99host").write_text(apt.stdout)
        lines = call(sys.executable, "-m", "pip", "config", "list").stdout.splitlines()
        pairs = sorted((line.split("=", 1) for line in lines), key=lambda pair: pair[0].startswith(":env:"))
        pip = {key.partition(".")[2]: ast.literal_eval(value) for key, value in pairs}
        variables = {name: value for name, value in os.environ.items() if name.lower().endswith("_proxy")}
        for key in pip.keys() & {"index-url", "proxy", "trusted-host", "default-timeout"}:
            variables[f"PIP_{key.upper().replace('-', '_')}"] = pip[key]
        if certificates := pip.get("cert") or ssl.get_default_verify_paths().cafile:
            variables["PIP_CERT"] = "/etc/ssl/host.pem"
            shutil.copy(certificates, self.path(variables["PIP_CERT"]))
        return variables
