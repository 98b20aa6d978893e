"""The report in a real browser."""

import pytest

from appliance.analysis.report import page, recording
from tests.analysis.test_report_responses import oddball
from tests.signals import configure

OVERFLOWING = "tables => tables.filter(t => t.scrollWidth > t.clientWidth).map(t => t.ariaLabel)"


@pytest.mark.parametrize("more_kinds", [(), ("novel", "button")])
def test_no_table_is_wider_than_the_narrowest_phone(browser, tmp_path, monkeypatch, more_kinds):
    monkeypatch.setattr(page, "_address", lambda *_: "data:,")
    oddball(tmp_path, 30, notes=[(at + 0.5, None, text) for at in range(1, 20) for text in more_kinds])
    recording.write_report(tmp_path, tmp_path / "report.html", configure())
    with browser.new_page(viewport={"width": 320, "height": 600}) as shown:
        shown.set_content((tmp_path / "report.html").read_text())
        assert shown.locator("[aria-label=Responses] thead th").count() == 4 + len(more_kinds)
        assert shown.locator(".scroll").evaluate_all(OVERFLOWING) == []
