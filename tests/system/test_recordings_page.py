"""What follows a run, in real Chromium at a phone's size, against the real service."""

import json
from datetime import UTC, datetime

import pyedflib
from playwright.sync_api import expect

from tests.analysis.test_report_training import stored
from tests.command import folder_of, pineal
from tests.system.served import served

MARKUP = '<img src="x" id="injected">/#%'
FITS = "document.documentElement.scrollWidth <= innerWidth && !document.getElementById('injected')"


def test_a_summary_leads_to_progress_a_note_an_export_and_a_deletion(page, tmp_path):
    out = tmp_path / "recordings"
    options = ("--fast", "--audio=none", "--duration=60", "--set=feedback.baseline=15", f"--out={out}")
    person = f"--set=feedback.participant={json.dumps(MARKUP)}"
    _, folder = (folder_of(pineal("run", *options, person).stdout) for _ in range(2))
    stored(out / "000003_2026-03-14_13-05-00")
    page.set_viewport_size({"width": 375, "height": 740})
    page.clock.set_system_time(datetime(2031, 7, 1, 12, tzinfo=UTC))
    with served(tmp_path) as unit:
        with page.expect_response("**/api/clock") as told:
            page.goto(unit.token_url)
        has_network_time = told.value.json()["dated_by"] == "network"
        page.get_by_role("link", name="Recordings").click()
        expect(page.get_by_role("link", name="Ada")).to_contain_text("+20 %")
        page.get_by_role("link", name=MARKUP).first.click()
        expect(page.get_by_text("The goal was to raise the 8–12")).to_be_visible()
        page.get_by_label("Note").fill(MARKUP)
        page.get_by_role("button", name="Save note").click()
        expect(page.get_by_text("Saved.")).to_be_visible()
        page.reload()
        expect(page.get_by_label("Note")).to_have_value(MARKUP)
        assert page.evaluate(FITS)

        page.get_by_role("link", name="Progress").click()
        expect(page.get_by_text("2 sessions")).to_be_visible()
        expect(page.locator("#list li")).to_have_count(2)
        assert page.evaluate(FITS)
        page.go_back()
        with page.expect_download() as download:
            page.get_by_role("button", name="Export as EDF").click()
        with pyedflib.EdfReader(str(download.value.path())) as edf:
            assert (download.value.suggested_filename, edf.file_duration) == (f"{folder.name}.edf", 60)

        page.once("dialog", lambda dialog: dialog.dismiss())
        page.get_by_role("button", name="Delete").click()
        running = unit.ask("start", mode="record")["folder"]
        assert folder.exists()
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Delete").click()
        page.get_by_role("link", name="Under way").click()
        expect(page.locator("#recording-run")).to_have_text("Record · under way")
        expect(page.get_by_role("button", name="Delete")).to_be_hidden()
        assert not folder.exists()
        page.get_by_role("button", name="Stop").click()
        expect(page.get_by_role("button", name="Delete")).to_be_visible()
        if not has_network_time:
            assert "2031-07-01_12-0" in running
            expect(page.get_by_text("The date is from a phone's clock.")).to_be_visible()
