import os
import subprocess
import sys

import pytest

from appliance.audio import alsa

CARDS = """\
 0 [Headphones     ]: bcm2835_headpho - bcm2835 Headphones
                      bcm2835 Headphones
 1 [pinealwm8737   ]: simple-card - pineal-wm8737
                      pineal-wm8737
10 [Device         ]: USB-Audio - USB PnP Sound Device
                      C-Media USB PnP Sound Device at usb-1.3, full speed
"""
PCMS = """\
00-00: bcm2835 Headphones : bcm2835 Headphones : playback 8
01-00: bcm2835-i2s-dir-hifi dir-hifi-0 : bcm2835-i2s-dir-hifi dir-hifi-0 : capture 1
01-10: Deep Buffer (*) :  : playback 1
02-00: Gone : Gone : playback 1
10-00: USB Audio : USB Audio : playback 1 : capture 1
"""


def test_the_kernels_cards_get_portaudios_names(tmp_path, monkeypatch):
    monkeypatch.setattr(alsa, "PROC", tmp_path)
    assert list(alsa._cards()) == []
    (tmp_path / "cards").write_text(CARDS)
    (tmp_path / "pcm").write_text(PCMS)
    assert list(alsa._cards()) == [
        ("bcm2835 Headphones: - (hw:0,0)", "hw:0,0"),
        ("pineal-wm8737: bcm2835-i2s-dir-hifi dir-hifi-0 (hw:1,0)", "hw:1,0"),
        ("pineal-wm8737: - (hw:1,10)", "hw:1,10"),
        ("USB PnP Sound Device: Audio (hw:10,0)", "hw:10,0"),
    ]


def test_a_usb_card_is_known_by_its_driver_and_a_microphone_is_no_player(tmp_path, monkeypatch):
    monkeypatch.setattr(alsa, "PROC", tmp_path)
    (tmp_path / "cards").write_text(CARDS + " 3 [C920           ]: USB-Audio - HD Pro Webcam - C920\n")
    (tmp_path / "pcm").write_text(PCMS + "03-00: USB Audio : USB Audio : capture 1\n")
    assert alsa.usb_players() == ["USB PnP Sound Device"]


@pytest.mark.parametrize(
    ("pcm", "card", "rest"),
    [
        ("USB Audio", "USB Audio Device", "-"),
        ("USB Audio", "Jabra SPEAK 410 USB", "Audio"),
        ("HDMI 0", "HDA Intel HDMI", "0"),
        ("ALC892 Analog", "HDA Intel PCH", "ALC892 Analog"),
        ("ES1371 - DAC2", "Ensoniq ES1371", "DAC2"),
    ],
)
def test_a_devices_name_does_not_repeat_its_cards(pcm, card, rest):
    assert alsa._without_repeat(pcm, card) == rest


def test_a_file_that_alsa_loads_through_a_hook_is_read_at_each_search(tmp_path):
    """That is how it loads /etc/asound.conf, and what each card needs in order to be shared."""
    top, hooked = tmp_path / "alsa.conf", tmp_path / "asound.conf"
    top.write_text(f'@hooks [ {{ func load files [ "{hooked}" ] errors false }} ]')
    program = f"""
from pathlib import Path
from appliance.audio import alsa
alsa.PROC = Path({str(tmp_path)!r})
for name in ("early", "late"):
    Path({str(hooked)!r}).write_text(f"pcm.{{name}}.type null")
    print(*(device.name for device in alsa.devices("output")))
"""
    env = os.environ | {"ALSA_CONFIG_PATH": str(top)}
    assert subprocess.check_output([sys.executable, "-c", program], env=env, text=True) == "early\nlate\n"
