import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from appliance.runtime import mounts
from appliance.runtime.checks import doctor
from appliance.runtime.destination import is_writable
from tests.signals import configure

CARD = "/dev/mmcblk0p2 / ext4 rw 0 0\n"
OVERLAY = "overlayroot / overlay rw,lowerdir=/media/root-ro,upperdir=/media/root-rw/overlay,workdir=/w 0 0\n"


@pytest.fixture
def table(tmp_path, monkeypatch):
    def write(name, text):
        (tmp_path / name).write_text(text)
        monkeypatch.setattr(mounts, name, tmp_path / name)

    return write


@pytest.mark.parametrize(
    ("text", "is_in_memory"),
    [
        (CARD, False),
        (CARD + "tmpfs /pineal tmpfs rw 0 0", True),
        (CARD + "tmpfs /pine tmpfs rw 0 0", False),
        (CARD + "tmpfs /pineal tmpfs rw 0 0\n/dev/sda1 /pineal/my\\040eeg vfat rw 0 0", False),
        (CARD + "/dev/sda1 /pineal vfat rw 0 0\n/dev/zram1 /pineal ext4 rw 0 0", True),
        (OVERLAY + "tmpfs-root /media/root-rw tmpfs rw 0 0", True),
        (OVERLAY + "/dev/mmcblk0p3 /media/root-rw ext4 rw 0 0", False),
    ],
)
def test_a_folder_is_in_memory_on_a_tmpfs_or_under_an_overlay_of_one(table, text, is_in_memory):
    table("MOUNTED", text)
    assert mounts.is_in_memory(Path("/pineal/my eeg/recordings")) == is_in_memory


@pytest.mark.parametrize(("total_bytes", "is_in_memory"), [(200e6, True), (1e14, False)])
def test_an_overlay_whose_upper_layer_is_hidden_is_judged_by_its_size(
    table, monkeypatch, total_bytes, is_in_memory
):
    table("MOUNTED", OVERLAY)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=total_bytes))
    assert mounts.is_in_memory(Path("/pineal")) == is_in_memory


def test_the_mount_point_of_a_stick_that_is_away_is_not_written_to(table, tmp_path):
    table("EXPECTED", f"# UUID=1 {tmp_path}/eeg vfat defaults\n{CARD}UUID=2 {tmp_path}/ vfat nofail 0 0\n")
    table("MOUNTED", CARD)
    assert not is_writable(tmp_path / "eeg")
    table("MOUNTED", f"{CARD}/dev/sda1 {tmp_path} vfat rw 0 0")
    assert is_writable(tmp_path / "eeg")


def test_the_doctor_warns_of_a_folder_in_memory_and_of_a_missing_port(table, tmp_path):
    table("MOUNTED", f"{CARD}tmpfs {tmp_path} tmpfs rw 0 0")
    config = configure(f"run.out={tmp_path}", "audio.device=none", "serial.port=/dev/ttyPinealAbsent")
    checks = {check.name: check for check in doctor.examine(config, tmp_path)}
    assert (checks["card"].verdict, "power-off erases" in checks["card"].finding) == ("warn", True)
    assert (checks["serial"].verdict, "not there" in checks["serial"].finding) == ("warn", True)


def test_a_run_on_a_real_tmpfs_is_warned_of(tmp_path):
    script = (
        'mount -t tmpfs none "$1" && exec "$2" -m appliance run --fast --duration 1 --mode record --out "$1"'
    )
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("cannot make a mount namespace")
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, "sh", tmp_path, sys.executable], capture_output=True, text=True
    )
    assert (done.returncode, "a power-off erases its recordings" in done.stderr) == (0, True)
