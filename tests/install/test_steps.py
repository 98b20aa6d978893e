"""Always into a tree of the test's own. tests/system/test_service.py installs into a running system."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from msgspec.structs import replace

from appliance.config.load import load_config
from appliance.errors import InputError
from appliance.install import host, places, steps
from tests.command import pineal
from tests.install.card import CONFIG_TXT, contents, install


def test_it_sets_a_tree_up_readably_whatever_the_umask(root, config):
    install(root, "--source", "wm8737", "--sensor", "easyeeg", umask=0o077)
    files = contents(root)
    run = load_config([config]).run
    assert (run.source, run.sensor, run.simulate_hardware) == ("wm8737", "easyeeg", False)
    assert files["var/lib/pineal/last-good.toml"] == config.read_bytes()
    assert files["boot/firmware/config.txt.before-pineal"] == CONFIG_TXT
    named = re.findall(r"dtoverlay=(pineal-\w+)", files["boot/firmware/config.txt"].decode())
    assert named == ["pineal-wm8737", "pineal-pilot"]
    assert all(files[f"boot/firmware/overlays/{name}.dtbo"].startswith(b"\xd0\x0d\xfe\xed") for name in named)
    assert re.search(rb"^spi:x:\d+:pineal$", files["etc/group"], re.MULTILINE)
    assert config.stat().st_mode & 0o777 == 0o644
    assert (root / "usr/local/lib/pineal").stat().st_mode & 0o777 == 0o755


def test_it_enables_units_just_as_systemctl_would(root):
    install(root)
    ours = contents(root)
    for link in root.glob("etc/systemd/system/*.wants/*"):
        link.unlink()
    enable = [shutil.which("systemctl", path=os.defpath), f"--root={root}", "enable"]
    subprocess.run([*enable, *(name for name in steps.UNITS if steps.UNITS[name])], check=True)
    assert contents(root) == ours


def test_every_file_in_the_systemd_folder_is_installed():
    assert {path.name for path in (places.DATA / "systemd").iterdir()} == {*steps.FILES, steps.BLUETOOTH_FILE}


def test_a_second_install_changes_nothing(root):
    install(root, "--source", "wm8737", "--simulate-hardware")
    before = contents(root)
    install(root)
    assert contents(root) == before


def test_an_untouched_config_follows_new_options(root, config):
    install(root)
    install(root, "--source", "wm8737")
    assert load_config([config]).run.source == "wm8737"
    assert b"ads1299" not in (root / "boot/firmware/config.txt").read_bytes()


def test_an_edited_config_is_kept_and_chooses_the_overlays(root, config):
    install(root)
    config.write_text('[run]\nsource = "wm8737"\n', "utf-16")
    before = contents(root)
    assert "run.source differs" in install(root, "--source", "ads1299", status=2).stderr
    assert contents(root) == before
    install(root)
    assert b"pineal-wm8737" in (root / "boot/firmware/config.txt").read_bytes()
    assert f"Kept {config}" in pineal("uninstall", "--root", root).stdout
    assert config.read_bytes() == before["boot/firmware/pineal.toml"]


def test_it_writes_the_second_chips_pull_and_the_slot_width(root, config):
    install(root)
    assert b"\r\ngpio=19=pu\r\n" in (root / "boot/firmware/config.txt").read_bytes()
    config.write_text('[run]\nsource = "wm8737"\n[wm8737]\nslot_width = 125\n')
    install(root)
    text = (root / "boot/firmware/config.txt").read_text()
    assert ("dtoverlay=pineal-wm8737,slot_width=125\n" in text, "gpio=" in text) == (True, False)


def test_it_takes_its_pull_back_once_the_user_sets_that_pin(root):
    install(root)
    path = root / "boot/firmware/config.txt"
    path.write_bytes(b"gpio=19=pd\r\n" + path.read_bytes())
    install(root)
    assert [line for line in path.read_text().splitlines() if "gpio=" in line] == ["gpio=19=pd"]


@pytest.mark.parametrize(
    ("text", "device"), [("[ads1299]\nselect = 2", "0.2"), ("[radio]\nenabled = true\nbus = 3", "3.1")]
)
@pytest.mark.parametrize("is_booted", [False, True])
def test_a_device_that_no_overlay_serves_is_refused_until_the_user_provides_it(
    root, config, text, device, is_booted
):
    config.write_text(text)
    before = contents(root)
    assert f"SPI device {device}. Pineal's overlays serve only" in install(root, status=2).stderr
    assert contents(root) == before
    if is_booted:
        (root / "dev").mkdir()
        (root / f"dev/spidev{device}").touch()
    else:
        (root / "boot/firmware/config.txt").write_text("dtoverlay=spi3-2cs\n")
    install(root)


def test_a_broken_config_is_kept_and_the_last_good_one_chooses(root, config):
    install(root, "--source", "wm8737")
    config.write_text("[run")
    before = contents(root)
    assert "not valid TOML" in install(root).stderr
    assert contents(root) == before


def test_each_commented_setting_works_and_shows_the_default(root, config):
    install(root)
    plain = load_config([config])
    config.write_bytes(re.sub(rb"(?m)^#(?=\w+ = )", b"", config.read_bytes()))
    assert load_config([config]) == replace(  # These are examples.
        plain,
        run=replace(plain.run, duration_s=1200),
        unit=replace(plain.unit, idle_off_s=600, modes=("feedback", "sleep")),
        ads1299=replace(plain.ads1299, channels=("O1", "O2")),
    )


def test_uninstall_leaves_only_the_recordings_and_their_group(root):
    install(root)
    for name in ("lib/pineal/recordings/night/recording.bdf", "lib/pineal/job.json", "cache/pineal/a.nbi"):
        (root / "var" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "var" / name).write_bytes(b"data")
    (root / "etc/systemd/system/timers.target.wants").mkdir()
    (root / "etc/systemd/system/timers.target.wants/pineal-record.timer").symlink_to("../pineal-record.timer")
    for _ in range(2):
        pineal("uninstall", "--root", root)
        assert {name: data for name, data in contents(root).items() if Path(name).parent.name != "etc"} == {
            "boot/firmware/config.txt": CONFIG_TXT,
            "var/lib/pineal/recordings/night/recording.bdf": b"data",
        }
    assert "\npineal:" in (root / "etc/group").read_text()


def test_uninstall_names_the_personal_files_that_it_keeps(root):
    (state := root / "var/lib/pineal").mkdir(parents=True)
    for name in ("people.json", "radio.key"):
        (state / name).touch()
    told = pineal("uninstall", "--root", root).stdout
    assert told == f"Uninstalled.\nKept {state}/people.json\nKept {state}/radio.key\n"


@pytest.mark.parametrize("name", ["etc", "usr", "var", "boot/firmware/overlays"])
def test_a_link_out_of_the_tree_is_refused_before_any_write(root, tmp_path, name):
    (tmp_path / "outside").mkdir()
    (root / name).symlink_to(tmp_path / "outside")
    before = contents(tmp_path)
    assert "leads out of" in install(root, status=2).stderr
    assert contents(tmp_path) == before


def test_a_missing_program_is_named_before_any_write(root, tmp_path):
    (tmp_path / "bin/dtc").unlink()
    assert "apt install device-tree-compiler" in install(root, status=1).stderr
    assert list(contents(root)) == ["boot/firmware/config.txt"]


def test_without_a_config_txt_it_warns_and_makes_none(root):
    (root / "boot/firmware/config.txt").unlink()
    assert "no overlay is switched on" in install(root).stderr
    assert not list(root.glob("boot/firmware/config.txt*"))


def test_a_venv_that_the_service_could_not_read_is_refused(tmp_path, monkeypatch):
    host.check_readable(Path("/bin/sh"))
    with pytest.raises(InputError, match="cannot see /home"):
        host.check_readable(Path("/home/pi/.venv/bin/pineal"))
    monkeypatch.setattr(host, "_HIDDEN_BY_SANDBOX", ())
    (tmp_path / "pineal").touch(0o700)
    with pytest.raises(InputError, match="may not read"):
        host.check_readable(tmp_path / "pineal")


def test_it_says_whether_the_system_is_lite_or_a_desktop(root):
    assert "a Lite system" in install(root).stdout
    (root / "usr/bin").mkdir()
    (root / "usr/bin/pipewire").touch()
    assert "a desktop system. While its PipeWire plays" in install(root).stdout


@pytest.mark.parametrize(("name", "found"), [("daemon", "daemon"), ("root", None), ("no such user", None)])
def test_the_caller_is_whoever_called_sudo_unless_that_is_root(monkeypatch, name, found):
    monkeypatch.setenv("SUDO_USER", name)
    assert host.sudo_user() == found
