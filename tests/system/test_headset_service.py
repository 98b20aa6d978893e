"""A Muse and an LSL stream, read from inside the service's sandbox. The container has only loopback."""

import importlib.util
import shutil
from pathlib import Path

import pytest

from tests.system.container import CHECKOUT, wait_for
from tests.system.unit import Unit

pytestmark = pytest.mark.container

# Stricter than Debian's, which lets everyone in.
POLICY = """<busconfig><policy user="root"><allow own="org.bluez"/></policy>
<policy group="bluetooth"><allow send_destination="org.bluez"/></policy></busconfig>"""
MUSE = """
import numpy, time, bluez
from drivers.sim.muse import MuseModel
bluez.BlueZ(None, [MuseModel(lambda first, count: numpy.random.normal(0, 1e-5, (5, count)))])
time.sleep(600)
"""
STREAM = """
import random, time, pylsl
outlet, began_s = pylsl.StreamOutlet(pylsl.StreamInfo("Amp", "EEG", 1, 100, "float32", "a")), time.monotonic()
for number in range(60_000):
    time.sleep(max(0, began_s + number / 100 - time.monotonic()))
    outlet.push_sample([random.gauss(0, 10)], began_s + number / 100)
"""


@pytest.fixture(scope="module")
def unit(tmp_path_factory):
    unit = Unit(tmp_path_factory.mktemp("container"))
    try:
        packages = unit.path("/opt/pineal/lib/python3.11/site-packages")
        for name in ("bleak", "dbus_fast", "pylsl"):
            shutil.copytree(Path(importlib.util.find_spec(name).origin).parent, packages / name)
        shutil.copy(CHECKOUT / "tests/sources/bluez.py", packages)
        unit.path("/boot/firmware").mkdir()
        yield unit
    finally:
        unit.close()
        shutil.rmtree(unit.root)


@pytest.mark.parametrize(
    ("source", "sender", "absent", "site"),
    [("muse", MUSE, "BlueZ is not running", "TP9"), ("lsl:Amp", STREAM, "No LSL stream", "Ch1")],
    ids=["muse", "lsl"],
)
def test_the_service_waits_for_its_headset_and_then_records(unit, source, sender, absent, site):
    unit.run("/opt/pineal/bin/pineal", "install", f"--source={source}")
    assert unit.show("SupplementaryGroups") == "bluetooth" * (source == "muse")
    assert absent in unit.run("pineal", "start", "--mode=record", status=1).stderr

    unit.path("/etc/dbus-1/system.d/bluetooth.conf").write_text(POLICY)
    unit.systemctl("reload", "dbus")
    bus = "--setenv=DBUS_SESSION_BUS_ADDRESS=unix:path=/run/dbus/system_bus_socket"
    unit.run("systemd-run", bus, "/opt/pineal/bin/python", "-c", sender)
    wait_for(lambda: unit.pineal("status", user=None).get("elapsed_s", 0) > 2, 200)
    status = unit.pineal("status", user=None)
    assert (status["recording"], status["sites"][0]["name"]) == (True, site)
    assert status["headset_battery_percent"] == (80 if source == "muse" else None)
    unit.pineal("stop", user=None)
