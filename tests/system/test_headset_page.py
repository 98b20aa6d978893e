from playwright.sync_api import expect

from tests.system.served import served


def test_an_idle_page_shows_a_muses_contact_and_battery(page, tmp_path):
    with served(tmp_path, "run.source=muse") as unit:
        page.set_viewport_size({"width": 390, "height": 844})
        page.goto(unit.token_url)
        unit.ask("preview")
        expect(page.locator("#headset-battery")).to_have_text("80 %")
        expect(page.locator("#sites")).to_contain_text("TP10")
        expect(page.locator("#sites .dot.good")).to_have_count(4)
