"""What installing asks of this machine: its programs, and a Pineal that the service can run."""

import importlib
import os
import pwd
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import appliance
from appliance.errors import InputError, RunError
from appliance.install import places

_PACKAGES = {"dtc": "device-tree-compiler", "udevadm": "udev", "usermod": "passwd"}
_HIDDEN_BY_SANDBOX = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_REMEDY = f"Run `sudo make install`, or install into a venv at {places.USUAL_VENV}."


def need(program: str) -> None:
    if not shutil.which(program):
        raise RunError(f"{program} is missing. Run `sudo apt install {_PACKAGES.get(program, 'systemd')}`.")


def run(program: str, *arguments: str | Path) -> bytes:
    need(program)
    done = subprocess.run([program, *arguments], capture_output=True, check=False)
    if done.returncode:
        raise RunError(f"{program} failed: {' '.join(done.stderr.decode(errors='replace').split())}")
    return done.stdout


def runs_systemd() -> bool:
    """Whether systemd runs this system. In an image's chroot it does not, even with the builder's /run."""
    if not Path("/run/systemd/system").is_dir():
        return False
    return subprocess.run(["systemd-detect-virt", "--quiet", "--chroot"], check=False).returncode != 0


def check_root() -> None:
    if os.geteuid():
        raise InputError(
            "This changes the system, so it needs root. Use sudo, or --root DIR for another tree."
        )


def sudo_user() -> str | None:
    """The user who called sudo, unless that is root."""
    try:
        user = pwd.getpwnam(os.environ["SUDO_USER"])
    except KeyError:
        return None
    return user.pw_name if user.pw_uid else None


def own_command() -> Path:
    """This very command, once it is known to work as the service."""
    command = Path(sys.argv[0]).resolve()
    if command.name != "pineal":  # Started as `python -m appliance`.
        command = Path(sys.executable).with_name("pineal")
    for path in (command, Path(sys.executable), Path(appliance.__file__)):
        check_readable(path)
    try:
        importlib.import_module("systemd.daemon")
    except ImportError:
        raise InputError(
            "The service needs systemd-python. Run `sudo make install`, or add Pineal's extra `service`."
        ) from None
    return command


def check_readable(path: Path) -> None:
    for spelling in (path, path.resolve()):
        for hidden in _HIDDEN_BY_SANDBOX:
            if spelling.is_relative_to(hidden):
                raise InputError(f"The service cannot see {hidden}, and so not {spelling}. {_REMEDY}")
        for part in (spelling, *spelling.parents):
            if not part.stat().st_mode & (stat.S_IXOTH if part.is_dir() else stat.S_IROTH):
                raise InputError(f"The service's user may not read {part}. {_REMEDY}")
