"""Letting a phone in by the unit's button."""

import pytest

from appliance.runtime.control.requests import Pair
from appliance.runtime.service.lights import Light
from appliance.runtime.service.pairing import ASKING_S, MAX_UNANSWERED, PAUSE_S
from tests.runtime.box import MARKER, START

OWNER, STRANGER = "o" * 32, "s" * 32


def ask(box, ticket=OWNER):
    return box.ask(Pair("ask", ticket))["pairing"]


def check(box, ticket=OWNER):
    return box.ask(Pair("check", ticket))["pairing"]


def wait(box, seconds):
    box.board.sleep(seconds)
    box.step()


def test_a_press_lets_in_the_phone_that_asked_once_and_does_nothing_else(either):
    box = either().switch_on()
    before = box.status()["state"]
    box.cues.clear()
    assert (ask(box), ask(box), check(box), box.cues) == ("asking", "asking", "asking", ["asking"])
    wait(box, ASKING_S - 1)
    box.press(MARKER)
    assert [check(box, STRANGER), check(box), check(box)] == ["refused", "let in", "refused"]
    assert (box.cues, box.status()["state"], box.light()) == (["asking", "let in"], before, "idle")


def test_the_led_shows_a_request_until_its_time_is_up(unit):
    box = unit().switch_on()
    ask(box)
    assert box.light() is Light.ASKING  # Looking takes a minute.
    box.press(MARKER)
    assert (check(box), box.cues, box.light()) == ("refused", ["asking", "count"], "idle")


def test_a_press_that_is_not_collected_soon_is_void(unit):
    box = unit().switch_on()
    ask(box)
    wait(box, 1)
    box.press(MARKER)
    wait(box, PAUSE_S)
    assert check(box) == "refused"


def test_a_press_that_began_before_the_request_does_its_usual_job(unit):
    box = unit().switch_on()
    box.board.drive(MARKER, False)
    wait(box, 0.1)
    assert ask(box) == "asking"
    box.press(MARKER)
    assert (check(box), box.cues) == ("refused", ["asking", "count"])


@pytest.mark.parametrize(
    ("pin", "seconds", "mode", "has_job"), [(START, 0.2, "feedback", True), (MARKER, 3, "record", False)]
)
def test_start_and_a_held_marker_keep_their_jobs_and_let_nobody_in(unit, pin, seconds, mode, has_job):
    box = unit().switch_on()
    ask(box, STRANGER)
    wait(box, 1)
    box.press(pin, seconds)
    assert (check(box, STRANGER), box.status()["mode"], bool(box.supervisor.job)) == (
        "refused",
        mode,
        has_job,
    )


def test_two_phones_at_once_are_both_refused_and_a_late_press_lets_in_neither(unit):
    box = unit().switch_on()
    assert [ask(box), ask(box, STRANGER), ask(box, STRANGER)] == ["asking", "refused", "wait"]
    assert "Two phones" in box.ask(Pair("check", OWNER))["reason"]
    wait(box, 1)
    box.press(MARKER)
    assert (check(box), check(box, STRANGER), ask(box, STRANGER)) == ("refused", "refused", "wait")
    wait(box, PAUSE_S)
    assert ask(box) == "asking"


def test_asking_again_and_again_sounds_once_and_is_then_refused_until_a_press(unit):
    box = unit().switch_on()
    for expected in ["asking"] * MAX_UNANSWERED + ["refused"] * 2:
        assert ask(box, STRANGER) == expected
        wait(box, ASKING_S)
        wait(box, PAUSE_S)
    assert (box.cues, box.light()) == (["asking"], "idle")
    box.press(MARKER)
    wait(box, PAUSE_S)
    assert ask(box) == "asking"


def test_a_run_ends_a_request_and_takes_none(unit):
    box = unit().switch_on()
    ask(box)
    box.start("record")
    assert check(box) == "refused"
    wait(box, PAUSE_S)
    assert (ask(box), box.light()) == ("refused", Light.RECORDING)
    box.press(MARKER)
    assert box.cues == ["asking", "start", "marker"]


def test_no_request_sounds_during_a_night_or_after_its_end(unit):
    box = unit().switch_on()
    box.start("sleep")
    box.sampling(16)
    box.cues.clear()
    assert (ask(box), box.light()) == ("refused", "dark")
    box.stop()
    assert (ask(box), box.cues) == ("asking", [])


@pytest.mark.parametrize("part", ["marker_button", "led"])
def test_a_unit_that_cannot_show_or_answer_a_request_points_to_the_token(unit, part):
    box = unit(f"pins.{part}=none").switch_on()
    assert "Use the token" in box.ask(Pair("ask", OWNER))["reason"]
