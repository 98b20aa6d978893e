import json
from datetime import UTC, datetime

import numpy as np
import pytest

from appliance.analysis.sleep import cuts
from appliance.analysis.sleep.breaks import time_lost
from appliance.analysis.sleep.parts import is_night, parts_of
from appliance.config.modes import MODES
from appliance.storage import manifest
from tests.storage.recorded import RATE, begin

H = 3600
UNSET = -1.8e9 + 9 * H  # A clock that began in 1970.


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


def test_a_part_with_no_signal_still_links_its_neighbours(tmp_path, caplog):
    make(tmp_path, a=None, b="a", c="b")
    (tmp_path / "b/recording.bdf").unlink()
    assert names(tmp_path / "a") == names(tmp_path / "c") == "ac"
    assert "leaves out b. No signal was kept." in caplog.text


def test_a_missing_part_is_named(tmp_path, caplog):
    make(tmp_path, b="../a", c="b")
    assert names(tmp_path / "c") == "bc"
    assert "../a" in caplog.text


def test_a_loop_and_a_torn_manifest_do_no_harm(tmp_path):
    make(tmp_path, a="b", b="a", c=None, d="c")
    (tmp_path / "c/recording.json").write_text("{")
    assert sorted(names(tmp_path / "a")) == ["a", "b"]
    assert names(tmp_path / "d") == "cd"


def part(monotonic_s, wall_s, length_s, boot=None, synchronised=None, step_s=0):
    """A manifest that starts at these readings. Its wall clock steps by `step_s` while it runs."""
    anchors = [
        {
            "sample": round(100 * after_s),
            "monotonic_s": monotonic_s + after_s,
            "wall": datetime.fromtimestamp(1.8e9 + wall_s + after_s + stepped_s, UTC).isoformat(),
        }
        for after_s, stepped_s in ((2, 0), (length_s - 30, step_s))
    ]
    released = {"rate_hz": 100, "samples": round(100 * length_s), "clock_anchors": anchors}
    return released | ({"boot_id": boot, "clock_synchronised": synchronised} if boot else {})


def lost(earlier, later):
    return time_lost(manifest.typed(earlier), manifest.typed(later))


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        pytest.param(part(5010, 10, H), (10, True), id="restart"),
        pytest.param(part(5010, 10, H, step_s=20 * H), (10, True), id="restart and a step later on"),
        pytest.param(part(5010, 3610, H), (10, False), id="restart and a step forwards"),
        pytest.param(part(5010, -3590, H), (10, False), id="restart and a step back"),
        pytest.param(part(40, 100, H), (100, False), id="reboot"),
        pytest.param(part(40, -900, H, step_s=1000), (100, False), id="reboot and a clock set later"),
        pytest.param(part(40, -900, H), (None, False), id="reboot and a clock that repeats"),
        pytest.param(part(40, 1e7, H), (1e7, False), id="reboot and months off"),
    ],
)
def test_a_released_recordings_time_lost_comes_from_a_clock_that_can_tell(later, expected):
    assert lost(part(1400, -H, H), later) == expected


@pytest.mark.parametrize(
    ("was_synchronised", "later", "expected"),
    [
        pytest.param(False, part(5010, 9 * H, H, "one", True), (10, True), id="restart and a step"),
        pytest.param(True, part(5010, 100, H, "two", True), (100, True), id="reboot and a longer uptime"),
        pytest.param(True, part(40, 20, H, "two", True, 80), (100, True), id="reboot and a clock set later"),
        pytest.param(True, part(40, 1e7, H, "two", True), (1e7, True), id="months off"),
        pytest.param(True, part(40, 20, H, "two", False), (20, False), id="reboot and no network"),
        pytest.param(False, part(40, 20, H, "two", True, 3 * H), (None, False), id="a clock that caught up"),
    ],
)
def test_the_monotonic_clock_counts_only_within_a_boot(was_synchronised, later, expected):
    assert lost(part(1400, -H, H, "one", was_synchronised), later) == expected


def test_with_no_clock_the_time_lost_is_unknown():
    assert lost({"rate_hz": 100, "samples": 1000}, {"rate_hz": 100}) == (None, False)


def test_a_phones_date_is_not_compared_with_the_units_own_clock():
    cut_early = {"rate_hz": 100, "start": "2031-07-01T12:00:00+00:00", "dated_by": "phone"}
    assert lost(part(1400, -H, H, "one", False), cut_early) == (None, False)


def chain(root, manifests):
    """Folders named a, b, c and so on, of which each continues the last."""
    for name, earlier, content in zip("abcdef", [None, *"abcde"], manifests, strict=False):
        (root / name).mkdir()
        (root / name / "recording.bdf").touch()
        (root / name / "recording.json").write_text(json.dumps(content | {"continues": earlier}))
        if "contact" in content:
            rows = "".join(f"0,{words}\n" * round(hours * H) for hours, words in content["contact"])
            (root / name / "bands.csv").write_text("time (s),Oz contact,Cz contact\n" + rows)


def boots(*contacts):
    """A part for each boot with no network. Each is its hours with contact, or a list of (hours, words)."""
    manifests, wall_s = [], 0
    for boot, given in enumerate(contacts, 1):
        contact = given if isinstance(given, list) else [(given, ON)]
        length_s = H * sum(hours for hours, _ in contact)
        manifests.append(part(40, wall_s, length_s, str(boot), False) | {"contact": contact})
        wall_s += length_s + 30
    return manifests


ON, OFF = "good,poor", "off,off"


ONLINE, OFFLINE, RELEASED = (part(40, -8 * H, 8 * H, *clock) for clock in (("1", True), ("1", False), ()))
EVENINGS = {
    "the next evening, on the network": ("a b", ONLINE, part(40, 16 * H, H, "2", True)),
    "the next evening, with the clock set later": ("a b", ONLINE, part(40, 30, H, "2", True, 16 * H)),
    "the next evening, with no network": ("a b", OFFLINE, part(40, 30, 8 * H, "2", False)),
    "the next evening, released": ("a b", RELEASED, part(40, 30, 8 * H)),
    "the next evening, released, with the clock set later": ("a b", RELEASED, part(40, 30, H, step_s=16 * H)),
    "the next evening, with a crash before the clock is set": (
        "a bc",
        ONLINE,
        part(40, 30, 100, "2", False),
        part(150, 16 * H, H, "2", True),
    ),
    "the next night, itself split by a crash": (
        "a bc",
        OFFLINE,
        part(40, 30, H, "2", False),
        part(50 + H, 40 + H, 7 * H, "2", False),
    ),
    "three nights with no network": (
        "a b c",
        OFFLINE,
        part(40, 30, 7 * H, "2", False),
        part(40, 60 + 7 * H, 7 * H, "3", False),
    ),
    "a long break in one boot": ("a b", OFFLINE, part(41 + 12 * H, 0, H, "1", False)),
    "the longest break": ("ab", OFFLINE, part(40 + 12 * H, 0, H, "1", False)),
    "a power cut with no network": ("ab", OFFLINE, part(40, 30, 3 * H, "2", False)),
    "a power cut and a clock that caught up": ("ab", OFFLINE, part(40, 30, H, "2", True, 16 * H)),
    "a power cut in a long run on the network": ("ab", ONLINE, part(40, 90, 8 * H, "2", True)),
    "a power cut, released": ("ab", RELEASED, part(40, -900, 2 * H)),
    "a power cut and a clock set at last, released": ("ab", part(40, UNSET, 8 * H), part(40, 0, 2 * H)),
    "six days off, released": ("a b", RELEASED, part(40, 144 * H, H)),
    "ten days off, released": ("a b", RELEASED, part(40, 240 * H, H)),
    "a power cut, and left running all day": ("ab", *boots(3, [(5, ON), (9, OFF)])),
    "switched on long before bed": ("ab", *boots([(5, OFF), (3, ON)], 5)),
    "two nights with one site off": ("a b", *boots([(7, "good,off")], [(7, "off,good")])),
    "a night, and one with a power cut": ("a bc", *boots(7, 3, 5)),
    "a night with a power cut, and another": ("ab c", *boots(3, 5, 7)),
    "a power cut in the second of three nights": ("a bc d", *boots(7, 3, 5, 7)),
    "two short nights, and a morning between": ("a b", *boots([(5, ON), (2, OFF)], 5)),
    "a morning with stray contact": ("a bc", *boots([(4, ON), (1, OFF), (0.05, ON), (0.2, OFF)], 3, 7)),
    "a power cut soon after the headband slipped": ("ab", *boots([(3, ON), (0.5, OFF)], 5)),
    "a crash in a long run, released": ("ab", RELEASED, part(50 + 8 * H, 10, 8 * H)),
    "an upgrade": ("ab", RELEASED, part(50 + 8 * H, 10, 8 * H, "1", True)),
}


@pytest.mark.parametrize("story", EVENINGS)
def test_parts_are_joined_only_if_they_can_be_one_night(tmp_path, caplog, story):
    nights, *manifests = EVENINGS[story]
    chain(tmp_path, manifests)
    for night in nights.split():
        for given in night:
            caplog.clear()
            assert names(tmp_path / given) == night
            left_out = "".join(message.split(".")[0].partition("out ")[2] for message in caplog.messages)
            assert set(left_out) - set(", ") == set(nights) - set(night + " ")


@pytest.mark.parametrize(
    ("story", "why"),
    [
        ("the next evening, on the network", "lasted 16.0 h, and at most 4 h is bridged"),
        ("ten days off, released", "lasted at least 240.0 h, and at most 4 h is bridged"),
        (
            "the next evening, with no network",
            "has no sure length, and 16.0 h with contact is too long for one night",
        ),
        (
            "two short nights, and a morning between",
            "has no sure length, and follows an hour without contact, as in a morning",
        ),
    ],
)
def test_the_warning_says_why(tmp_path, caplog, story, why):
    chain(tmp_path, EVENINGS[story][1:])
    parts_of(tmp_path / "b")
    assert caplog.messages == [f"The night leaves out a. The break before b {why}."]


def test_a_part_with_a_torn_manifest_counts_with_its_signals_length(tmp_path, monkeypatch):
    first = begin(tmp_path)
    second = begin(tmp_path, details={"continues": first.folder.name})
    for recording in (first, second):
        recording.append(np.zeros((2, 10 * RATE)))
        recording.close()
    (first.folder / "recording.json").write_text("{")
    for longest_s, count in ((20, 2), (19, 1)):
        monkeypatch.setattr(cuts, "LONGEST_NIGHT_S", longest_s)
        assert len(parts_of(second.folder)) == count


@pytest.mark.parametrize(
    "content", [b"", b"\xff\0\n\0", b"time (s),Oz contact\n1\n", b"x" * 200_000], ids=len
)
def test_a_damaged_band_log_counts_as_contact(tmp_path, content):
    chain(tmp_path, boots(7, 7))
    (tmp_path / "a/bands.csv").write_bytes(content)
    assert names(tmp_path / "a") == "a"


@pytest.mark.parametrize("start", ["0001-01-01T00:00:00", "9999-12-31T23:59:59", "0001-01-01T00:00:00+23:00"])
def test_a_start_at_an_end_of_the_calendar_does_no_harm(tmp_path, start):
    chain(tmp_path, [{"rate_hz": 100, "samples": 100, "start": start}] * 2)
    assert names(tmp_path / "a") == "ab"


@pytest.mark.parametrize(
    ("mode", "expected"), [("nap", True), ("record", False), ("new", False), (None, False)]
)
def test_the_table_of_modes_says_what_a_night_is(tmp_path, monkeypatch, mode, expected):
    monkeypatch.setitem(MODES, "nap", MODES["sleep"])
    chain(tmp_path, [{"config": {"run": {"mode": mode}}}])
    assert is_night(tmp_path / "a") == expected
