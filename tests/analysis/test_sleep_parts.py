import json
from datetime import UTC, datetime

import msgspec
import pytest

from appliance.analysis.sleep.parts import Part, break_s, parts_of


def make(root, **continues):
    for name, earlier in continues.items():
        (root / name).mkdir()
        (root / name / "recording.bdf").touch()
        (root / name / "recording.json").write_text(json.dumps({"continues": earlier}))


def names(path):
    return "".join(folder.name for folder in parts_of(path))


@pytest.mark.parametrize("given", "cab")
def test_any_part_gives_the_night_in_order_and_no_other(tmp_path, given):
    make(tmp_path, c=None, a="c", b="a", x=None, y="x")
    assert names(tmp_path / given) == "cab"


def test_a_part_with_no_signal_still_links_its_neighbours(tmp_path):
    make(tmp_path, a=None, b="a", c="b")
    (tmp_path / "b/recording.bdf").unlink()
    assert names(tmp_path / "a") == names(tmp_path / "c") == "ac"


def test_a_missing_part_is_named(tmp_path, caplog):
    make(tmp_path, b="../a", c="b")
    assert names(tmp_path / "c") == "bc"
    assert "../a" in caplog.text


def test_a_loop_and_a_torn_manifest_do_no_harm(tmp_path):
    make(tmp_path, a="b", b="a", c=None, d="c")
    (tmp_path / "c/recording.json").write_text("{")
    assert sorted(names(tmp_path / "a")) == ["a", "b"]
    assert names(tmp_path / "d") == "cd"


def part(sample, monotonic_s, wall_s):
    wall = datetime.fromtimestamp(1.8e9 + wall_s, UTC).isoformat()
    return msgspec.convert(
        {"clock_anchors": [{"sample": sample, "monotonic_s": monotonic_s, "wall": wall}]}, Part
    )


@pytest.mark.parametrize(
    ("monotonic_s", "wall_s", "expected_s"),
    [
        pytest.param(5072, 72, 10, id="restart"),
        pytest.param(5072, 3672, 10, id="restart and a step forwards"),
        pytest.param(5072, -3528, 10, id="restart and a step back"),
        pytest.param(40, 162, 100, id="reboot"),
        pytest.param(40, -900, None, id="reboot and a clock that repeats"),
        pytest.param(40, 1e7, None, id="reboot and a clock set at last"),
    ],
)
def test_the_time_lost_comes_from_a_clock_that_can_tell(monotonic_s, wall_s, expected_s):
    earlier = part(100_000, 5000, 0)  # It went on for a minute more.
    assert break_s(earlier, 106_000, 100, part(200, monotonic_s, wall_s), 100) == expected_s


def test_with_no_clock_the_time_lost_is_unknown():
    assert break_s(Part(), 1000, 100, Part(), 100) is None
