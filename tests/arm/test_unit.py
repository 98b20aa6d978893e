"""The installed unit on a booted 512 MB guest. It has Linux's drivers, and time of its own."""

import json
import re
import shutil
from base64 import b64decode

import numpy as np
import pytest

from tests.arm.guest import Guest
from tests.command import folder_of, pineal
from tests.install.card import scanned
from tests.signals import read_bdf

pytestmark = pytest.mark.arm

COMPILE = """
import pkgutil
from pathlib import Path
import appliance.analysis, appliance.runtime.service.serve, appliance.web.server, matplotlib.pyplot
from appliance.config.load import load_config
from appliance.runtime.service.settings import compile_kernels
for module in pkgutil.walk_packages(appliance.analysis.__path__, "appliance.analysis."):
    __import__(module.name)
compile_kernels(load_config([Path("/boot/firmware/pineal.toml")]))
"""
PROBE = """
for path in /dev/spidev0.0 /dev/gpiochip0 /dev/snd/controlC0 /dev/rfkill /home/pi/pineal/Makefile; do
    if (: <$path) 2>/dev/null; then echo $path; fi
done
"""
FETCH = """
import sys, urllib.request
token = open("/var/lib/pineal-web/web-token").read().strip()
headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
request = urllib.request.Request(sys.argv[1], sys.argv[2].encode() if sys.argv[2:] else None, headers)
sys.stdout.buffer.write(urllib.request.urlopen(request).read())
"""
STREAM = """
import itertools, time, pylsl
info = pylsl.StreamInfo("Amp", "EEG", 1, 100, "float32", "amp")
info.set_channel_labels(["Oz"])
info.set_channel_units("microvolts")
outlet, began_s = pylsl.StreamOutlet(info), pylsl.local_clock()
for first in itertools.count(0, 10):
    time.sleep(max(0, began_s + (first + 9) / 100 - pylsl.local_clock()))
    outlet.push_chunk([[number] for number in range(first, first + 10)], began_s + (first + 9) / 100)
"""
FILES = {
    "/usr/local/bin/stream": f"from appliance.link import lsl\nlsl.library(){STREAM}",
    "/usr/local/bin/fetch": f"#!/usr/bin/python3{FETCH}",
    "/etc/router.conf": 'network={\nssid="home"\nmode=2\nfrequency=2437\nkey_mgmt=NONE\n}\n',
    "/usr/local/bin/probe": PROBE,
    # The probe runs in the service's sandbox.
    "/etc/systemd/system/pineal.service.d/test.conf": """[Service]
Environment=NUMBA_CPU_NAME=generic
ExecStartPost=/bin/sh -c "sh /usr/local/bin/probe >/run/pineal/opened"
""",
    # Card 0 stands in for the jack. Raspberry Pi OS also leaves Wi-Fi off until it has a country.
    "/etc/modules-load.d/test.conf": "snd-aloop\n",
    "/etc/modprobe.d/test.conf": "options snd-aloop index=0\noptions snd-usb-audio index=1\n",
    "/var/lib/NetworkManager/NetworkManager.state": "[main]\nWirelessEnabled=false\n",
    # The second radio is the phone's.
    "/etc/NetworkManager/conf.d/test.conf": "[keyfile]\nunmanaged-devices=interface-name:wlan1\n",
    "/usr/local/bin/lease": '#!/bin/sh\n[ "$1" != bound ] || ip address replace $ip/$mask dev $interface\n',
}
PHONE = "ip netns exec phone"
PAGE = "http://127.0.0.1:8420"


@pytest.fixture(scope="module")
def root(installed):
    root = installed("bookworm")
    config = root.path("/boot/firmware/pineal.toml")
    config.write_text(config.read_text().replace('source = "ads1299"', 'source = "simulated"'))
    for name, text in FILES.items():
        root.path(name).parent.mkdir(parents=True, exist_ok=True)
        root.path(name).write_text(text)
    for name in ("fetch", "lease"):
        root.path(f"/usr/local/bin/{name}").chmod(0o755)
    # Kernels and bytecode are compiled here, which is several times as fast as in the guest.
    root.run("/opt/pineal/bin/python", "-c", COMPILE)
    made = pineal("run", "--fast", "--duration=1200", "--out", root.path("/var/lib/pineal/recordings"))
    root.recording = folder_of(made.stdout).name
    return root


@pytest.fixture(scope="module")
def booted(root, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("guest")
    guest = Guest(root, scratch)
    try:
        guest.log_in()
        wait_until(guest, "systemctl -q is-active pineal")
        yield guest
    finally:
        guest.close()
        shutil.rmtree(scratch)


@pytest.fixture
def guest(booted):
    yield booted
    print(booted.run("journalctl -n 30 -u 'pineal*'"))


def wait_until(guest, condition):
    guest.run(f"timeout 600 sh -c 'until {condition}; do sleep 10; done'")


def wait_for_wifi(guest, connection):
    wait_until(guest, f"nmcli -g DEVICE,STATE,CONNECTION device | grep -qx wlan0:connected:{connection}")


def status(guest):
    return json.loads(guest.run("pineal status --json"))


def test_the_sandbox_admits_the_boards_devices_and_nothing_else(guest):
    opened = guest.run("cat /run/pineal/opened").split()
    assert opened == ["/dev/spidev0.0", "/dev/gpiochip0", "/dev/snd/controlC0"]
    outside = guest.run("runuser -u pineal sh /usr/local/bin/probe").split()
    assert outside == [*opened, "/dev/rfkill", "/home/pi/pineal/Makefile"]
    assert status(guest)["problems"] == {}
    pins = guest.run("cat /sys/kernel/debug/gpio")
    assert len(re.findall(r"\|(?:pineal|lg) ", pins)) == 3, pins


def test_a_phone_joins_the_hotspot_and_the_unit_goes_back_to_a_known_network(guest, root):
    _, wifi, address = scanned(root.told)
    name, password = re.fullmatch(r"WIFI:T:WPA;S:(.*);P:(.*);;", wifi).groups()
    guest.run("modprobe mac80211_hwsim radios=2; ip netns add phone; iw phy phy1 set netns name phone")
    wait_for_wifi(guest, "pineal-hotspot")
    assert "country DE" in guest.run("iw reg get")
    guest.run(f"wpa_passphrase {name} {password} >/run/phone.conf")
    guest.run(f"{PHONE} wpa_supplicant -B -P /run/phone.pid -i wlan1 -c /run/phone.conf")
    guest.run(f"{PHONE} busybox udhcpc -q -n -t 60 -i wlan1 -s /usr/local/bin/lease")
    assert "401" in guest.run(f"{PHONE} busybox wget -O - {address}api/recordings", status=1)
    assert root.recording in guest.run(f"{PHONE} fetch {address}api/recordings")

    # The phone leaves, and its radio becomes the router at home.
    guest.run("kill $(cat /run/phone.pid); while [ -e /run/phone.pid ]; do sleep 1; done")
    guest.run(f"{PHONE} wpa_supplicant -B -i wlan1 -c /etc/router.conf")
    guest.run("nmcli connection add type wifi con-name home ssid home ip4 192.168.7.2/24")
    wait_for_wifi(guest, "home")


def test_a_report_is_made_during_feedback_on_the_usb_adapter(guest, root):
    folder = json.loads(guest.run("pineal start --mode feedback --json"))["folder"]
    guest.run("while sleep 0.5; do grep MemAvailable /proc/meminfo; done >/run/free & echo $! >/run/free.pid")
    began_s = float(guest.run("cat /proc/uptime").split()[0])
    url = json.loads(guest.run(f"fetch {PAGE}/api/recordings/{root.recording}/report {{}}"))["url"]
    print(f"It took {float(guest.run('cat /proc/uptime').split()[0]) - began_s:.0f} s of the guest's time.")
    print(guest.run("kill $(cat /run/free.pid); echo At the least, $(sort -nk2 /run/free | head -1)"))
    guest.run(f"fetch {PAGE}{url} | grep -c data:image/")
    after = status(guest)
    guest.run("pineal stop")
    manifest = json.loads(guest.run(f"cat {folder}/recording.json"))
    print({key: value for key, value in manifest.items() if key != "config"})
    assert (after["folder"], after["recording"], manifest["state"]) == (folder, True, "complete")
    assert guest.run("grep oom_kill /proc/vmstat") == "oom_kill 0\n"
    assert after["sound_device"].startswith("QEMU USB Audio")
    assert (after["problems"], manifest["problems"]) == ({}, [])
    assert (set(manifest["losses"].values()), manifest["timing"]["sound"]["underflows"]) == ({0}, 0)


def test_the_service_records_an_lsl_stream(guest, tmp_path):
    # The extra's liblsl finds streams only while there is a network besides loopback.
    guest.run(
        "ip link add lan type dummy; ip link set lan multicast on up; ip address add 10.9.0.1/24 dev lan"
    )
    guest.run("ip route add 224.0.0.0/4 dev lan; systemd-run /opt/pineal/bin/python /usr/local/bin/stream")
    guest.run(
        "sed -i 's/^source = .*/source = \"lsl\"/' /boot/firmware/pineal.toml; systemctl restart pineal"
    )
    folder = json.loads(guest.run("pineal start --mode record --duration 5 --json"))["folder"]
    wait_until(guest, f"grep -q complete {folder}/recording.json")
    (tmp_path / "recording.bdf").write_bytes(b64decode(guest.run(f"base64 {folder}/recording.bdf")))
    np.testing.assert_array_equal(np.diff(read_bdf(tmp_path)[0]["RAW Oz"].round()), np.ones(499))


def test_uninstall_takes_the_hotspot_from_network_manager(guest):
    assert "pineal-hotspot" in guest.run("nmcli -g NAME connection")
    guest.run("pineal uninstall")
    assert "pineal-hotspot" not in guest.run("nmcli -g NAME connection")
