"""An idle unit shows its signal, and keeps nothing."""

from appliance.runtime.control.requests import Live, Preview
from appliance.runtime.supervisor import preview
from tests.runtime.box import START, _Converter


def contact(box):
    return [site["contact"] for site in box.status().get("sites", [])]


def previewing(unit):
    box = unit().switch_on()
    box.ask(Preview())
    box.until(lambda: contact(box) == ["good"])
    return box


def test_it_shows_signal_and_contact_while_the_unit_stays_idle(unit):
    box = previewing(unit)
    reply = box.ask(Live())
    assert (reply["state"], reply["recording"], "folder" in reply) == ("idle", False, False)
    assert any(reply["trace"]["eeg"][0])
    box.signal = "flat"
    box.until(lambda: contact(box) == ["off"])
    assert (box.cues, box.light()) == ([], "idle")
    assert [path for path in box.root.rglob("*") if path.is_file()] == []


def test_it_ends_when_nobody_asks_any_more(unit, monkeypatch):
    box = previewing(unit)
    monkeypatch.setattr(preview, "LEASE_S", 0.05)
    box.ask(Preview())
    box.until(lambda: "preview" not in box.status())
    assert contact(box) == []


def test_a_run_gets_the_source_only_once_the_preview_has_let_go(unit, monkeypatch):
    events, blocks = [], _Converter.blocks

    def noted(self):
        events.append("open")
        try:
            yield from blocks(self)
        finally:
            events.append("close")

    monkeypatch.setattr(_Converter, "blocks", noted)
    box = previewing(unit)
    box.press(START)
    box.sampling()
    box.ask(Preview())
    assert (events, "preview" in box.status()) == (["open", "close", "open"], False)


def test_a_fault_is_told_and_tried_again(unit, monkeypatch):
    monkeypatch.setattr(preview, "RETRY_S", 0.01)
    monkeypatch.setattr(preview, "LEASE_S", 600)
    box = previewing(unit)
    box.signal = "dead"
    box.until(lambda: box.status()["preview"] == {"problem": "The wire fell off."} and not contact(box))
    box.signal = None
    box.until(lambda: contact(box) == ["good"] and not box.status()["preview"]["problem"])


def test_one_that_hangs_is_left_to_the_watchdog(unit, monkeypatch):
    monkeypatch.setattr(preview, "_HUNG_S", 0.05)
    box = previewing(unit)
    box.signal = "hung"
    assert box.light() == "idle"
    box.press(START)
    box.until(lambda: box.supervisor.is_hung)


def test_a_base_has_none(base):
    assert "preview" not in base().switch_on().ask(Preview())
