import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.command import folder_of
from tests.signals import read_bdf

ROOT = Path(__file__).parents[2]


def test_an_install_from_git_runs_and_installs_the_service_outside_the_checkout(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    target = tmp_path / "site"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target]
    subprocess.run([*pip, f"git+file://{ROOT}"], check=True, capture_output=True)
    # -S leaves out the editable install; the dependencies come from the same folder by path.
    env = os.environ | {"PYTHONPATH": f"{target}:{sysconfig.get_path('purelib')}"}
    env["NUMBA_OPT"] = "0"  # This copy compiles every kernel anew, and need not run fast.
    command = [sys.executable, "-S", target / "bin/pineal", "demo", "--fast", "--duration", "20"]
    stdout = subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True, text=True).stdout
    assert read_bdf(tmp_path / folder_of(stdout))[0]["Reward"].max() > 0.9
    assert list(target.rglob("*.nbi"))

    card = tmp_path / "card"
    subprocess.run([*command[:3], "install", "--root", card], env=env, check=True, capture_output=True)
    assert (card / "etc/systemd/system/pineal.service").is_file()
    assert len(list(card.rglob("*.dtbo"))) == len(list(ROOT.glob("overlays/*.dts")))
    assert not (target / "systemd").exists()  # It would hide systemd-python.
