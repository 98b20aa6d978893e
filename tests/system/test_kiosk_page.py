"""The visitor's screen in real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.web.rig import IDLE, RUNNING, make_recording

SIZES = {"screen": (1920, 1080), "tablet": (1024, 768), "upright": (768, 1024), "phone": (360, 740)}
MARKUP = "<img src=x id=injected> $& &amp;"
GERMAN = """language = "de"
[steps]
fitting = "Stirnbandanpassung"
eyes_closed = "Augen geschlossen"
[waiting]
title = "Hören Sie Ihre Gehirnstromschwankungen"
about = "%s"
[grew]
advice = "Sie waren {times}-mal so hoch."
""" % ("Der Alpharhythmus besteht aus winzigen Spannungsschwankungen. " * 6)
# Gives the words that are broken over two lines, off the screen, or outside their part of it.
MISPLACED = """() => {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), found = [];
  while (walker.nextNode()) for (const word of walker.currentNode.data.matchAll(/\\p{L}+/gu)) {
    const range = new Range();
    range.setStart(walker.currentNode, word.index);
    range.setEnd(walker.currentNode, word.index + word[0].length);
    const [box, more] = range.getClientRects();
    const part = walker.currentNode.parentElement.closest("body > *").getBoundingClientRect();
    const isOut = box && (box.left < 0 || box.right > innerWidth || box.bottom > innerHeight
      || box.top + box.height / 4 < part.top || box.bottom - box.height / 4 > part.bottom);
    if (more || isOut) found.push(word[0]);
  }
  return found;
}"""


def play(rig, phase, closed_uv=None, **view):
    result = closed_uv and {"alpha_open_uv": 6.0, "alpha_closed_uv": closed_uv}
    usual = {"seconds_left": 9.5, "progress": 0.5, "visitors": 3, "visitors_in_all": 1203, "result": result}
    rig.unit.status = RUNNING | {"mode": "kiosk", "phase": phase, "view": usual | view}


def translate(rig, text):
    rig.unit.words = str(rig.out / "words.toml")
    (rig.out / "words.toml").write_text(text)


def test_it_guides_a_visitor_and_then_forgets_the_result(page, rig):
    page.goto(f"{rig.url}kiosk")
    for phase, closed_uv, view, words in (
        ("waiting", None, {}, "Alpha is a rhythm of the resting brain"),
        ("fitting", None, {}, "Settle the headband"),
        ("eyes open", None, {}, "Keep your eyes open"),
        ("eyes closed", None, {}, "Now close your eyes"),
        ("result", 15.0, {}, "2.5 times as high"),
        ("result", 6.6, {}, "changed little"),
        ("result", 4.0, {}, "were lower this time"),
        ("waiting", None, {"still_on": True}, "take the headband off for a few seconds"),
        ("waiting", None, {}, "Put on the headband"),
    ):
        play(rig, phase, closed_uv, **view)
        expect(page.get_by_text(words)).to_be_in_viewport(ratio=1)
        assert page.get_by_text("6.0 µV").is_visible() == bool(closed_uv)
        if closed_uv:
            open_px, closed_px = (bar.bounding_box()["width"] for bar in page.locator("dd i").all())
            assert closed_px / open_px == pytest.approx(closed_uv / 6, rel=0.01)
    expect(page.locator("#visitors")).to_have_text("1,203 visitors so far")
    assert page.locator("a, button, input, select").count() == 0
    rig.unit.status = IDLE
    expect(page.get_by_text("Back in a moment")).to_be_visible()


def test_long_words_and_long_texts_have_room_on_every_screen(page, rig):
    translate(rig, GERMAN)
    for name, (width, height) in SIZES.items():
        page.set_viewport_size({"width": width, "height": height})
        page.goto(f"{rig.url}kiosk")
        for phase, closed_uv, words in (("waiting", None, "Hören Sie"), ("result", 4.0, "were lower")):
            play(rig, phase, closed_uv)
            expect(page.get_by_text(words)).to_be_visible()
            assert page.evaluate(MISPLACED) == [], (name, phase)


def test_a_partial_translation_has_its_own_numbers_and_english_for_the_rest(page, rig):
    translate(rig, GERMAN)
    play(rig, "result", 15.0)
    page.goto(f"{rig.url}kiosk")
    expect(page.locator("#advice[lang=de]")).to_have_text("Sie waren 2,5-mal so hoch.")
    expect(page.locator("#title[lang=en]")).to_have_text("Your alpha waves grew")
    expect(page.locator("dd")).to_have_text(["6,0 µV", "15,0 µV"])
    expect(page.locator("#visitors")).to_have_text("1.203 visitors so far")
    rig.unit.switch_off()
    page.reload()
    expect(page.get_by_text("Back in a moment")).to_be_visible()
    expect(page.get_by_text("Stirnbandanpassung")).to_be_visible()


def test_arabic_runs_from_the_right_with_its_own_digits_and_plurals(page, rig):
    forms = '{ two = "زائران", few = "{count} زوار", other = "{count} زائر" }'
    translate(rig, f'language = "ar-EG"\n[page]\nvisitors = {forms}')
    page.goto(f"{rig.url}kiosk")
    for count, words in ((2, "زائران"), (3, "٣ زوار"), (34, "٣٤ زائر")):
        play(rig, "result", 15.0, visitors_in_all=count)
        expect(page.locator("#visitors")).to_have_text(words)
    short, long = (bar.bounding_box() for bar in page.locator("dd i").all())
    assert short["x"] + short["width"] == pytest.approx(long["x"] + long["width"], abs=1)
    expect(page.locator("#title")).to_have_css("direction", "ltr")  # It is still in English.


def test_new_words_come_with_no_reload_and_stay_text(page, rig):
    play(rig, "result", 15.0)
    page.clock.install()
    page.goto(f"{rig.url}kiosk")
    expect(page.get_by_text("Your alpha waves grew")).to_be_visible()
    translate(rig, f'language = "en"\nsteps.result = "{MARKUP}"\ngrew.advice = "{MARKUP} {{times}}"')
    page.clock.fast_forward(5000)
    expect(page.locator("#advice")).to_have_text(f"{MARKUP} 2.5")
    expect(page.locator("#steps li").last).to_have_text(MARKUP)
    assert page.locator("#injected").count() == 0


def test_the_staffs_page_counts_visitors_too(page, rig):
    folder = make_recording(rig.out, kiosk={"visitors": 41, "finished": 37})
    play(rig, "waiting")
    page.goto(rig.url)
    expect(page.get_by_text("Kiosk · visitors so far: 1203")).to_be_visible()
    page.goto(f"{rig.url}#recordings/{folder.name}")
    expect(page.get_by_text("41, of whom 37 finished")).to_be_visible()
