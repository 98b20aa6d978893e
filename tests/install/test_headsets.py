import tomllib

import pytest

from tests.command import pineal
from tests.install.card import install

DROP_IN = "etc/systemd/system/pineal.service.d/bluetooth.conf"


def test_only_a_muse_gets_bluetooth_and_any_name_survives_the_config(root):
    for source in ["muse:Muse-1A2B", 'lsl:Bänk "1" \\ $x', "cyton:/dev/ttyUSB0", "muse"]:
        install(root, f"--source={source}")
        assert tomllib.loads((root / "boot/firmware/pineal.toml").read_text())["run"]["source"] == source
        assert "dtoverlay=pineal" not in (root / "boot/firmware/config.txt").read_text()
        assert (root / DROP_IN).exists() == source.startswith("muse")
    assert "bluetooth" in [line.split(":")[0] for line in (root / "etc/group").read_text().splitlines()]
    pineal("uninstall", "--root", root)
    assert not (root / DROP_IN).parent.exists()
    assert not (root / "boot/firmware/pineal.toml").exists()


@pytest.mark.parametrize(
    ("source", "words"), [("cyton", "cyton:PORT"), ("cyton:", "cyton:PORT"), ("emotiv", "lsl[:NAME]")]
)
def test_a_source_that_the_service_could_not_use_is_refused(root, source, words):
    assert words in install(root, f"--source={source}", status=2).stderr
