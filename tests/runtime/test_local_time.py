"""Dating recordings by a phone's clock."""

import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyedflib
import pytest

from appliance.errors import InputError
from appliance.runtime import local_time
from appliance.runtime.checks.doctor import _clock
from appliance.runtime.control.requests import Clock

NOON_S = datetime(2031, 7, 1, 12, tzinfo=UTC).timestamp()
NEW_YORK = Clock(NOON_S, -4 * 3600, "America/New_York")


@pytest.fixture
def box(unit, monkeypatch):
    monkeypatch.setattr(local_time, "_phone", None)
    return unit().switch_on()


def recorded(box):
    folder = Path(box.start("record")["folder"])
    box.sampling(1)
    box.stop()
    return folder, box.manifest(folder)


def is_system_time(at):
    return abs(at.timestamp() - time.time()) < 120


def test_a_recording_is_dated_by_the_best_clock_and_says_which(box):
    _, own = recorded(box)
    assert (own["dated_by"], own["time_zone"]) == ("unit", None)
    assert is_system_time(datetime.fromisoformat(own["start"]))

    assert box.ask(NEW_YORK)["dated_by"] == "phone"
    folder, about = recorded(box)
    start = datetime.fromisoformat(about["start"])
    assert (about["dated_by"], about["time_zone"]) == ("phone", "America/New_York")
    assert (start.timestamp(), start.utcoffset()) == (pytest.approx(NOON_S, abs=60), timedelta(hours=-4))
    assert folder.name.startswith("000002_2031-07-01_08-0")
    with pyedflib.EdfReader(str(folder / "recording.bdf")) as reader:
        assert reader.getStartdatetime().replace(microsecond=0) == start.replace(tzinfo=None, microsecond=0)
    assert is_system_time(datetime.fromisoformat(about["clock_anchors"][0]["wall"]))

    box.synchronised = True
    _, about = recorded(box)
    assert (about["dated_by"], about["time_zone"]) == ("network", "America/New_York")
    assert is_system_time(datetime.fromisoformat(about["start"]))


def test_the_date_outlasts_a_restart_and_only_the_zone_a_reboot(box, monkeypatch):
    box.ask(NEW_YORK)
    box.terminate()
    monkeypatch.setattr(local_time, "_phone", None)
    box.switch_on()
    assert (local_time.now().at.year, local_time.now().dated_by) == (2031, "phone")
    box.terminate()
    box.power_cycle()
    assert local_time.now()[1:] == ("unit", "America/New_York")
    assert is_system_time(local_time.now().at)


def test_the_phones_time_runs_on_into_winter_whatever_the_systems_clock_does(box, monkeypatch):
    box.ask(NEW_YORK)
    box.wall_ahead_s, later_s = -1e6, local_time._since_boot_s() + 153 * 86400
    monkeypatch.setattr(local_time, "_since_boot_s", lambda: later_s)
    assert f"{local_time.now().at:%Y-%m-%d %H %z}" == "2031-12-01 07 -0500"


@pytest.mark.parametrize("zone", [None, "Mars/Olympus", "../zoneinfo/Asia/Kathmandu", "Asia", "UTC"])
def test_the_offset_holds_if_the_zone_is_unknown_or_disagrees(box, zone):
    reply = box.ask(Clock(NOON_S, 20700, zone))
    assert (reply["now"][:15], reply["now"][-6:], reply["zone"]) == ("2031-07-01T17:4", "+05:45", None)


@pytest.mark.parametrize(
    ("unix_s", "offset_s"),
    [(0, 0), (-1, 0), (1.6e9, 0), (3.7e9, 0), (1000 * NOON_S, 0), (1e300, 0), (NOON_S, 54000), (NOON_S, 1)],
)
def test_an_absurd_clock_is_refused_and_changes_nothing(box, unix_s, offset_s):
    with pytest.raises(InputError, match="The phone's"):
        box.ask(Clock(unix_s, offset_s))
    assert (local_time.now().dated_by, (box.state / local_time.FILE).exists()) == ("unit", False)


def test_the_card_is_written_only_for_news_and_a_full_one_costs_no_date(box):
    def stored():
        return (box.state / local_time.FILE).read_bytes()

    box.ask(NEW_YORK)
    first = stored()
    box.ask(Clock(local_time.now().at.timestamp() + 1, NEW_YORK.utc_offset_s, NEW_YORK.zone))
    assert (stored(), json.loads(first)["format"]) == (first, 1)
    box.card = "full"
    assert box.ask(Clock(NOON_S + 86400, 0))["now"].startswith("2031-07-02")


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff", b'{"format": 2}'])
def test_a_stored_clock_that_cannot_be_read_counts_as_none(box, content):
    box.ask(NEW_YORK)
    (box.state / local_time.FILE).write_bytes(content)
    local_time.load_phone_clock(box.state)
    assert local_time.now()[1:] == ("unit", None)


def test_the_clocks_check_is_content_with_a_phones(box):
    assert _clock(box.root).verdict == "warn"
    box.ask(NEW_YORK)
    assert _clock(box.root).verdict == "ok"
