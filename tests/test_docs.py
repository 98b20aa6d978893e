"""The manual's links lead somewhere, and its commands exist."""

import re
import shlex
from pathlib import Path

import click
import pytest

from appliance.cli.main import pineal

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def links(page):
    for target in re.findall(r"\]\(([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        if "://" not in target:
            file, _, anchor = target.partition("#")
            yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(page):
    text = page.read_text()
    for block in BLOCK.findall(text):
        yield from re.findall(r"^ *(?:sudo )?pineal (.*)", block.replace("\\\n", " "), re.MULTILINE)
    yield from re.findall(r"`(?:sudo )?pineal ([^`]*)`", BLOCK.sub("", text))


def unknown_words(line):
    words = [word.strip("[]") for word in shlex.split(line, comments=True)]
    command = pineal
    while isinstance(command, click.Group) and words and re.fullmatch("[a-z][a-z-]*", words[0]):
        if not (command := command.commands.get(name := words.pop(0))):
            return [name]
    known = {"--help"} | {name for each in command.params for name in (*each.opts, *each.secondary_opts)}
    return [word for word in words if re.match("--?[a-z]", word) and word.partition("=")[0] not in known]


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    broken = [(file, at) for file, at in links(page) if not file.exists() or (at and at not in anchors(file))]
    assert broken == []


def test_the_readme_leads_to_every_page():
    near = {file for file, _ in links(PAGES[0]) if file.suffix == ".md"}
    assert set(PAGES[1:]) - near - {file for page in near for file, _ in links(page)} == set()


@each_page
def test_commands_and_their_options_exist(page):
    assert {line: words for line in commands(page) if (words := unknown_words(line))} == {}


@pytest.mark.parametrize(
    ("line", "unknown"),
    [("run --fast --slow=1", ["--slow=1"]), ("measure joy", ["joy"]), ("status -h2", ["-h2"])],
)
def test_a_wrong_command_is_noticed(line, unknown):
    assert unknown_words(line) == unknown
