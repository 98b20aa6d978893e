"""A night's choices on the page, in real Chromium against the real service."""

from playwright.sync_api import expect

from tests.system.served import served


def test_an_alarm_and_cues_are_set_remembered_and_turned_off(page, tmp_path):
    page.on("dialog", lambda dialog: dialog.accept())
    with served(tmp_path, "run.source=simulated") as unit:
        page.goto(unit.token_url)
        page.get_by_label("Mode").select_option("sleep")
        page.locator("#alarm-window").select_option(label="Up to 45 min early")
        page.get_by_label("At the latest").fill("00:15")
        page.get_by_label("Cues in deep sleep").select_option("sham")
        page.get_by_role("button", name="Start", exact=True).click()
        expect(page.get_by_text("Alarm 23:30–00:15")).to_be_visible()
        expect(page.get_by_text("The alarm will be silent")).to_be_visible()
        expect(page.get_by_text("Cues: waiting, 0 so far")).to_be_visible()
        page.get_by_role("button", name="Turn off").click()
        expect(page.locator("#alarm-card")).to_be_hidden()
        unit.ask("stop")
        page.goto(unit.url)
        for name, value in (("alarm-window", "45"), ("alarm-end", "00:15"), ("cues", "sham")):
            expect(page.locator(f"#{name}")).to_have_value(value)
