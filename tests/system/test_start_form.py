"""The choices before a run, in real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.web.rig import IDLE, until

CHOICES = {
    "modes": [{"name": "feedback"}, {"name": "kiosk"}, {"name": "sleep"}],
    "protocols": [{"name": "alpha", "sites": [None]}],
    "sites": ["Oz", "Cz"],
    "sounds": ["chimes"],
    "people": [{"participant": "Ada"}, {"participant": "Ben"}],
    "usual": {"mode": "feedback", "protocol": "alpha", "site": "cz", "volume": 0.7},
}


@pytest.fixture
def start(page, rig):
    """Opens the page. It gives a function that presses Start and returns the request."""

    def press():
        page.get_by_role("button", name="Start", exact=True).click()
        return until(lambda: rig.unit.asked("start"))[-1]

    rig.unit.choices = CHOICES
    page.goto(rig.trusted_url)
    expect(page.locator("#plan")).to_have_text("Ada · alpha")
    return press


def test_the_chosen_person_outlasts_a_break_in_the_connection_but_not_a_run(page, rig, start):
    page.get_by_label("Person").select_option(label="Ben")
    rig.stop_server()
    expect(page.locator("#phase")).to_have_text("No connection")
    rig.start_server()
    assert start()["participant"] == "Ben"
    expect(page.locator("#phase")).to_have_text("Training")
    rig.unit.status = IDLE
    expect(page.locator("#plan")).to_have_text("Ada · alpha")


def test_the_configs_site_is_trained_however_it_is_spelled(start):
    assert start()["site"] == "cz"


def test_a_kiosks_visitors_are_not_filed_under_the_last_person(page, start):
    page.get_by_label("Mode").select_option("kiosk")
    assert start()["participant"] is None


def test_a_new_person_keeps_the_mode_that_was_chosen(page, start):
    page.get_by_label("Mode").select_option("sleep")
    page.get_by_label("Person").select_option(label="New…")
    page.get_by_label("Name or code").fill("Cy")
    assert start().items() >= {"participant": "Cy", "mode": "sleep"}.items()
