"""The type of recording.json."""

import copy
import json
import math

import msgspec
import pytest

from appliance.storage import manifest
from appliance.storage.manifest_schema import MAX_PROBLEMS, Manifest, StoredProblem
from tests.command import folder_of, pineal
from tests.storage.recorded import begin, described

ODD = [None, True, -1, 1.5, math.nan, math.inf, 10**400, "x", "\udcff", [], [None], {}, {"\udcff": 1}]


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    """A real run's manifest, with what only a live run or the service would add."""
    out = tmp_path_factory.mktemp("runs")
    run = pineal("run", "--fast", "--duration", 30, "--audio", "none", "--out", out)
    return manifest.read(folder_of(run.stdout)) | {
        "clock_anchors": [{"sample": 5, "monotonic_s": 1.5, "wall": "2026-03-14T12:05:00+00:00"}],
        "problems": [{"kind": "card", "text": "The card is full.", "start_s": 1.0, "end_s": 2.0}],
        "first_sample": 7,
    }


def paths(value, path=()):
    """The path of every value, with the value."""
    yield path, value
    if isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from paths(item, (*path, key))


def leaves(typed):
    found = paths(msgspec.to_builtins(typed))
    return {path: value for path, value in found if not isinstance(value, dict | list | tuple)}


def test_a_real_runs_manifest_fits_the_type(content):
    odd_keys = []
    typed = manifest.typed(content, odd_keys.append)
    assert odd_keys == []
    assert (typed.state, typed.duration_s, typed.first_sample) == ("complete", 30, 7)
    assert typed.feedback.main_rule.threshold == content["feedback"]["rules"][0]["threshold"]


def test_any_odd_value_costs_only_its_own_key_or_its_list(content):
    whole = leaves(manifest.typed(content))
    held = {path[:length] for path in whole for length in range(1, len(path) + 1)}
    for path in (path for path, _ in paths(content) if path in held and path[:2] != ("config", "clean")):
        reach = next((path[:n] for n, key in enumerate(path) if isinstance(key, int)), path)
        for odd in ODD:
            inner = changed = copy.deepcopy(content)
            for key in path[:-1]:
                inner = inner[key]
            inner[path[-1]] = odd
            found = leaves(manifest.typed(changed))
            assert found.items() >= {(at, value) for at, value in whole.items() if at[: len(reach)] != reach}
            assert all(math.isfinite(value) for value in found.values() if isinstance(value, float))


def test_problems_are_stored_as_plain_objects_and_read_up_to_their_limit(tmp_path):
    problems = [StoredProblem("card", "The card is full.", float(second)) for second in range(150)]
    recording = begin(tmp_path, details={"problems": problems})
    recording.close()
    stored = described(recording.folder)["problems"][1]
    assert stored == {"kind": "card", "text": "The card is full.", "start_s": 1, "end_s": None}
    assert manifest.load(recording.folder).problems == tuple(problems[:MAX_PROBLEMS])


def test_read_gives_plain_json_of_any_shape_and_load_only_an_object(tmp_path):
    (tmp_path / "recording.json").write_text(json.dumps([1]))
    assert manifest.read(tmp_path) == [1]
    with pytest.raises(ValueError, match="no JSON object"):
        manifest.load(tmp_path)
    assert manifest.load_or_empty(tmp_path) == manifest.load_or_empty(tmp_path / "missing") == Manifest()
