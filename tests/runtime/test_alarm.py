"""When the alarm rings, and what ends it."""

import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from appliance.config.alarm import parse_window
from appliance.errors import InputError
from appliance.modes.sleep import Sleep
from appliance.runtime import local_time
from appliance.runtime.control.requests import Clock, EndAlarm
from appliance.runtime.service.lights import Light
from appliance.runtime.supervisor import alarm, alarm_time, controls, store
from tests.runtime.box import MARKER, START
from tests.signals import configure, read_bdf

WINDOW = "06:30-07:00"
BEDTIME = datetime(2031, 7, 1, 23, tzinfo=UTC)


@pytest.fixture(autouse=True)
def _quiet_world(monkeypatch):
    """A unit in UTC with no real-time clock, whose sound device only counts."""
    sound = SimpleNamespace(warning=None, ring=lambda: None, close=lambda: None)
    monkeypatch.setattr(alarm, "AlarmSound", lambda *_: sound)
    monkeypatch.setattr(alarm_time, "has_real_time_clock", lambda: False)
    monkeypatch.setattr(local_time, "_phone", None)
    monkeypatch.setattr(Sleep, "is_sleep_light", property(lambda _: False, lambda *_: None))
    with monkeypatch.context() as zone:
        zone.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()


def set_clock(box, hours):
    """To so long after bedtime."""
    box.wall_ahead_s = (BEDTIME + timedelta(hours=hours)).timestamp() - time.time()


def after(box, hours):
    set_clock(box, hours)
    box.step()
    return box.status()["alarm"]


def in_bed(make, *settings, synchronised=True, **start):
    box = make(f"sleep.alarm={WINDOW}", *settings)
    box.synchronised = synchronised
    set_clock(box, 0)
    box.switch_on().start("sleep", **start)
    return box


def hours_left(box):
    box.step()
    return round(box.status()["alarm"]["seconds_left"] / 3600, 1)


@pytest.mark.parametrize(
    ("text", "end", "minutes"),
    [(WINDOW, "07:00", 30), ("7:00", "07:00", 0), ("23.50 \u2013 0.10", "00:10", 20)],
)
def test_windows_as_people_write_them(text, end, minutes):
    window = parse_window(text)
    assert (f"{window.end:%H:%M}", window.length) == (end, timedelta(minutes=minutes))


@pytest.mark.parametrize("text", ["07:00-06:30", "24:00", "7", "06:60", "6:30am", "01:00-07:00"])
def test_a_bad_window_is_refused(text):
    with pytest.raises(InputError, match="alarm must"):
        configure(f'sleep.alarm="{text}"')


def test_it_waits_for_light_sleep_within_the_window(either, monkeypatch):
    box = in_bed(either)
    assert (hours_left(box), box.problems()) == (8, {})
    assert not after(box, 7.6)["ringing"]
    after(box, 7.4)
    monkeypatch.setattr(Sleep, "is_sleep_light", property(lambda _: True, lambda *_: None))
    assert not after(box, 7.49)["ringing"]
    assert after(box, 7.51)["ringing"]


def test_a_nap_that_begins_in_the_window_is_not_ended_at_once(unit, monkeypatch):
    box = in_bed(unit, alarm="22:45-23:45")
    monkeypatch.setattr(Sleep, "is_sleep_light", property(lambda _: True, lambda *_: None))
    assert [after(box, hours)["ringing"] for hours in (0.3, 0.35)] == [False, True]


@pytest.mark.parametrize(
    "fault", ["none", "dead", "hung", "full", "run over", "crash", "restart", "power cut"]
)
def test_it_rings_at_the_end_whatever_has_failed(unit, fault):
    box = in_bed(unit, "unit.idle_off_s=10", duration_s=20 if fault == "run over" else None)
    box.signal, box.card = fault if fault in ("dead", "hung") else None, fault
    if fault == "run over":
        box.until(lambda: box.status()["state"] == "idle")
        box.unit._used_s -= 60
    if fault in ("crash", "restart", "power cut"):
        set_clock(box, 3)
        box.terminate() if fault == "restart" else box.kill()
        box.power_cycle() if fault == "power cut" else box.switch_on()
    assert [after(box, hours)["ringing"] for hours in (7.99, 8.001, 8.3)] == [False, True, True]
    assert after(box, 8.4) is None
    assert "alarm" not in box.status()["problems"]


@pytest.mark.parametrize("way", [START, MARKER, EndAlarm()])
def test_either_button_or_a_command_ends_it_for_good_and_keeps_the_night(unit, way):
    box = in_bed(unit)
    folder = box.status()["folder"]
    after(box, 8.001)
    box.press(way) if isinstance(way, int) else box.ask(way)
    assert (box.status()["alarm"], box.sampling()["folder"]) == (None, folder)
    box.terminate()
    assert [text for _, _, text in read_bdf(folder)[1] if "alarm" in text] == ["alarm", "alarm ended"]
    assert box.switch_on().sampling()["alarm"] is None


def test_a_stop_or_another_run_turns_it_off(unit):
    box = in_bed(unit)
    box.stop()
    assert (box.status()["alarm"], list(box.state.glob("alarm*"))) == (None, [])
    assert box.start("sleep")["alarm"]
    assert box.start("record")["alarm"] is None
    assert box.start("sleep", alarm="off")["alarm"] is None


def test_a_bases_alarm_outlasts_the_wearables_run_and_each_night_has_its_own(base):
    box = in_bed(base)
    box.end_sending()  # So does a wearable whose battery or converter has given out.
    box.until(lambda: not box.supervisor.sessions)
    assert after(box, 8.001)["ringing"]
    box.press(START)
    assert after(box, 24) is None
    box.send()
    box.sampling()
    assert hours_left(box) == 8


def test_an_unchecked_clock_is_told_at_bedtime_and_a_phone_mends_it(unit):
    box = in_bed(unit, synchronised=False)
    assert "It says 23:00" in box.problems()["alarm"]
    assert "fault" in box.cues
    box.ask(Clock(datetime(2032, 1, 5, 4, tzinfo=UTC).timestamp(), -5 * 3600, "America/New_York"))
    assert (hours_left(box), box.problems()) == (8, {})

    box.until(lambda: box.supervisor.is_settled)
    box.kill()
    box.power_cycle(2 * 3600)  # The phone's time is gone, but the unit's own clock has counted the night.
    assert hours_left(box) == 6
    assert box.light() is Light.CONFIG


def test_the_networks_time_corrects_a_stale_clock_without_ringing(unit):
    box = in_bed(unit, synchronised=False)
    box.synchronised = True
    assert after(box, 5 * 24 + 1) == {
        "window": WINDOW,
        "ringing": False,
        "seconds_left": pytest.approx(25200, abs=60),
    }


def test_it_follows_a_change_to_summer_time(unit):
    box = unit(f"sleep.alarm={WINDOW}").switch_on()
    box.ask(Clock(datetime(2031, 3, 29, 22, tzinfo=UTC).timestamp(), 3600, "Europe/Berlin"))
    box.start("sleep")
    assert hours_left(box) == 7


def test_one_that_passed_while_the_unit_was_off_is_told_and_the_next_night_has_its_own(unit):
    box = in_bed(unit, "unit.boot_mode=sleep")
    box.kill()
    box.power_cycle(24 * 3600)
    assert hours_left(box) == 8
    assert not box.status()["alarm"]["ringing"]
    assert "did not ring" in box.status()["problems"]["alarm"]


def test_a_unit_unplugged_while_it_rang_has_an_alarm_the_next_night(unit):
    box = in_bed(unit, "unit.boot_mode=sleep")
    after(box, 8.01)
    box.kill()
    box.synchronised = False
    box.power_cycle()  # It is evening, but the clock has stood still and the network is not up yet.
    box.synchronised = True
    assert not after(box, 24)["ringing"]
    assert hours_left(box) == 8


def test_one_that_rings_by_a_wrong_clock_waits_again_once_a_phone_mends_that(unit):
    box = in_bed(unit, synchronised=False)
    assert after(box, 8.01)["ringing"]
    box.ask(Clock(datetime(2032, 1, 5, 4, tzinfo=UTC).timestamp(), 0, "UTC"))
    assert (hours_left(box), box.status()["alarm"]["ringing"]) == (3, False)


def test_a_trusted_clock_that_was_days_ahead_does_not_put_it_off_for_days(unit):
    box = in_bed(unit)
    set_clock(box, -3 * 24)
    assert hours_left(box) == 8


def test_an_unchecked_clock_that_a_power_cut_put_back_does_not_put_it_off_for_ever(unit):
    box = in_bed(unit, synchronised=False)
    box.kill()
    box.power_cycle(-40 * 60).sampling()  # A Pi saves its clock only once an hour.
    box.synchronised = True
    assert not any(after(box, half_hours / 2)["ringing"] for half_hours in range(1, 16))
    assert after(box, 8.001)["ringing"]


@pytest.mark.parametrize("fault", ["crash", "power cut"])
def test_one_that_was_turned_off_stays_off_for_that_night(either, fault):
    box = in_bed(either)
    box.ask(EndAlarm())
    box.sampling()
    box.kill()
    box.power_cycle(3600) if fault == "power cut" else box.switch_on()
    assert (box.sampling()["alarm"], after(box, 8.001)) == (None, None)


def test_one_that_was_turned_off_leaves_the_next_night_its_own(unit):
    box = in_bed(unit)
    box.ask(EndAlarm())
    box.sampling()
    box.kill()
    box.synchronised = False
    box.power_cycle().sampling()  # It is evening, but the clock has stood still.
    box.synchronised = True
    after(box, 24)
    assert (hours_left(box), "alarm" in box.status()["problems"]) == (8, False)


def test_new_settings_from_the_base_do_not_turn_it_on_again(unit):
    box = in_bed(unit)
    box.ask(EndAlarm())
    box.supervisor.reconfigure(box.supervisor.config)
    assert box.sampling()["alarm"] is None


def test_one_that_was_turned_off_is_not_set_for_the_morrow_by_a_power_cut_in_its_night(unit):
    box = in_bed(unit)
    box.ask(EndAlarm())
    box.sampling()
    box.kill()
    box.power_cycle(60).sampling()
    assert [after(box, hours) for hours in (8.001, 8.34, 9)] == [None] * 3


def test_it_is_said_to_be_off_only_once_a_slow_card_has_that(unit, monkeypatch):
    box, write = in_bed(unit), store.files.write_atomically
    monkeypatch.setattr(controls, "_STORE_WAIT_S", 60)
    monkeypatch.setattr(store.files, "write_atomically", lambda *given: time.sleep(0.1) or write(*given))
    box.ask(EndAlarm())
    assert store.JobStore(box.state, box.runtime).alarm.is_off
