"""The real bleak talks to a model of BlueZ, on a bus that the test has started."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from appliance.config.load import load_config
from appliance.errors import RunError
from appliance.runtime.control import client
from appliance.sensors.chain import Chain
from appliance.sources import headset
from appliance.sources.base import pieces
from appliance.stream import Block, Grade
from drivers import bluetooth, muse
from drivers.sim.muse import UUIDS, MuseModel
from tests.command import PINEAL, pineal
from tests.sources.bluez import ADAPTER, BlueZ, private_bus
from tests.sources.headsets import back_after_gap, length, opened, read


def ramps(first, count):
    """Sample n of electrode e is n + 100 e counts, from the lowest."""
    return ((np.arange(first, first + count) + 100 * np.arange(5)[:, None]) % 4096 - 2048) / 2048e3


@pytest.fixture
def bus(own_sockets, monkeypatch):
    """Until a bus is started, its address leads nowhere."""
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={own_sockets / 'bus'}")
    for module, name, value in [
        (headset, "RETRY_S", 0.1),
        (bluetooth, "SEARCH_S", 1),
        (bluetooth, "_GATHER_S", 0.2),
    ]:
        monkeypatch.setattr(module, name, value)
    with contextlib.ExitStack() as stack:

        def start(*muses, policy="", **options):
            address = stack.enter_context(private_bus(own_sockets, policy))
            return muses and stack.enter_context(contextlib.closing(BlueZ(address, muses, **options)))

        yield start


def test_chosen_channels_lost_packets_and_the_battery_come_through(bus):
    band, other = MuseModel(ramps, "MuseS-1A2B"), MuseModel(ramps, "Muse-FFFF", "00:55:DA:B0:FF:FF")
    band.lost, band.battery_percent = {(5, 1), *((n, row) for n in (9, 10) for row in range(5))}, 61.5
    bluez, source = bus(band, other), opened("muse:1a2b", "input.channels=aux,AF7")
    samples_uv, problems = read(source, length(300))
    wanted_uv = 1e6 * ramps(0, 300)[[4, 1]]
    wanted_uv[1, 60:72] = wanted_uv[:, 108:132] = np.nan
    assert samples_uv[:, :300] == pytest.approx(wanted_uv, nan_ok=True)
    assert (problems, source.battery_percent, source.figures()["headset"]) == ([], 61.5, "MuseS-1A2B")
    assert (band.commands[:3], band.is_streaming, bluez.is_linked(band)) == (["h", "p20", "d"], False, False)
    assert not other.commands


def test_a_muse_that_was_out_of_reach_comes_back_in_its_place_and_no_other_is_taken(bus):
    band, other = MuseModel(ramps), MuseModel(ramps, "Muse-FFFF", "00:55:DA:B0:FF:FF")
    bluez, source = bus(band, other), opened("muse")
    bluez.in_reach = [band]

    def walk(end):
        if "Muse-0000 is not in reach" in (source.problem or ""):
            # Its name comes in a packet of its own, which may be missed at the edge of its range.
            device = bluez.objects[f"{ADAPTER}/dev_00_55_DA_B0_00_00"]["org.bluez.Device1"]
            device.pop("Name", None)
            device["Alias"] = "00-55-DA-B0-00-00"
            bluez.in_reach = [band, other]
        elif end > 100 and not source.figures()["failures"]:
            bluez.in_reach = [other]

    samples_uv, problems = read(source, back_after_gap(250), walk)
    assert problems[0].startswith("Muse-0000 has gone.")
    numbers = samples_uv[0] / muse.STEP_UV + 2048
    assert np.nanmax(np.abs(numbers - np.arange(len(numbers)))) < 4.5
    assert not other.commands


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("no bus", "BlueZ is not running"),
        ("no BlueZ", "BlueZ is not running"),
        ("forbidden", "usermod -aG bluetooth"),
        ("no adapter", "There is no Bluetooth adapter"),
        ("powered off", "rfkill unblock"),
        ("away", "No Muse is in reach. Switch it on"),
        ("two", "Several are in reach: 'Muse-0000' .* 'Muse-FFFF'"),
        ("Athena", "is a Muse S Athena"),
        ("no bleak", r"pip install '.\[muse\]'"),
    ],
)
def test_each_thing_that_is_missing_is_named_with_its_remedy(bus, monkeypatch, case, words):
    monkeypatch.setattr(headset, "FIRST_TRIES", 1)
    muses = [MuseModel(ramps), MuseModel(ramps, "Muse-FFFF", "00:55:DA:B0:FF:FF")]
    if case == "no bleak":
        monkeypatch.setitem(sys.modules, "bleak", None)
    elif case == "no BlueZ":
        bus()
    elif case != "no bus":
        policy = '<deny send_destination="org.bluez"/>' * (case == "forbidden")
        bluez = bus(*muses, policy=policy, uuids=[UUIDS[0], muse.ATHENA])
        bluez.in_reach = muses[: {"away": 0, "two": 2}.get(case, 1)]
        bluez.objects[ADAPTER]["org.bluez.Adapter1"]["Powered"] = case != "powered off"
        if case == "no adapter":
            bluez.objects.clear()
    with pytest.raises(RunError, match=words):
        read(opened("muse"), length(1))


def test_status_tells_battery_and_contact_and_only_a_killed_runs_link_is_taken(bus, own_sockets, tmp_path):
    def loose_af8(first, count):
        return np.random.default_rng(first).normal(0, [[1e-5], [1e-5], [5e-4], [1.5e-4], [0]], (5, count))

    band, socket = MuseModel(loose_af8), str(own_sockets / "c.sock")
    band.battery_percent = 12
    bluez, status, deadline_s = bus(band), {}, time.monotonic() + 200
    command = ["run", "--source=muse", "--audio=none", f"--set=control.socket={socket}", "--out", tmp_path]
    with subprocess.Popen([*PINEAL, *command]) as run:
        try:
            while status.get("elapsed_s", 0) < 2.5:
                assert (run.poll(), time.monotonic() < deadline_s) == (None, True)
                time.sleep(0.2)
                status = client.ask(socket, "status") if Path(socket).exists() else {}
            told = pineal("status", f"--set=control.socket={socket}").stdout
            with pytest.raises(RunError, match="Another program has the headset"):
                read(opened("muse"), length(1))
            assert band.commands.count("h") == 1
        finally:
            run.kill()
    assert "Headset  battery at 12 %" in told
    assert "TP9 good, AF7 good, AF8 off, TP10 poor" in told
    assert "The headset's battery is at 12 %." in told
    assert bluez.is_linked(band)
    assert np.isfinite(read(opened("muse"), length(24))[0]).all()


def test_a_worn_muse_has_good_contact_and_is_off_only_where_it_hit_the_rail(data):
    source = opened("muse")
    for path in sorted((data / "p300-muse").glob("*.csv")):
        samples_uv = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 5)).T
        chain = Chain(load_config(options={"run.source": "muse"}), 256, source.channels)
        grade = np.hstack([chain.process(block).grade for block in pieces(Block(0, samples_uv), 5000)])
        has_railed = np.abs(samples_uv).max(axis=1) > 999
        assert ((grade == Grade.OFF).any(axis=1) == has_railed).all()
        assert (grade[~has_railed] == Grade.GOOD).mean(axis=1).min() > 0.99


@pytest.mark.parametrize("source", ["muse", "cyton"])
def test_the_doctor_reads_a_model(source, bus):
    done = pineal("doctor", f"--source={source}", "--simulate-hardware", "--set=audio.device=none", "--json")
    checks = {check["name"]: check for check in json.loads(done.stdout)["checks"]}
    assert (checks["headset"]["verdict"], checks["rate"]["verdict"]) == ("ok", "ok")
    assert ("battery is at 80 %" in checks["headset"]["finding"]) == (source == "muse")
