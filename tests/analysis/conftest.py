import json
from html.parser import HTMLParser

import pytest

from appliance.analysis.report import page, recording
from tests.signals import configure


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.headings, self.text = [], [], [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        if self.lasttag == "h2" and data.strip():
            self.headings.append(data)
        if self.lasttag != "style":
            self.text += data


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Gives the figures and the page. Pictures are coarse, to be quick."""
    monkeypatch.setattr(page, "_DPI", 30)

    def make(path, *settings):
        figures = recording.write_report(path, tmp_path / "out.html", configure(*settings))
        json.dumps(figures, allow_nan=False)
        return figures, Page(tmp_path / "out.html")

    return make
