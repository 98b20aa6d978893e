import pytest

from appliance.audio.alsa import Device
from appliance.audio.portaudio import choose

NAMES = ["Headphones: - (hw:0,0)", "USB Audio: - (hw:2,0)", "USB Audio: - (hw:3,0)", "sysdefault", "default"]
DEVICES = [Device(name, number, 2, 48_000) for number, name in enumerate(NAMES)]


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        (None, "default"),
        ("Default", "default"),
        ("usb", "USB Audio: - (hw:2,0)"),
        ("hw:3", "USB Audio: - (hw:3,0)"),
        ("USB Audio: - (hw:3,0)", "USB Audio: - (hw:3,0)"),
        ("Headphones: - (hw:1,0)", "Headphones: - (hw:0,0)"),
    ],
)
def test_a_device_is_found_by_part_of_its_name_under_any_index(wanted, found):
    assert choose(DEVICES, wanted).name == found


def test_with_no_default_device_the_first_stands_in():
    assert (choose(DEVICES[:-1], None), choose([], None)) == (DEVICES[0], None)


@pytest.mark.parametrize("wanted", ["hdmi", ".*", " (hw:7,0)"])
def test_a_missing_device_is_not_replaced_by_another(wanted):
    assert choose(DEVICES, wanted) is None
