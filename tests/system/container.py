"""A throwaway Debian 12 under systemd-nspawn, with no network. Its systemd is the oldest supported."""

import configparser
import contextlib
import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pineal-tests")
SOURCES = ("appliance", "drivers", "overlays", "systemd", "README.md", "pyproject.toml", "setup.cfg")
SUITE, PYTHON = "bookworm", "3.11"
PACKAGES = "systemd,dbus,python3,python3-systemd,device-tree-compiler,libportaudio2"
ENVIRONMENT = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"}


def call(*command, status=0, timeout=900, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options)
    assert status is None or done.returncode == status, done.stdout[-2000:] + done.stderr
    return done


def wait_for(condition, patience_s=120):
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.1)
    return result


def cached(name, recipe, build):
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = folder.with_suffix(f".{os.getpid()}")
            build(partial)
            partial.rename(folder)
    return folder


def mirror():
    """This machine's apt source for Debian, as a list of one. Without one, the tools know their own."""
    query = ["apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
    for suite in (SUITE, "trixie"):
        if found := call(*query, f"Release: {suite}").stdout.split():
            return found[:1]
    return []


def base_tree():
    def build(folder):
        # With mounts of its own, a debootstrap that fails leaves nothing mounted.
        options = ["--variant=minbase", f"--include={PACKAGES}"]
        call("unshare", "--mount", "debootstrap", *options, SUITE, folder, *mirror())
        shutil.rmtree(folder / "var/cache/apt/archives")

    return cached("base", (SUITE, PACKAGES), build)


def dependencies():
    """Installed from outside, so that pip's own cache serves them."""
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    wanted = ["pip", *setup["options"]["install_requires"].strip().splitlines()]
    pip = [sys.executable, "-m", "pip", "install", f"--python-version={PYTHON}", "--only-binary=:all:"]
    return cached("python", (PYTHON, wanted), lambda folder: call(*pip, "-t", folder, *wanted, umask=0o022))


def build_wheel(scratch):
    """From a copy, since a build leaves files beside its source."""
    source = scratch / "source"
    source.mkdir()
    # Without the caches, which other tests may be writing just now.
    call("tar", "-cf", scratch / "source.tar", "--exclude=__pycache__", *SOURCES, cwd=CHECKOUT)
    call("tar", "-xf", scratch / "source.tar", "-C", source)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", scratch, source)
    return next(scratch.glob("*.whl"))


class Container:
    """Has Pineal's wheel in /opt/pineal, and nothing else of it."""

    def __init__(self, scratch):
        with ThreadPoolExecutor() as pool:
            base, libraries = pool.submit(base_tree), pool.submit(dependencies)
            wheel = build_wheel(scratch)
        self.root = scratch / "root"
        self._libraries = libraries.result()
        self._console = scratch / "console.log"
        call("cp", "-a", base.result(), self.root)
        shutil.copy(wheel, self.root / "opt")
        self.boot()
        try:
            self.run("python3", "-m", "venv", "--without-pip", "--system-site-packages", "/opt/pineal")
            self.path(f"/opt/pineal/lib/python{PYTHON}/site-packages/extra.pth").write_text(
                "/opt/libraries\n"
            )
            self.run("/opt/pineal/bin/python", "-m", "pip", "install", "--no-index", f"/opt/{wheel.name}")
        except BaseException:
            self.close()
            raise

    def boot(self):
        options = ["--private-network", "--register=no", "--link-journal=no", "--console=read-only"]
        if not Path("/run/systemd/system").exists():
            options.append("--keep-unit")
        with self._console.open("a") as console:
            self._nspawn = subprocess.Popen(
                [
                    "systemd-nspawn",
                    "-b",
                    "-D",
                    self.root,
                    f"--bind-ro={self._libraries}:/opt/libraries",
                    *options,
                ],
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
            )
        self._init = wait_for(self._find_init)
        wait_for(lambda: self.run("systemctl", "is-active", "basic.target", status=None).returncode == 0)

    def _find_init(self):
        assert self.is_on, self._console.read_text()
        for pid in call("pgrep", "-x", "systemd", "-P", self._nspawn.pid, status=None).stdout.split():
            with contextlib.suppress(OSError):
                if Path(f"/proc/{pid}/root").samefile(self.root):
                    return pid
        return None

    @property
    def is_on(self):
        return self._nspawn.poll() is None

    def path(self, inside):
        return self.root / str(inside).lstrip("/")

    def run(self, *command, user=None, status=0):
        assert self.is_on, self._console.read_text()
        assert Path(f"/proc/{self._init}/root").samefile(self.root)
        become = ["setpriv", f"--reuid={user}", "--regid=nogroup", "--init-groups"] if user else []
        enter = ["nsenter", f"--target={self._init}", "--all", "--root", "--wd"]
        return call(*enter, *become, *command, status=status, env=ENVIRONMENT)

    def close(self):
        self._nspawn.terminate()  # An orderly halt. A second signal ends it at once.
        try:
            self._nspawn.wait(60)
        except subprocess.TimeoutExpired:
            self._nspawn.terminate()
            self._nspawn.wait()
