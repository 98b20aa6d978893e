"""--phone and --hotspot. tests/arm tries the hotspot with a real NetworkManager."""

import configparser
import os
import re
import shutil
from pathlib import Path

import pytest

from appliance.config.load import load_config
from appliance.config.web import Web
from tests.command import pineal
from tests.install.card import contents, install, scanned

RELEASED = Path(__file__).parents[1] / "release/v1/card/boot/firmware/pineal.toml"
PROFILE = "etc/NetworkManager/system-connections/pineal-hotspot.nmconnection"


@pytest.fixture
def root(root):
    (root / "usr/sbin").mkdir(parents=True)
    for program in ("NetworkManager", "dnsmasq", "iw", "wpa_supplicant"):
        (root / "usr/sbin" / program).touch()
    (root / "etc").mkdir()
    (root / "etc/hostname").write_text("Bedside\n")
    return root


def network(root):
    profile = configparser.ConfigParser()
    profile.read(root / PROFILE)
    return profile["wifi"]["ssid"], profile["wifi-security"]["psk"]


def test_a_new_install_stays_on_loopback_and_asks_for_the_token_there(root, config):
    told = install(root).stdout
    assert load_config([config]).web == Web(token_on_loopback=True)
    assert ("--phone" in told, scanned(told)) == (True, [])


def test_phone_opens_the_page_until_it_is_closed_and_shows_a_code_of_its_address(root, config):
    for options in (["--phone"], []):
        assert scanned(install(root, *options).stdout) == ["http://bedside.local:8420/"]
        assert load_config([config]).web == Web(host="0.0.0.0", token_on_loopback=True)
    install(root, "--no-phone")
    assert load_config([config]).web.host == "127.0.0.1"


def test_a_terminal_with_no_block_characters_gets_the_address_alone(root):
    told = install(root, "--phone", env=os.environ | {"PYTHONIOENCODING": "latin-1"}).stdout
    assert ("http://bedside.local:8420/" in told, told.isascii()) == (True, True)


def test_the_releases_config_counts_as_unedited_and_goes_on_meaning_the_same(root, config):
    shutil.copy(RELEASED, config)
    install(root)
    assert b"token_on_loopback = false" in config.read_bytes()
    assert load_config([config]) == load_config([RELEASED])
    shutil.copy(RELEASED, config)
    install(root, "--phone")
    assert load_config([config]).web == Web(host="0.0.0.0")


def test_an_edited_config_is_kept_and_the_refusal_gives_the_lines_to_write(root, config):
    config.write_text("[audio]\nvolume = 0.3\n")
    before = contents(root)
    refusal = install(root, "--hotspot", "DE", status=2).stderr
    assert contents(root) == before
    lines = re.findall(r"`(.*?)` under \[web]", refusal)
    config.write_text("\n".join(["[audio]\nvolume = 0.3\n[web]\nport = 8000", *lines]))
    assert scanned(install(root, "--hotspot", "DE").stdout)[2] == "http://10.42.0.1:8000/"
    assert not load_config([config]).web.token_on_loopback


def test_the_hotspots_password_is_shown_and_kept_where_only_root_reads_it(root, config):
    told = install(root, "--hotspot", "de").stdout
    name, password = network(root)
    assert f"join {name} with the password {password}" in told
    assert scanned(told) == [
        "http://bedside.local:8420/",
        f"WIFI:T:WPA;S:{name};P:{password};;",
        "http://10.42.0.1:8420/",
    ]
    assert load_config([config]).web == Web(host="0.0.0.0", token_on_loopback=True, hotspot="DE")
    assert [path for path, content in contents(root).items() if password in str(content)] == [PROFILE]
    assert (root / PROFILE).stat().st_mode & 0o777 == 0o600
    assert install(root).stdout == told
    config.write_bytes(config.read_bytes().replace(b'hotspot = "DE"', b'hotspot = "FR"'))
    assert install(root).stdout == told
    assert (root / "etc/default/pineal-hotspot").read_text() == "COUNTRY=FR\n"


@pytest.mark.parametrize("undo", ["install --hotspot off", "install --no-phone", "uninstall"])
def test_the_hotspot_can_be_removed_and_the_next_has_another_password(root, undo):
    install(root, "--hotspot", "US")
    _, password = network(root)
    pineal(*undo.split(), "--root", root)
    assert not {PROFILE, "etc/default/pineal-hotspot"} & contents(root).keys()
    install(root, "--hotspot", "US")
    assert network(root)[1] != password


@pytest.mark.parametrize(
    ("options", "text", "cause"),
    [
        (["--hotspot", "Germany"], None, "two letters"),
        (["--hotspot", ""], None, "two letters"),
        (["--hotspot", "UK"], None, "UK is no country's code"),
        (["--hotspot", "DE", "--no-phone"], None, "leave out"),
        ([], '[web]\nhotspot = "DE"', "could not reach a page on 127.0.0.1"),
    ],
)
def test_a_hotspot_that_could_not_work_is_refused_before_any_write(root, config, options, text, cause):
    if text:
        config.write_text(text)
    before = contents(root)
    assert cause in install(root, *options, status=2).stderr
    assert contents(root) == before


def test_a_system_without_network_manager_is_told_so_before_any_write(root):
    (root / "usr/sbin/NetworkManager").unlink()
    before = contents(root)
    assert "apt install network-manager" in install(root, "--hotspot", "DE", status=1).stderr
    assert contents(root) == before
