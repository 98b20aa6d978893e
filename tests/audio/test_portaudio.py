import pytest

from appliance.audio.alsa import Card, Device
from appliance.audio.portaudio import choose

NAMES = ["Headphones: - (hw:0,0)", "USB Audio: - (hw:2,0)", "USB Audio: - (hw:3,0)", "sysdefault", "default"]
DEVICES = [Device(name, number, 2, 48_000) for number, name in enumerate(NAMES)]


@pytest.mark.parametrize(
    ("wanted", "found"),
    [
        (None, "default"),
        ("Default", "default"),
        ("usb", "USB Audio: - (hw:2,0)"),
        ("USB\xa0Audio", "USB Audio: - (hw:2,0)"),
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


JACK, ADAPTER = Card("bcm2835 Headphones", is_usb=False), Card("Scarlett Solo", is_usb=True)


@pytest.mark.parametrize(
    ("default_card", "wanted", "found"),
    [
        (JACK, None, "Scarlett Solo: USB Audio (hw:1,0)"),
        (ADAPTER, None, "default (Scarlett Solo)"),
        (None, None, "default"),
        (JACK, "headphones", "bcm2835 Headphones: - (hw:0,0)"),
    ],
    ids=["the jack", "the adapter itself", "a sound server", "named"],
)
def test_an_adapter_comes_before_the_jack_but_not_before_a_choice(default_card, wanted, found):
    devices = [
        Device("bcm2835 Headphones: - (hw:0,0)", "hw:0,0", 2, 48_000, JACK),
        Device("Scarlett Solo: USB Audio (hw:1,0)", "hw:1,0", 2, 48_000, ADAPTER),
        Device("default", "default", 2, 48_000, default_card),
    ]
    assert choose(devices, wanted).label == found
    assert choose(devices[:2], None) == devices[1]
