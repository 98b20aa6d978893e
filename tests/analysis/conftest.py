import json
from html.parser import HTMLParser
from unittest.mock import Mock

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from appliance.analysis.report import page, recording
from appliance.cli.main import pineal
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


@pytest.fixture(autouse=True)
def quick_pictures(request, monkeypatch):
    """Builds each picture once, but does not render it. A test marked `rendered` gets coarse real ones."""

    def built(draw, width_in, height_in):
        if width_in == page._WIDE_IN:
            draw(Figure((width_in, height_in)))
        return "data:,"

    if request.node.get_closest_marker("rendered"):
        monkeypatch.setattr(page, "_DPI", 30)
        monkeypatch.setattr(page, "gc", Mock())  # A collection is slow among all the tests' objects.
    else:
        monkeypatch.setattr(page, "_address", built)


def json_in_process(*arguments):
    """Runs a command here, where its pictures are quick."""
    done = CliRunner().invoke(pineal, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.fixture
def report(tmp_path):
    """Gives the figures and the page."""

    def make(path, *settings):
        figures = recording.write_report(path, tmp_path / "out.html", configure(*settings))
        json.dumps(figures, allow_nan=False)
        return figures, Page(tmp_path / "out.html")

    return make
