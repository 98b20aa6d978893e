"""Getting in, in real Chromium at a phone's size."""

from playwright.sync_api import expect

from tests.system.served import MARKER, served
from tests.web.rig import RUNNING, TOKEN, Rig

MARKUP = '<img src="x" id="injected">'
PHONE = {"width": 360, "height": 740}
FITS = "document.documentElement.scrollWidth <= innerWidth"


def test_a_phone_is_let_in_by_the_button_and_shut_out_by_another(browser, page, tmp_path):
    page.set_viewport_size(PHONE)
    with served(tmp_path) as unit, browser.new_context(viewport=PHONE) as other:
        assert page.goto(unit.url).status == 401
        page.get_by_label("A name for this phone").fill(MARKUP)
        assert page.evaluate(FITS)
        page.get_by_role("button", name="Ask to be let in").click()
        expect(page.get_by_text("Press the Marker button now")).to_be_visible()
        unit.press(MARKER)
        expect(page.get_by_role("button", name="Start", exact=True)).to_be_visible()
        assert unit.ask("status")["state"] == "idle"

        owner = other.new_page()
        owner.on("dialog", lambda dialog: dialog.accept())
        owner.goto(unit.token_url)
        owner.goto(f"{unit.url}phones")
        expect(owner.get_by_role("listitem")).to_contain_text([MARKUP, "This phone"])
        assert (owner.locator("#injected").count(), owner.evaluate(FITS)) == (0, True)
        owner.get_by_role("button", name=f"Kiosk only: {MARKUP}").click()
        expect(owner.get_by_text(f"{MARKUP} can now only watch the kiosk.")).to_be_visible()
        assert page.request.get(f"{unit.url}api/recordings").status == 403
        page.wait_for_url(f"{unit.url}kiosk")
        owner.get_by_role("button", name=f"Shut out: {MARKUP}").click()
        expect(owner.get_by_role("listitem")).to_have_count(1)
        expect(page.get_by_role("button", name="Ask to be let in")).to_be_visible()
        assert page.request.get(f"{unit.url}api/recordings").status == 401


def test_a_tablet_is_told_why_it_was_refused_and_then_sees_only_the_kiosk(page, own_sockets, tmp_path):
    with Rig(own_sockets, tmp_path, TOKEN) as rig:
        rig.unit.status = RUNNING | {"mode": "kiosk", "phase": "eyes closed"}
        rig.unit.pairing = {"pairing": "refused", "reason": "Two phones asked at once."}
        page.goto(f"{rig.url}kiosk")
        expect(page.get_by_label("It will only show the kiosk")).to_be_checked()
        page.get_by_role("button", name="Ask to be let in").click()
        expect(page.get_by_text("Two phones asked at once.")).to_be_visible()
        rig.unit.pairing = {"pairing": "wait", "seconds_left": 6.5}
        page.get_by_role("button", name="Ask to be let in").click()
        expect(page.get_by_text("7 s")).to_be_visible()
        rig.unit.pairing = {"pairing": "let in"}
        expect(page.get_by_text("Now close your eyes")).to_be_visible()
        page.goto(rig.url)
        assert page.url == f"{rig.url}kiosk"


def test_the_token_can_be_typed(page, own_sockets, tmp_path):
    with Rig(own_sockets, tmp_path, TOKEN) as rig:
        page.goto(rig.url)
        page.get_by_label("token").fill("not the token")
        page.keyboard.press("Enter")
        expect(page.get_by_text("That is not this unit's token.")).to_be_visible()
        page.get_by_label("token").fill(f" {TOKEN} ")
        page.keyboard.press("Enter")
        page.wait_for_url(rig.url)
        assert page.request.get(f"{rig.url}api/access").json() == {"trusted": True}
