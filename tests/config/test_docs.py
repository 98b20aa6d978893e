"""docs/config.md against the schema."""

import re
import tomllib
from pathlib import Path

import msgspec

from appliance.config.load import load_config

PAGE = Path(__file__).parents[2] / "docs/config.md"
ROWS = re.findall(r"^\| `(.+?)` \| (.+?) \| (.*) \|$", PAGE.read_text(), re.MULTILINE)


def schema_defaults():
    sections = msgspec.json.decode(msgspec.json.encode(load_config()))
    top = {"format": sections.pop("format")}
    return top | {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()}


def stated(cell):
    return None if cell == "not set" else tomllib.loads(f"value = {cell.strip('`')}")["value"]


def test_the_page_lists_each_key_once_and_no_other():
    assert sorted(key for key, _, _ in ROWS) == sorted(schema_defaults())


def test_the_page_gives_each_keys_default():
    def typed(values):  # To Python, true is 1.
        return {key: (value, isinstance(value, bool)) for key, value in values.items()}

    assert typed({key: stated(default) for key, default, _ in ROWS}) == typed(schema_defaults())


def test_each_key_has_a_sentence():
    assert [key for key, _, meaning in ROWS if not re.fullmatch(r"[A-Z].+\.", meaning)] == []
