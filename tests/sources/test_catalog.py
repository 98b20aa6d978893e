"""The table of converters, and sources that are not there."""

import ast
import itertools
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from appliance.config import load
from appliance.config.converters import CONVERTERS, ConverterKind
from appliance.config.schema import Config
from appliance.config.section import Section
from appliance.errors import InputError, MissingError
from appliance.install.config_txt import overlay_lines
from appliance.runtime.space import bytes_per_s
from appliance.sources.catalog import open_source
from appliance.stream import Channel
from drivers.sim.board import SimulatedBoard
from tests.signals import configure

ROOT = Path(__file__).parents[2]


class Third(Section, frozen=True):
    bus: int = 0
    select: int = 1
    ready_pin: int = 26
    channels: tuple[str, ...] = ("A", "B", "C")
    rate_hz: int = 500
    boost: int = 2


class WithThird(Config, frozen=True):
    third: Third = Third()


def make_third(config, board):
    settings = config.third
    return SimpleNamespace(
        rate_hz=float(settings.rate_hz),
        channels=tuple(Channel(name, -100, 100) for name in settings.channels),
        delay_s=0.0,
        start=lambda: None,
        stop=lambda: None,
        read=lambda: np.full((len(settings.channels), 8), float(settings.boost)),
    )


@pytest.fixture
def third(monkeypatch):
    """A converter's row, section and file."""
    row = ConverterKind("boost", pin_keys=("ready_pin",), sensor_defaults={"eps": {"boost": 5}})
    file = SimpleNamespace(make_model=lambda *given: (make_third(*given), SimpleNamespace(ended=False)))
    monkeypatch.setitem(CONVERTERS, "third", row)
    monkeypatch.setattr(load, "Config", WithThird)
    monkeypatch.setitem(sys.modules, "appliance.sources.third", file)
    return lambda *settings: load.load_config(settings=["run.source=third", *settings])


def test_a_third_converter_is_opened_with_its_own_settings(third):
    source = open_source(third("run.simulate_hardware=true", "run.sensor=eps"))
    assert (source.rate_hz, [channel.name for channel in source.channels]) == (500, ["A", "B", "C"])
    assert [block.samples_uv.mean() for block in itertools.islice(source.blocks(), 2)] == [5, 5]


def test_a_third_converters_model_takes_the_place_of_the_last_runs(third, monkeypatch):
    def make_model(config, board):
        board.attach(object(), config.third.bus, config.third.select)
        return make_third(config, board), SimpleNamespace(ended=False)

    monkeypatch.setattr(sys.modules["appliance.sources.third"], "make_model", make_model)
    config, board = third("run.simulate_hardware=true"), SimulatedBoard()
    assert [open_source(config, board).rate_hz for _ in range(2)] == [500, 500]


def test_a_third_converter_has_its_own_pins_overlay_and_share_of_the_card(third):
    with pytest.raises(InputError, match=r"third\.ready_pin and pins\.led both use GPIO26"):
        third("pins.led=26")
    assert third("pins.led=18").pins.led == 18  # It has no I2S.
    assert overlay_lines(third()) == ["dtoverlay=pineal-third,select=1"]
    alike = third("run.source=simulated", "simulation.sites=3", "simulation.rate_hz=500")
    assert bytes_per_s(third()) == bytes_per_s(alike)


@pytest.mark.parametrize("name", CONVERTERS)
def test_only_its_own_files_its_section_and_its_row_name_a_converter(name):
    def names_it(node):
        return any(isinstance(value, str) and name in value for _, value in ast.iter_fields(node))

    files = {
        path.relative_to(ROOT / "appliance").as_posix()
        for path in (ROOT / "appliance").rglob("*.py")
        if path.stem != name and any(map(names_it, ast.walk(ast.parse(path.read_text()))))
    }
    assert files == {"config/converters.py", "config/schema.py"}


@pytest.mark.parametrize("name", CONVERTERS)
def test_each_converter_has_an_overlay_and_the_keys_that_its_row_names(name):
    kind, section = CONVERTERS[name], configure(f"run.source={name}").converter
    keys = {"bus", "select", "channels", "rate_hz", kind.gain_key, *kind.pin_keys}
    assert keys <= set(section.__struct_fields__)
    assert (ROOT / f"overlays/pineal-{name}.dts").is_file()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("night.bdf", MissingError),
        ("stick/night", MissingError),
        ("night/", MissingError),
        ("ads", InputError),
    ],
)
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["run.source={}"], "no file or source called"),
        (["simulation.eeg={}"], "does not exist"),
        (["simulation.eeg={}", "run.source=wm8737", "run.simulate_hardware=true"], "does not exist"),
    ],
)
def test_an_absent_path_is_missing_and_an_unknown_word_is_wrong(
    tmp_path, monkeypatch, settings, message, name, kind
):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message) as raised:
        open_source(configure(*(setting.format(name) for setting in settings)))
    assert raised.type is kind


def test_a_file_that_is_there_but_empty_is_wrong(tmp_path):
    (tmp_path / "night.bdf").touch()
    with pytest.raises(InputError, match="is empty") as raised:
        open_source(configure(f"simulation.eeg={tmp_path / 'night.bdf'}"))
    assert raised.type is InputError


@pytest.mark.parametrize(("name", "rate_hz"), [("muse", 256), ("cyton", 250), ("ads1299", 250)])
def test_a_device_warns_of_a_rate_or_unit_that_is_not_its_own(caplog, name, rate_hz):
    device = (f"run.source={name}", "run.simulate_hardware=true")
    open_source(configure(*device, f"input.rate_hz={rate_hz}", "input.unit=uV"))
    assert caplog.messages == []
    assert open_source(configure(*device, "input.rate_hz=500", "input.unit=mV")).rate_hz == rate_hz
    assert caplog.messages == [
        f"--rate (input.rate_hz) is ignored: this source samples at {rate_hz} Hz.",
        "--unit (input.unit) is ignored: this source gives µV.",
    ]
