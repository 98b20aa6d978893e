"""The page in real Chromium: against a scripted unit, and against the demo itself."""

import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import signal

from tests.command import PINEAL, folder_of
from tests.web.rig import IDLE, RUNNING, SINE_HZ, Rig, make_recording, until

MARKUP = '<img src="x" id="injected">'
PHONE = {"width": 360, "height": 740}
# Counts the pixels in the accent's green, which only a signal is drawn in.
# A canvas has no width until it is shown, and reading it then is an error.
GREEN = """canvas => canvas.width && canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    .data.filter((green, at, all) => at % 4 == 1 && green > 200 && all[at - 1] < 150).length"""
FITS = "document.documentElement.scrollWidth <= innerWidth"


def test_a_phone_shows_the_signal_and_all_that_the_unit_reports(page, rig):
    rig.unit.status = RUNNING | {"view": {"seconds_left": 44.8, "artefact": True}}
    page.set_viewport_size(PHONE)
    page.goto(rig.url)
    for text in (
        *("Training", "1:15", "0:45 left", "Oz · contact good", f"peak {SINE_HZ} Hz", "14.1"),
        *("artefact", "82 % · about 9 h", "12.3 GB free"),
    ):
        expect(page.get_by_text(text)).to_be_visible()
    expect(page.locator("#reward")).to_have_text("50 %")
    until(lambda: page.locator("#trace").evaluate(GREEN) > 500)
    assert page.evaluate(FITS)


@pytest.mark.parametrize("rate_hz", [128, 250])
def test_the_spectrum_agrees_with_scipy(page, rig, rate_hz):
    samples = np.random.default_rng(0).normal(300, 10, 2 * rate_hz)
    page.goto(rig.url)
    script = "async (given) => (await import('/static/signal.js')).density(...given)"
    hz, expected = signal.periodogram(samples, rate_hz, "hann")
    found = page.evaluate(script, [samples.tolist(), rate_hz])
    np.testing.assert_allclose(found, expected[(hz >= 1) & (hz <= 45)], rtol=1e-6)


def test_a_run_can_be_started_marked_and_stopped_by_keyboard_alone(page, rig):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    page.goto(rig.url)
    expect(page.get_by_role("button", name="Start")).to_be_visible()
    press(*["Tab"] * 5, "ArrowDown", "Tab", "2", "Enter")
    expect(page.get_by_label("Marker")).to_be_focused()
    expect(page.locator("#answer")).to_be_empty()
    page.keyboard.type("lights on\n")
    expect(page.get_by_text("Marked at 1:15: lights on")).to_be_visible()
    press("Tab", "Tab", "Enter")
    expect(page.get_by_text("Saved as 000007")).to_be_visible()
    assert [request for request in rig.unit.requests if request["command"] in ("start", "mark", "stop")] == [
        {"command": "start", "mode": "feedback", "protocol": "smr", "duration_s": 120},
        {"command": "mark", "text": "lights on"},
        {"command": "stop"},
    ]


def test_a_refused_marker_says_why_and_is_not_lost(page, rig):
    rig.unit.status, rig.unit.refusal = RUNNING, {"error": "Nothing is being recorded."}
    page.goto(rig.url)
    page.get_by_label("Marker").fill("lights on")
    page.get_by_role("button", name="Mark").click()
    expect(page.get_by_text("Nothing is being recorded.")).to_be_visible()
    expect(page.get_by_label("Marker")).to_have_value("lights on")


def test_an_earlier_problem_shows_until_it_is_cleared(page, rig):
    text = "Earlier: the card was full."
    rig.unit.status = IDLE | {"problems": {"card": text}, "past_problems": [{"kind": "card"}]}
    page.goto(rig.trusted_url)
    expect(page.get_by_text(text)).to_be_visible()
    button = page.get_by_role("button", name="Clear earlier problems")
    button.click()
    expect(page.get_by_text(text)).to_be_hidden()
    expect(button).to_be_hidden()
    assert rig.unit.asked("dismiss") == [{"command": "dismiss"}]


def test_a_refusal_to_power_off_is_in_view(page, rig):
    page.set_viewport_size({"width": 360, "height": 400})
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(f"{rig.url}#unit")
    expect(page.get_by_text("This is a run by hand.")).to_be_visible()
    page.get_by_role("button", name="Power off").click()
    expect(page.get_by_text("This browser has not been let in")).to_be_in_viewport(ratio=1)


def test_it_says_how_to_keep_the_eyes_and_offers_a_new_baseline(page, rig):
    rig.unit.status = RUNNING | {"view": {"eyes": "closed", "takes_baseline": True}}
    page.goto(rig.url)
    expect(page.get_by_text("Keep your eyes closed.")).to_be_visible()
    page.get_by_role("button", name="New baseline").click()
    assert until(lambda: rig.unit.asked("baseline")) == [{"command": "baseline"}]


def test_nothing_moves_during_a_run_and_stop_stays_in_reach(page, rig):
    rule = {"kind": "reward", "measure": "ratio", "band_hz": [4, 8], "over_hz": [13, 21], "direction": "down"}

    def show(phase, contact, threshold, **view):
        sites = [RUNNING["sites"][0] | {"name": f"Ch{number}", "contact": contact} for number in range(8)]
        rules = [rule | {"value": 2, "threshold": threshold}]
        view = {
            "block": None,
            "takes_pause": True,
            "takes_baseline": True,
            "rules": rules,
            "score_s": 0,
        } | view
        rig.unit.status = RUNNING | {"phase": phase, "sites": sites, "view": view, "participant": "A" * 80}
        expect(page.locator("#phase")).to_have_text(phase.capitalize())
        return [page.locator(f"#{name}").bounding_box() for name in ("signal", "baseline", "marker", "stop")]

    page.set_viewport_size(PHONE)
    page.goto(rig.url)
    places = show("baseline", "good", None, eyes="closed", seconds_left=20)
    busy = {"block": 1000, "blocks": 1000, "score_s": 86400, "block_reward_rate": 1, "artefact": True}
    assert show("training", "missing", 123.456, **busy) == places
    assert show("closing baseline", "off", 2, eyes="closed", seconds_left=86400) == places
    assert show("paused", "poor", 2) == places
    assert page.evaluate(FITS)
    for place in ("#", "#recordings", "#unit"):
        page.goto(rig.url + place)
        expect(page.get_by_role("button", name="Stop")).to_be_in_viewport(ratio=1)


def test_the_full_screen_view_follows_the_reward_and_closes_with_the_run(page, rig):
    rig.unit.status = RUNNING | {"view": {"block": 1}, "reward": 0}
    page.goto(rig.url)
    page.get_by_role("button", name="Full screen").click()
    least = page.locator("#disc").bounding_box()["width"]
    rig.unit.status |= {"reward": 1}
    until(lambda: page.locator("#disc").bounding_box()["width"] > 2 * least)
    page.get_by_role("dialog").get_by_role("button", name="Stop").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    until(lambda: rig.unit.asked("stop"))


def test_it_says_which_part_is_down_and_comes_back_by_itself(page, rig):
    rig.unit.status = RUNNING
    page.goto(rig.url)
    for step, title in (
        (rig.unit.switch_off, "The service is down"),
        (rig.unit.switch_on, "Training"),
        (rig.stop_server, "No connection"),
        (rig.start_server, "Training"),
    ):
        step()
        expect(page.locator("#phase")).to_have_text(title)
        assert page.get_by_text("may still be starting").count() == (title == "The service is down")
        until(lambda live=title == "Training": (page.locator("#trace").evaluate(GREEN) > 0) == live)


def test_names_and_messages_stay_text(page, rig):
    site = RUNNING["sites"][0] | {"name": MARKUP}
    rig.unit.status = RUNNING | {"sites": [site], "problems": {"run": MARKUP}, "protocol": MARKUP}
    (make_recording(rig.out, MARKUP, error=MARKUP) / MARKUP).touch()
    page.goto(rig.url)
    page.get_by_label("Marker").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_text(MARKUP)).to_have_count(4)
    page.get_by_role("link", name="Recordings").click()
    page.get_by_role("link", name="14 Mar 2026").click()
    expect(page.locator("#recording").get_by_text(MARKUP)).to_have_count(3)
    assert page.locator("#injected").count() == 0


def test_the_token_in_the_address_lets_a_browser_in(page, own_sockets, tmp_path):
    with Rig(own_sockets, tmp_path, "sixteen-letters-or-more") as locked:
        assert page.goto(locked.url).status == 401
        page.goto(f"{locked.url}?token=sixteen-letters-or-more")
        page.get_by_role("button", name="Start").click()
        expect(page.locator("#phase")).to_have_text("Training")
        assert page.url == locked.url


def test_the_demo_prints_a_page_that_marks_and_stops_it_and_its_recording_can_be_read(page, rig):
    command = [*PINEAL, "demo", "--audio=none", "--duration=300", f"--out={rig.out}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        try:
            page.goto(next(line.split()[-1] for line in demo.stderr if "http://" in line))
            expect(page.get_by_text("Oz · contact good")).to_be_visible()
            until(lambda: page.locator("#trace").evaluate(GREEN) > 1500)
            expect(page.get_by_role("button", name="Start")).to_be_hidden()
            page.get_by_label("Marker").fill("灯 from the page")
            page.keyboard.press("Enter")
            expect(page.get_by_text("Marked at")).to_be_visible()
            # By then there is enough signal for the report to draw.
            expect(page.get_by_role("heading", name="Training")).to_be_visible()
            page.get_by_role("button", name="Stop").click()
            output, errors = demo.communicate(timeout=60)
        finally:
            demo.kill()
    assert (demo.returncode, "Traceback" in errors) == (0, False)

    page.goto(f"{rig.url}#recordings")
    page.get_by_role("link", name="Feedback · alpha").click()
    until(lambda: page.locator("#overview").evaluate(GREEN))
    with page.expect_download() as download:
        page.get_by_role("link", name="recording.bdf").click()
    content = download.value.path().read_bytes()
    assert content == (folder_of(output) / "recording.bdf").read_bytes()
    assert "灯 from the page".encode() in content
    page.get_by_role("button", name="Full report").click()
    page.wait_for_url("**/reports/*", timeout=300_000)  # Every other process comes before a report.
    assert page.evaluate(
        "document.images.length && [...document.images].every((image) => image.naturalWidth)"
    )


def test_an_oddball_run_shows_its_live_averages(page, rig):
    times_s = np.linspace(-0.1, 0.8, 100)
    averages = {MARKUP: {"count": 12, "uv": (8 * np.sin(20 * times_s)).tolist()}}
    rig.unit.status = RUNNING | {
        "mode": "oddball",
        "sound": None,
        "is_silent": False,
        "view": {"times_s": times_s.tolist(), "averages": averages},
    }
    page.goto(rig.trusted_url)
    expect(page.locator("#changes").get_by_label("Volume")).to_be_visible()
    expect(page.get_by_text(f"{MARKUP} × 12")).to_be_visible()
    until(lambda: page.locator("#evoked").evaluate(GREEN) > 300)


def test_a_night_shows_its_stage_and_its_hypnogram(page, rig):
    page.set_viewport_size(PHONE)
    page.goto(rig.url)
    for stage, hypnogram, text in (
        (None, "", "After 30 s"),
        ("?", "?", "No usable signal"),
        ("N1", "?W" + "1" * 60, "N1 · 62 % sure"),
    ):
        view = {"stage": stage, "confidence": 0.62, "hypnogram": hypnogram}
        rig.unit.status = RUNNING | {"mode": "sleep", "view": view}
        expect(page.locator("#stage")).to_have_text(text)
        assert (page.locator("#stages").evaluate(GREEN) > 1000) == (stage == "N1")
    assert page.evaluate(FITS)
    rig.unit.status = RUNNING
    expect(page.locator("#stages-card")).to_be_hidden()


def test_a_marker_with_one_epoch_does_not_set_the_averages_scale(page, rig):
    times_s = np.linspace(-0.1, 0.8, 100)
    page.add_init_script("""const fillText = CanvasRenderingContext2D.prototype.fillText;
        CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
          if (text.startsWith?.("±")) this.canvas.dataset.range = text;
          fillText.call(this, text, ...place);
        }""")
    page.goto(rig.url)
    for counts, shown in (((40, 1), "±10 µV"), ((40, 5), "±70 µV"), ((3, 1), "±10 µV"), ((1, 1), "±70 µV")):
        averages = {
            text: {"count": count, "uv": (size_uv * np.sin(20 * times_s)).tolist()}
            for text, count, size_uv in zip(("standard", "coughed"), counts, (8, 68), strict=True)
        }
        view = {"times_s": times_s.tolist(), "averages": averages}
        rig.unit.status = RUNNING | {"mode": "oddball", "view": view}
        expect(page.locator("#evoked")).to_have_attribute("data-range", shown)
