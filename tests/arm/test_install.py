"""`make install` on both releases of Debian, and what the installed command computes."""

import numpy as np
import pytest
from scipy.io import wavfile

from tests.command import folder_of, pineal
from tests.install.card import scanned
from tests.signals import read_bdf

pytestmark = [pytest.mark.arm, pytest.mark.parametrize("suite", ["trixie", "bookworm"])]

TWO_PART = ("run", "--fast", "--sensor=two-part", "--duration=60")


def test_it_installs_with_the_boards_libraries_and_the_callers_groups(installed, suite):
    root = installed(suite)
    assert "a Lite system" in root.told
    assert scanned(root.told)[0] == "http://raspberrypi.local:8420/"
    assert set(root.run("id", "-Gn", "pi").stdout.split()) == {"pi", "pineal", "spi", "gpio", "audio"}
    root.run("/opt/pineal/bin/python", "-c", "import _lgpio, gpiod, spidev, systemd.daemon")
    assert not list(root.path("/var/tmp").iterdir())


def test_a_replay_gives_the_signals_and_the_sound_that_it_gives_here(installed, suite, tmp_path):
    root = installed(suite)
    source = folder_of(pineal(*TWO_PART, "--audio=none", "--out", root.path("/srv")).stdout)
    here = pineal(*TWO_PART, "--source", source, "--audio", tmp_path / "heard.wav", "--out", tmp_path)
    there = root.run(
        "pineal", *TWO_PART, f"--source=/srv/{source.name}", "--audio=/srv/heard.wav", "--out=/srv"
    )
    wanted, found = read_bdf(folder_of(here.stdout))[0], read_bdf(root.path(folder_of(there.stdout)))[0]
    wanted["sound"], found["sound"] = (
        wavfile.read(at / "heard.wav")[1] for at in (tmp_path, root.path("/srv"))
    )
    assert found.keys() == wanted.keys() > {"Envelope", "Reward"}
    for name, values in wanted.items():
        print(f"{name}: {np.count_nonzero(found[name] != values)} of {values.size} values differ")
    for name in ("Reward", "sound"):
        assert np.ptp(wanted[name].astype(float)) > 0
    for name, values in wanted.items():
        np.testing.assert_allclose(
            found[name], values, rtol=0, atol=1e-4 * np.abs(values).max(), err_msg=name
        )
