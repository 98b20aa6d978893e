"""A new user's whole way, in real Chromium at a phone's size, against the real service."""

import json
from pathlib import Path

import pyedflib
from playwright.sync_api import expect

from tests.signals import read_bdf
from tests.system.served import MARKER, served
from tests.web.rig import until

ADA, BEN = "Ada", '<img src="x" id="injected">'
FITS = "document.documentElement.scrollWidth <= innerWidth && !document.getElementById('injected')"
STEADY = ("run.source=simulated", "simulation.artefacts=false", "simulation.eyes_open_s=1e6")


def test_pairing_fitting_three_trainings_by_two_people_progress_export_and_deletion(page, tmp_path):
    form, changes = page.locator("#start-form"), page.locator("#changes")

    def tap(name, role="button"):
        assert page.evaluate(FITS)
        page.get_by_role(role, name=name, exact=True).click()

    def choose(person, *, is_new=False):
        tap("Live", "link")
        form.get_by_label("Person").select_option(label="New…" if is_new else person)
        if is_new:
            form.get_by_label("Name or code").fill(person)

    def start():
        tap("Start")
        expect(page.locator("#phase")).to_have_text("Training")
        return Path(unit.ask("status")["folder"])

    def expect_summary(person, text):
        expect(page.locator("#recording-title")).to_have_text(person)
        expect(page.locator("#summary")).to_contain_text(text)

    page.set_viewport_size({"width": 360, "height": 740})
    page.on("dialog", lambda dialog: dialog.accept())
    with served(tmp_path, *STEADY, "feedback.baseline=7") as unit:
        page.goto(unit.url)
        tap("Ask to be let in")
        expect(page.get_by_text("Press the Marker button now")).to_be_visible()
        unit.press(MARKER)

        expect(page.get_by_text("Oz · contact good")).to_be_visible()
        expect(page.get_by_text("Nothing is recorded yet")).to_be_visible()
        assert not list(tmp_path.glob("recordings/*/"))

        choose(ADA, is_new=True)
        form.get_by_role("combobox", name="Sound", exact=True).select_option("chimes")
        form.get_by_label("Volume").fill("0.3")
        form.get_by_label("Minutes").fill("0.7")
        first = start()
        expect_summary(ADA, "against the baseline")

        choose(BEN, is_new=True)
        form.get_by_label("Protocol").select_option("smr")
        bens = start()
        changes.get_by_label("Volume").fill("0.5")
        until(lambda: unit.ask("status")["volume"] == 0.5)
        tap("Pause")
        tap("Resume")
        tap("Stop")
        expect_summary(BEN, "There is no result")
        assert {"set volume=0.5", "paused"} <= {text for _, _, text in read_bdf(bens)[1]}

        choose(ADA)
        third = start()
        expect_summary(ADA, "against the baseline")
        config = json.loads((third / "recording.json").read_text())["config"]
        remembered = [config["feedback"]["protocol"], config["feedback"]["sound"], config["audio"]["volume"]]
        assert remembered == ["alpha", "chimes", 0.3]

        tap("Progress", "link")
        expect(page.get_by_text("2 sessions")).to_be_visible()
        page.go_back()
        with page.expect_download() as download:
            tap("Export as EDF")
        with pyedflib.EdfReader(str(download.value.path())) as edf:
            assert edf.file_duration == 42

        tap("Delete")
        until(lambda: not third.exists())
        expect(page.locator("#list")).to_be_visible()
        expect(page.locator("#list li")).to_have_count(2)
        assert sorted(tmp_path.glob("recordings/*/")) == [first, bens]
