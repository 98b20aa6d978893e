import shutil

import pytest

from tests.install.card import CONFIG_TXT


@pytest.fixture
def root(tmp_path, monkeypatch):
    """With only the two programs that work offline, so that a call of systemctl would fail."""
    (tmp_path / "bin").mkdir()
    for program in ("dtc", "systemd-sysusers"):
        (tmp_path / "bin" / program).symlink_to(shutil.which(program))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    (tmp_path / "card/boot/firmware").mkdir(parents=True)
    (tmp_path / "card/boot/firmware/config.txt").write_bytes(CONFIG_TXT)
    return tmp_path / "card"


@pytest.fixture
def config(root):
    return root / "boot/firmware/pineal.toml"
