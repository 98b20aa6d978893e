"""From a night and from a person to the trends, in real Chromium at a phone's size."""

from playwright.sync_api import expect

from appliance.web import reports
from tests.analysis.nights import write_night
from tests.system.test_recordings_page import FITS, MARKUP
from tests.web.rig import Rig


def test_the_page_asks_until_every_night_is_staged(page, own_sockets, own_cache, tmp_path, monkeypatch):
    monkeypatch.setattr(
        reports, "TRENDS", reports.TRENDS._replace(options=(*reports.TRENDS.options, "--within=0"))
    )
    for day in range(2):
        write_night(tmp_path / "out", day, MARKUP)
    write_night(tmp_path / "out", 2, None, seconds=5)
    page.set_viewport_size({"width": 360, "height": 740})
    with Rig(own_sockets, tmp_path / "out") as rig:
        page.goto(f"{rig.url}#recordings")
        expect(page.get_by_role("button", name="Nights with no name")).to_be_visible()
        page.get_by_role("link", name=MARKUP).first.click()
        expect(page.get_by_role("button", name="Nights side by side")).to_be_visible()
        page.get_by_role("link", name="Their recordings").click()
        page.get_by_role("button", name="Nights side by side").click()
        expect(page.get_by_role("link", name="Show the nights so far")).to_be_visible(timeout=240_000)
        assert page.evaluate(FITS)
        page.wait_for_url("**/reports/*", timeout=240_000)
        expect(page.get_by_role("heading", name=MARKUP)).to_be_visible()
        expect(page.get_by_text("2 nights, from 14 Mar 2026 to 15 Mar 2026")).to_be_visible()
        assert page.evaluate(FITS)
