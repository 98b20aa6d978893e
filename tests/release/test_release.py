"""What each release stored and offered still opens and works, with the same values."""

import json
from pathlib import Path

import pytest

from tests.release.compare import differences, shape
from tests.release.names import broken_names, takes_same_calls
from tests.release.readings import read

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "values", sorted(HERE.glob("v*/values/*.json")), ids=lambda path: f"{path.parents[1].name}-{path.stem}"
)
def test_a_reading_gives_what_the_release_gave(values):
    found = list(differences(json.loads(values.read_text()), read(values.parents[1], values.stem)))
    assert not found, "\n".join(found)


@pytest.mark.parametrize("names", sorted(HERE.glob("v*/names.json")), ids=lambda path: path.parent.name)
def test_public_names_take_the_calls_that_they_took(names):
    found = list(broken_names(json.loads(names.read_text())))
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("released", "now", "allowed"),
    [
        ({"a": [{"b": 1}]}, {"a": [{"b": 1.0000001, "c": 2}], "d": 3}, True),
        ({"a": [{"b": 1}]}, {"a": [{"b": 1.001}]}, False),
        ({"a": None}, {}, False),
        ({"a": None}, {"a": 0}, False),
        ([1], [1, 2], False),
        (1, True, False),
        (shape({"a": [1], "b": None, "c": []}), shape({"a": [2.5, 3], "b": "text", "c": [1]}), True),
        (shape({"a": [1]}), shape({"a": []}), False),
        (shape({"a": 1}), shape({"a": "1"}), False),
        (shape({"a": 1}), shape({"a": None}), False),
        (shape({"a": 1}, keep=["a"]), shape({"a": 2}, keep=["a"]), False),
    ],
)
def test_only_additions_are_allowed(released, now, allowed):
    assert (not list(differences(released, now))) == allowed


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        ("a b=1 d=3 * c=2 e=4", True),
        ("a=0 b=1 c=2", True),
        ("z b=1 * c=2", False),
        ("a d=3 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=5 * c=2", False),
        ("a b * c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_a_signature_may_only_take_more_calls(new, allowed):
    assert takes_same_calls(["a", "b=1", "*", "c=2"], new.split()) == allowed
