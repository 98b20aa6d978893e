"""The overlays through dtc and fdtoverlay, on small trees with the labels of Raspberry Pi's own.

Only the Pi's firmware applies parameters. `set_parameter` follows its documented rules with fdtput.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from appliance.config.ads1299 import Ads1299
from appliance.config.pins import Pins
from appliance.config.wm8737 import Wm8737

ROOT = Path(__file__).parents[2]
OVERLAYS = sorted(path.stem for path in (ROOT / "overlays").glob("*.dts"))

BASE = """/dts-v1/;
/ {
    chosen { };
    gpio: gpio { gpio-controller; #gpio-cells = <2>; %(pins)s };
    spi0: spi {
        #address-cells = <1>; #size-cells = <0>; status = "disabled";
        spidev0: spidev@0 { compatible = "spidev"; reg = <0>; spi-max-frequency = <125000000>; };
        spidev1: spidev@1 { compatible = "spidev"; reg = <1>; spi-max-frequency = <125000000>; };
    };
    pwm: pwm { status = "disabled"; };
    %(sound)s
};
"""
DAI = '{ #sound-dai-cells = <0>; status = "disabled"; };'
ONE_I2S = f"i2s: i2s_clk_producer: i2s_clk_consumer: i2s {DAI}"
MODELS = {
    "zero2w": {"pins": "audio_pins: audio { brcm,pins; brcm,function; };", "sound": ONE_I2S},
    "pi4": {"pins": "audio_pins: audio { brcm,pins = <40 41>; brcm,function = <4>; };", "sound": ONE_I2S},
    "pi5": {
        "pins": "rp1_audio_out_12_13: audio { };",
        "sound": f"i2s: i2s_clk_producer: i2s0 {DAI} i2s_clk_consumer: i2s1 {DAI} rp1_audio_out: out {DAI}",
    },
}
every_model = pytest.mark.parametrize("model", MODELS)


def run(*command, text=None):
    done = subprocess.run(list(map(str, command)), input=text, capture_output=True, text=True, timeout=30)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


class Tree:
    def __init__(self, path):
        self.path = path

    def text(self, node, name):
        return run("fdtget", "-ts", self.path, node, name).strip()

    def cells(self, node, name):
        return [int(cell) for cell in run("fdtget", "-tu", self.path, node, name).split()]

    def raw(self, node, name):
        return bytes(int(byte) for byte in run("fdtget", "-tbu", self.path, node, name).split())

    def names(self, node):
        return run("fdtget", "-p", self.path, node).split()

    def labelled(self, label):
        return self.text("/__symbols__", label)

    def with_phandle(self, phandle):
        nodes = map(self.labelled, self.names("/__symbols__"))
        return next(node for node in nodes if self.cells(node, "phandle") == [phandle])

    def follow(self, node, name):
        return self.with_phandle(self.cells(node, name)[0])


def compile_overlay(name, folder):
    # That warning would be about dormant fragments, which dtc does not know.
    run(
        "dtc",
        "-@",
        "-Wno-unit_address_vs_reg",
        "-o",
        folder / f"{name}.dtbo",
        ROOT / "overlays" / f"{name}.dts",
    )
    return Tree(folder / f"{name}.dtbo")


def set_parameter(overlay, name, value):
    switches = ""
    for phandle, target in re.findall(rb"(?s)(.{4})([^\0]+)\0", overlay.raw("/__overrides__", name)):
        if not any(phandle):
            switches += target.decode()
            continue
        node = overlay.with_phandle(int.from_bytes(phandle))
        prop, offset, table = re.fullmatch(r"(.+):(\d+)(?:\{(.+)\})?", target.decode()).groups()
        cells = overlay.cells(node, prop)
        cells[int(offset) // 4] = dict(row.split("=") for row in table.split(","))[value] if table else value
        run("fdtput", "-tu", overlay.path, node, prop, *cells)
    for sign, number in re.findall(r"([=!])(\d+)", switches):
        body = "__overlay__" if (value == "1") == (sign == "=") else "__dormant__"
        source = run("dtc", "-q", "-Idtb", "-Odts", overlay.path)
        source, count = re.subn(rf"(fragment@{number} {{[^{{]*)__(overlay|dormant)__", rf"\1{body}", source)
        assert count == 1
        run("dtc", "-q", "-Odtb", "-o", overlay.path, text=source)


@pytest.fixture(autouse=True)
def _tools():
    if not shutil.which("fdtoverlay"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("device-tree-compiler is missing")


@pytest.fixture
def boot(tmp_path):
    """The tree that a model gets from these `dtoverlay=` lines."""

    def boot(model, *lines):
        run("dtc", "-@", "-q", "-Odtb", "-o", tmp_path / "base.dtb", text=BASE % MODELS[model])
        paths = []
        for line in lines:
            name, *settings = line.split(",")
            overlay = compile_overlay(name, tmp_path)
            for setting in settings:
                set_parameter(overlay, *setting.split("="))
            paths.append(overlay.path)
        run("fdtoverlay", "-i", tmp_path / "base.dtb", "-o", tmp_path / "booted.dtb", *paths)
        return Tree(tmp_path / "booted.dtb")

    return boot


@pytest.mark.parametrize("name", OVERLAYS)
def test_compiles_without_warnings_and_each_parameter_is_documented_and_has_a_real_target(name, tmp_path):
    overlay = compile_overlay(name, tmp_path)
    described = dict(
        re.findall(r"(?m)^//   (\w+) .*?(\w+) \(default", (ROOT / f"overlays/{name}.dts").read_text())
    )
    has_parameters = "__overrides__" in run("fdtget", "-l", overlay.path, "/")
    assert list(described) == (overlay.names("/__overrides__") if has_parameters else [])
    row = re.search(rf"(?m)^\| `{name}` .*", (ROOT / "docs/hardware.md").read_text())[0]
    before = run("dtc", "-qs", "-Idtb", "-Odts", overlay.path)
    for parameter, default in described.items():
        assert f"`{parameter}`" in row
        set_parameter(overlay, parameter, default)
    assert run("dtc", "-qs", "-Idtb", "-Odts", overlay.path) == before


@every_model
@pytest.mark.parametrize(
    ("line", "select"),
    [
        ("pineal-ads1299", Ads1299().select),
        ("pineal-ads1299,select=1", 1),
        ("pineal-wm8737", Wm8737().select),
        ("pineal-wm8737,select=1", 1),
        ("pineal-radio", 1),
        ("pineal-radio,select=0", 0),
    ],
)
def test_a_chip_gets_its_own_chip_select_and_leaves_the_other(boot, model, line, select):
    tree = boot(model, line)
    assert tree.text("/spi", "status") == "okay"
    assert tree.text(f"/spi/spidev@{select}", "label") == line.split(",")[0]
    assert tree.cells(f"/spi/spidev@{select}", "spi-max-frequency")[0] <= 4_000_000
    assert "label" not in tree.names(f"/spi/spidev@{1 - select}")


@every_model
def test_the_wm8737_clocks_a_capture_card_of_the_configured_name(boot, model):
    tree, card = boot(model, "pineal-wm8737"), "/pineal-wm8737"
    pi_end, chip_end = f"{card}/simple-audio-card,cpu", f"{card}/simple-audio-card,codec"
    assert tree.text(card, "simple-audio-card,name") == Wm8737().card
    assert tree.follow(card, "simple-audio-card,bitclock-master") == chip_end
    assert tree.follow(card, "simple-audio-card,frame-master") == chip_end
    assert tree.text(tree.follow(chip_end, "sound-dai"), "compatible") == "linux,spdif-dir"
    assert tree.follow(pi_end, "sound-dai") == ("/i2s1" if model == "pi5" else "/i2s")
    assert tree.text(tree.follow(pi_end, "sound-dai"), "status") == "okay"
    assert tree.cells(pi_end, "dai-tdm-slot-width") == [32]


def test_the_slot_width_can_be_set(boot):
    tree = boot("pi4", "pineal-wm8737,slot_width=125")
    assert tree.cells("/pineal-wm8737/simple-audio-card,cpu", "dai-tdm-slot-width") == [125]


@every_model
@pytest.mark.parametrize(
    ("setting", "pin", "function"),
    [("", Pins().pilot, 4), (",pin=13", 13, 4), (",pin=18", 18, 2), (",pin=19", 19, 2)],
)
def test_the_pilot_pin_gets_its_pwm_function(boot, model, setting, pin, function):
    tree = boot(model, f"pineal-pilot{setting}")
    pins = tree.follow("/pwm", "pinctrl-0")
    assert tree.text("/pwm", "status") == "okay"
    assert tree.cells(pins, "brcm,pins") == tree.cells("/pwm/pineal-pilot", "pin") == [pin]
    assert tree.cells(pins, "brcm,function") == [function]


@every_model
@pytest.mark.parametrize(("setting", "pin"), [("", Pins().power_hold), (",pin=23", 23)])
def test_power_hold_is_the_kernels_and_falls_at_power_off(boot, model, setting, pin):
    tree = boot(model, f"pineal-power{setting}")
    assert tree.text("/pineal-power", "compatible") == "gpio-poweroff"
    assert tree.cells("/pineal-power", "gpios") == [*tree.cells("/gpio", "phandle"), pin, 1]


@pytest.mark.parametrize("model", ["zero2w", "pi4"])
@pytest.mark.parametrize(("setting", "pins", "function"), [("", [12, 13], 4), (",pins_18_19=1", [18, 19], 2)])
def test_sound_moves_to_the_header(boot, model, setting, pins, function):
    tree = boot(model, f"pineal-sound{setting}")
    assert tree.cells("/gpio/audio", "brcm,pins") == pins
    assert tree.cells("/gpio/audio", "brcm,function") == [function]
    assert "enable_headphones=1" in tree.text("/chosen", "bootargs")


def test_a_pi_5_plays_through_its_audio_block(boot):
    tree = boot("pi5", "pineal-sound-pi5")
    assert tree.follow("/pineal-sound/simple-audio-card,cpu", "sound-dai") == "/out"
    assert (tree.text("/out", "status"), tree.follow("/out", "pinctrl-0")) == ("okay", "/gpio/audio")


@every_model
def test_the_manuals_config_lines_apply_together(boot, model):
    blocks = re.findall(r"(?s)```ini\n(.*?)```", (ROOT / "docs/hardware.md").read_text())
    assert blocks
    for block in blocks:
        tree = boot(model, *re.findall(r"(?m)^dtoverlay=(pineal-\S+)", block))
        assert tree.text("/spi/spidev@0", "label") in ("pineal-ads1299", "pineal-wm8737")
