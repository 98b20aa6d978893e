import functools
import os
import sys

import pytest

from appliance.audio import alsa, portaudio
from appliance.runtime.checks import doctor, pi_setup
from appliance.sources import ads1299
from tests.command import pineal, pineal_json
from tests.drivers.kernel import Kernel
from tests.signals import configure


def examine(root, *settings):
    config = configure("audio.device=none", f"run.out={root}/new", *settings)
    return {check.name: check for check in doctor.examine(config, root)}


def put(root, **files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.fixture
def pi(tmp_path):
    put(
        tmp_path,
        **{
            "proc/device-tree/model": "Raspberry Pi 5 Model B\0",
            "boot/firmware/config.txt": "#dtoverlay=pineal-ads1299\n",
        },
    )
    return tmp_path


def test_off_a_pi_it_explains_itself(tmp_path):
    assert "not a Raspberry Pi" in examine(tmp_path)["computer"].finding
    assert "--simulate-hardware" in examine(tmp_path, "run.source=wm8737")["chip"].remedy


def test_it_names_the_missing_overlay_and_bus(pi):
    checks = examine(pi, "run.source=ads1299")
    assert (checks["overlays"].verdict, checks["bus"].verdict) == ("warn", "fail")
    assert "dtoverlay=pineal-ads1299" in checks["bus"].remedy


def test_it_says_when_no_overlay_of_ours_serves_a_missing_bus(pi):
    assert "Change ads1299.bus" in examine(pi, "run.source=ads1299", "ads1299.bus=3")["bus"].remedy
    put(pi, **{"dev/spidev3.0": ""})
    assert examine(pi, "run.source=ads1299", "ads1299.bus=3")["bus"].verdict == "ok"


def test_it_names_settings_that_have_not_reached_config_txt(pi):
    wide = ("run.source=wm8737", "wm8737.slot_width=125")
    assert "GPIO19" in examine(pi, "run.source=ads1299")["second chip"].finding
    assert examine(pi, *wide)["slot width"].verdict == "fail"
    put(pi, **{"proc/device-tree/model": "Raspberry Pi 4 Model B\0"})
    assert "pineal install" in examine(pi, *wide)["slot width"].remedy
    put(pi, **{"boot/firmware/config.txt": "gpio=19=pu\ndtoverlay=pineal-wm8737,slot_width=125\n"})
    assert not {"second chip", "slot width"} & {*examine(pi, "run.source=ads1299"), *examine(pi, *wide)}
    put(pi, **{"boot/firmware/config.txt": "gpio=17-21=pd\n"})
    assert "second chip" not in examine(pi, "run.source=ads1299")


def test_it_names_the_headers_chip_or_what_keeps_it_away(pi, monkeypatch):
    with Kernel({4: "pinctrl-rp1"}) as kernel:
        assert kernel.process().call(pi_setup.check_pins).finding == "The header is /dev/gpiochip4."
    monkeypatch.setitem(sys.modules, "gpiod", None)
    assert "pineal-eeg[pi]" in examine(pi)["pins"].finding


def test_it_names_the_groups_that_a_user_lacks(pi, monkeypatch):
    files = {
        "boot/firmware/config.txt": "dtoverlay=pineal-ads1299,x=1\n",
        "boot/firmware/overlays/pineal-ads1299.dtbo": "",
    }
    put(pi, **files, **{"dev/spidev0.0": "", "dev/gpiochip0": ""})
    monkeypatch.setattr(os, "access", lambda path, mode: "spidev" not in str(path))
    checks = examine(pi, "run.source=ads1299")
    assert (checks["overlays"].verdict, checks["bus"].verdict) == ("ok", "ok")
    assert "usermod -aG spi " in checks["permissions"].remedy


def test_it_measures_the_true_rate(tmp_path, monkeypatch):
    monkeypatch.setattr(ads1299, "paced_board", functools.partial(ads1299.paced_board, clock_error=-0.5))
    rate = examine(tmp_path, "run.source=ads1299", "run.simulate_hardware=true")["rate"]
    assert rate.verdict == "fail"
    assert float(rate.finding.split()[0]) == pytest.approx(125, rel=0.05)


def test_it_sees_a_weak_supply_a_small_card_and_a_set_clock(pi, monkeypatch):
    files = {"sys/class/hwmon/hwmon1/name": "rpi_volt\n", "sys/class/hwmon/hwmon1/in0_lcrit_alarm": "1\n"}
    put(pi, **files, **{"run/systemd/timesync/synchronized": ""})
    monkeypatch.setattr(doctor, "free_bytes", lambda folder: 30e6)
    checks = examine(pi)
    assert [checks[name].verdict for name in ("power", "card", "clock")] == ["fail", "warn", "ok"]


def test_the_command_passes_on_a_chip_model(tmp_path):
    result = pineal_json("doctor", "--source", "wm8737", "--simulate-hardware", cwd=tmp_path)
    verdicts = {check["name"]: check["verdict"] for check in result["checks"]}
    assert [verdicts[name] for name in ("chip", "rate", "cache")] == ["ok", "ok", "ok"]


def test_it_takes_a_protocol_that_names_sites_and_goes_on_past_one_that_is_missing(tmp_path):
    assert "mode" not in examine(tmp_path, "feedback.protocol=alpha-asymmetry")
    checks = examine(tmp_path, f"feedback.protocol={tmp_path}/lost.toml")
    assert (checks["mode"].verdict, checks["cache"].verdict) == ("fail", "ok")
    assert "lost.toml" in checks["mode"].finding


def test_it_checks_the_radio_and_its_key(tmp_path):
    settings = ("run.source=radio", "run.simulate_hardware=true", f"radio.key_file={tmp_path / 'key'}")
    assert "pineal pair" in examine(tmp_path, *settings)["radio"].finding
    pineal("pair", "--set", settings[2])
    assert examine(tmp_path, *settings)["radio"].verdict == "ok"


def test_an_owner_can_see_the_loops_headroom():
    cases = pineal_json("measure", "speed", "--sensor", "two-part")["cases"]
    assert [(case["channels"], case["rate_hz"]) for case in cases] == [(2, 250), (8, 250)]
    assert all(case["headroom"] * case["p99_us"] == pytest.approx(16_000) for case in cases)


def test_it_tells_a_builder_what_a_two_part_board_will_do(tmp_path):
    thesis = examine(tmp_path, "run.sensor=two-part")["sensor"]
    assert (thesis.verdict, "differ by 20 %" in thesis.finding, "wide" in thesis.remedy) == (
        "warn",
        True,
        True,
    )
    assert examine(tmp_path, "run.sensor=two-part", "two-part.board=wide")["sensor"].verdict == "ok"
    assert "sensor" not in examine(tmp_path)


def test_it_names_the_adapter_that_the_sound_takes_even_while_a_run_holds_it(tmp_path, monkeypatch):
    jack = alsa.Device("default", "default", 2, 48_000, alsa.Card("Jack", is_usb=False))
    free = [jack, alsa.Device("Headset: - (hw:1,0)", "hw:1,0", 2, 48_000, alsa.Card("Headset", is_usb=True))]
    monkeypatch.setattr(portaudio, "devices", lambda _: free)
    monkeypatch.setattr(alsa, "usb_players", lambda: ["Headset"])
    assert examine(tmp_path, "audio.device=default")["sound"].finding == "Headset: - (hw:1,0)"
    free.pop()
    finding = examine(tmp_path, "audio.device=default")["sound"].finding
    assert finding == "Headset, which is in use. Until it is free: default (Jack)"
