"""Buttons, LED, cues and power."""

import math
import time

import pytest

from appliance.errors import InputError
from appliance.runtime.control.requests import Start
from appliance.runtime.problems import Kind
from appliance.runtime.service import panel
from appliance.runtime.service.lights import Light, light_for
from drivers.board import DeviceError
from drivers.power import Power
from tests.runtime.box import MARKER, START
from tests.signals import read_bdf


@pytest.fixture
def lit_nights(monkeypatch):
    monkeypatch.setattr(panel, "LIT_AT_NIGHT_S", math.inf)


def is_off(box):
    return (box.runtime / "power-off").exists()


def test_the_buttons_start_mark_change_mode_and_stop(unit):
    box = unit().switch_on()
    box.press(MARKER, 3)
    assert (box.status()["mode"], box.cues, box.light()) == ("record", ["count", "count"], "idle")
    box.press(START)
    folder = box.sampling()["folder"]
    assert box.light() is Light.RECORDING
    box.press(MARKER)
    box.press(START)
    box.until(lambda: box.supervisor.is_settled)
    assert box.cues[2:] == ["start", "marker", "stop"]
    assert "button 1" in [text for *_, text in read_bdf(folder)[1]]
    assert box.manifest(folder)["config"]["run"]["mode"] == "record"
    assert not (box.state / "job.json").exists()


def test_holding_marker_at_night_only_marks(either):
    box = either().switch_on()
    box.start("sleep")
    folder, cues = box.sampling(16)["folder"], box.cues.copy()
    box.press(MARKER, 3)
    status = box.sampling(17)
    assert (status["mode"], status["folder"], status["recording"]) == ("sleep", folder, True)
    assert (box.cues, box.light()) == (cues, "dark")
    box.stop()
    assert "button 1" in [text for *_, text in read_bdf(folder)[1]]


def test_on_an_ecg_unit_holding_marker_leaves_start_working(unit):
    box = unit("run.signal=ecg").switch_on()
    box.press(MARKER, 3)
    box.press(START)
    status = box.sampling()
    assert (status["mode"], status["modes"], status["problems"]) == ("record", ("record",), {})


def test_a_kiosk_does_not_claim_to_record(either):
    box = either().switch_on()
    assert not box.start("kiosk")["recording"]
    box.until(lambda: box.light() is Light.NOT_KEEPING)
    assert "time_s" in box.mark("for the live outputs")


def test_holding_the_start_button_closes_the_file_and_then_powers_off(either):
    box = either().switch_on()
    folder = box.start("record")["folder"]
    box.card = "stalled"
    box.press(START, 3)
    for _ in range(20):
        box.step()
    assert not is_off(box)
    box.card = None
    box.until(lambda: is_off(box))
    assert (box.manifest(folder)["state"], box.cues[-1]) == ("complete", "off")
    assert not (box.state / "job.json").exists()


def test_a_low_battery_is_told_and_an_empty_one_powers_off_unless_it_is_charging(either):
    box = either().switch_on()
    folder = box.start("record")["folder"]
    box.power = Power(percent=12)
    box.until(lambda: box.cues[-1] == "battery")
    assert box.light() is Light.BATTERY
    box.power = Power(percent=3, charging=True)
    box.sampling(box.status()["elapsed_s"] + 5)
    assert (is_off(box), box.status()["problems"]) == (False, {})
    box.power = Power(percent=3)
    box.until(lambda: is_off(box))
    assert box.manifest(folder)["state"] == "complete"
    box.terminate()
    box.power = Power(percent=100)
    assert "battery ran out" in box.power_cycle().status()["problems"]["battery"]


def test_a_battery_that_runs_out_at_night_wakes_nobody(unit):
    box = unit().switch_on()
    box.start("sleep")
    box.sampling(16)
    box.power = Power(percent=3)
    box.until(lambda: is_off(box))
    (box.runtime / "power-off").unlink()  # A shutdown that is slow gets a second request.
    box.until(lambda: is_off(box))
    assert box.cues == ["start"]


def test_it_powers_off_when_idle_but_never_during_a_run(unit, monkeypatch):
    box, monotonic, ahead_s = unit("unit.idle_off_s=600").switch_on(), time.monotonic, 0
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + ahead_s)
    box.start("record")
    ahead_s = 700
    box.sampling(1)
    box.stop()
    box.step()
    assert not is_off(box)
    ahead_s = 1400
    box.until(lambda: is_off(box))


def test_lost_contact_is_told_and_so_is_its_return(either):
    box = either().switch_on()
    box.start("record")
    box.signal = "flat"
    box.until(lambda: "contact lost" in box.cues)
    assert box.light() is Light.CONTACT
    box.signal = None
    box.until(lambda: "contact" in box.cues)


def test_missed_samples_are_called_missing_and_raise_a_problem(either):
    box = either().switch_on()
    box.start("record")
    box.signal = "lossy"
    box.until(lambda: "Samples are missing: 1" in box.problems().get("samples", ""))
    assert box.status()["sites"][0]["contact"] == "missing"
    assert (box.light(), "contact lost" in box.cues) == (Light.FAULT, False)
    box.signal = None
    box.until(lambda: box.status()["past_problems"] == ["samples"])


def test_a_night_warns_first_and_is_then_dark_and_silent(unit, monkeypatch, lit_nights):
    box = unit()
    box.power, box.free_bytes = Power(percent=60, seconds_left=4 * 3600), 20e6
    problems = box.switch_on().start("sleep")["problems"]
    assert "battery will last about 4.0 of the 9.0 hours" in problems["battery for this run"]
    assert "card will last about 1." in problems["card for this run"]
    assert box.cues == ["start", "card", "battery"]
    monkeypatch.setattr(panel, "LIT_AT_NIGHT_S", 0)
    box.press(MARKER)
    box.signal = "dead"
    box.until(lambda: "run" in box.problems())
    assert (box.light(), len(box.cues)) == ("dark", 3)


def test_contact_shows_through_warnings_and_a_forecast_goes_with_its_cause(either, lit_nights):
    box = either()
    box.power, box.signal = Power(percent=60), "flat"
    box.switch_on().start("sleep")
    box.until(lambda: box.light() is Light.CONTACT)
    box.signal = None
    box.until(lambda: box.light() is Light.BATTERY)
    box.power = Power(percent=100)
    box.until(lambda: box.light() is Light.RECORDING)
    assert box.status()["problems"] == {}


def test_a_night_that_ends_by_itself_wakes_nobody_and_leaves_its_problem_on_the_led(unit):
    box = unit().switch_on()
    box.start("sleep", duration_s=40)
    box.sampling(16)
    box.signal = "lossy"
    box.until(lambda: box.status()["state"] == "idle")
    assert (box.light(), box.cues) == (Light.FAULT, ["start"])


def test_a_base_stays_dark_and_silent_when_its_wearable_dies_at_night(base):
    box = base().switch_on()
    box.start("sleep")
    box.sampling(16)
    cues = box.cues.copy()
    box.end_sending(cleanly=False)
    box.until(lambda: not box.supervisor.sessions)
    assert (box.light(), box.cues) == ("dark", cues)


def test_a_problem_that_holds_now_is_shown_before_an_earlier_one(unit):
    box = unit().switch_on()
    with pytest.raises(InputError):
        box.ask(Start("feedback", "nonsense"))
    box.power = Power(percent=10)
    box.until(lambda: box.light() is Light.BATTERY)


def test_a_power_off_that_cannot_be_asked_for_leaves_the_unit_working(unit, caplog):
    box = unit().switch_on()
    box.until(lambda: box.supervisor.is_settled)
    box.runtime.rmdir()
    box.press(START, 3)
    box.until(lambda: "Cannot ask for power-off" in caplog.text)
    assert box.start("record")["recording"]


def test_a_broken_config_shows_in_the_status_and_on_the_led(either):
    box = either()
    box.config_problem = "Line 3 is wrong."
    assert box.switch_on().start("record")["problems"] == {"config": "Line 3 is wrong."}
    assert box.light() is Light.CONFIG


def test_a_refused_start_leaves_the_run_alone_and_reaches_the_led(either):
    box = either().switch_on()
    folder = box.start("record")["folder"]
    with pytest.raises(InputError, match="nonsense"):
        box.ask(Start("feedback", "nonsense"))
    assert (box.status()["folder"], box.light()) == (folder, Light.RECORDING)
    box.stop()
    assert box.light() is Light.FAULT
    assert "nonsense" in box.status()["problems"]["start"]
    assert box.start("record")["problems"] == {}


def test_a_bases_dead_radio_reaches_the_led_and_stays_until_a_button_is_pressed(base):
    box = base().switch_on()
    box.radio.fault = "The chip does not answer."
    assert (box.light(), box.status()["problems"]) == (Light.FAULT, {"radio": box.radio.fault})
    box.press(MARKER)
    box.radio.fault = None
    assert box.light() is Light.FAULT
    assert box.status()["problems"] == {"radio": "Earlier: The chip does not answer."}
    box.press(MARKER)
    assert (box.light(), box.status()["problems"]) == ("idle", {})


def test_a_pin_that_cannot_be_had_is_a_problem(unit, monkeypatch):
    def refuse(*_):
        raise DeviceError("GPIO5 is busy.")

    monkeypatch.setattr(panel, "Button", refuse)
    box = unit().switch_on()
    assert "GPIO5 is busy" in box.start("record")["problems"]["pins"]
    assert box.light() is Light.CONFIG


def test_no_problem_looks_like_health_and_no_two_lights_alike():
    assert not {light_for(kind) for kind in Kind} & {Light.RECORDING, Light.NOT_KEEPING, Light.CONTACT}
    assert len(Light) == len(Light.__members__)
