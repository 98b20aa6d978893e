import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.errors import InputError
from appliance.install.config_txt import END, overlay_lines, pin_lines, with_block, without_block
from tests.signals import configure

LINES = ["dtoverlay=pineal-ads1299"]

files = st.builds(
    lambda lines, newline: b"".join(line + newline for line in lines),
    st.lists(st.sampled_from([b"", b"[pi5]", b"[all]", b"[none]", b"# caf\xe9", b"dtparam=audio=on"])),
    st.sampled_from([b"\n", b"\r\n"]),
)


def seen_by_a_pi_4(text):
    """The settings that pass the firmware's filters."""
    applies, seen = True, []
    for line in text.splitlines():
        if line.startswith(b"["):
            applies = line == b"[all]"
        elif applies and line and not line.startswith(b"#"):
            seen.append(line)
    return seen


@given(files)
def test_the_block_applies_under_any_filter_and_leaves_no_trace(text):
    changed = with_block(text, LINES)
    assert seen_by_a_pi_4(changed) == [*seen_by_a_pi_4(text), b"dtoverlay=pineal-ads1299", b"dtoverlay="]
    assert changed.count(b"\r\n") == changed.count(b"\n") * (b"\r\n" in text)
    assert with_block(with_block(text, ["dtoverlay=other"]), LINES) == changed
    assert without_block(changed) == text


@given(files, files)
def test_lines_added_below_the_block_keep_their_meaning(before, after):
    edited = with_block(before, LINES) + after
    assert with_block(edited, LINES).endswith(after)
    assert seen_by_a_pi_4(without_block(edited)) == seen_by_a_pi_4(before) + seen_by_a_pi_4(after)


def test_an_unfinished_last_line_stays_a_line_of_its_own():
    assert with_block(b"arm_boost=1", LINES).startswith(b"arm_boost=1\n#")


def test_a_block_with_no_end_is_refused_rather_than_guessed_at():
    with pytest.raises(InputError, match="not one pair"):
        without_block(with_block(b"", LINES).replace(END.encode(), b"arm_boost=1"))


@pytest.mark.parametrize(
    ("settings", "overlays"),
    [
        ("run.source=simulated", []),
        ("run.source=ads1299 ads1299.select=1", ["ads1299,select=1"]),
        ("run.source=wm8737 run.sensor=easyeeg pins.pilot=13", ["wm8737", "pilot,pin=13"]),
        ("run.source=wm8737 run.sensor=easyeeg pins.pilot=23", ["wm8737"]),
        ("run.source=wm8737 wm8737.select=1 wm8737.slot_width=125", ["wm8737,select=1,slot_width=125"]),
        ("run.source=ads1299 wm8737.slot_width=125", ["ads1299"]),
    ],
)
def test_the_overlays_follow_the_config(settings, overlays):
    assert overlay_lines(configure(*settings.split())) == [f"dtoverlay=pineal-{each}" for each in overlays]


@pytest.mark.parametrize(
    ("settings", "is_pulled_up"),
    [
        ("run.source=ads1299", True),
        ("run.source=ads1299 pins.led=13", True),
        ("run.source=radio ads1299.second_chip=true", True),
        ("run.source=ads1299 pins.trigger=19", False),
        ("run.source=ads1299 radio.enabled=true radio.bus=1 radio.select=0", False),
        ("run.source=wm8737", False),
    ],
)
def test_a_second_chip_is_deselected_from_boot_unless_its_pin_has_another_job(settings, is_pulled_up):
    assert pin_lines(configure(*settings.split())) == ["gpio=19=pu"] * is_pulled_up


@pytest.mark.parametrize(
    ("line", "is_users"),
    [
        *((f"gpio={pins}=pd", True) for pins in ("19", "4,19", "17-21", "3-4,19-20,22")),
        *((line, False) for line in ("#gpio=19=pd", "gpio=9=pd", "gpio=4-18,20=pd", "gpio=119=pd")),
    ],
)
def test_the_users_own_line_for_gpio19_stands_unless_the_config_names_a_second_chip(line, is_users):
    text = with_block(line.encode(), ["gpio=19=pu"])
    assert pin_lines(configure("run.source=ads1299"), text) == ["gpio=19=pu"] * (not is_users)
    assert pin_lines(configure("ads1299.second_chip=true"), text) == ["gpio=19=pu"]


@pytest.mark.parametrize("setting", ["pins.led=19", "pins.trigger=13", "run.source=wm8737"])
def test_a_second_chips_pins_are_reserved_once_the_config_names_it(setting):
    configure("run.source=ads1299", setting)
    with pytest.raises(InputError, match=r"ads1299.second_chip.* both use GPIO1[39]"):
        configure("run.source=ads1299", "ads1299.second_chip=true", setting)
