"""The commands, mostly within this process: the options, the sources, the tables and the plots."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

from appliance.analysis.bench import capture
from appliance.analysis.bench.finding import written
from appliance.cli.main import pineal as commands
from appliance.errors import InputError
from tests.analysis.bench.rig import BARE_PLATE, FLOATING, board, traces, white
from tests.command import pineal
from tests.signals import sine, write_csv


@pytest.fixture
def measure(tmp_path):
    def run(*arguments, typed=None):
        plot = tmp_path / f"{arguments[0]}.png"
        arguments = ["measure", *map(str, arguments), "--json", "-o", str(plot)]
        done = CliRunner().invoke(commands, arguments, typed, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        assert plot.read_bytes().startswith(b"\x89PNG")
        return json.loads(done.stdout)["channels"]

    return run


def saved(path, config, drive_uv):
    recorded = traces(config, drive_uv, 250)[0]
    return write_csv(path, 250, out=recorded.output_uv, generator=recorded.drive_uv)


def played(tmp_path, drive_uv, rate_hz=250):
    path = write_csv(tmp_path / "drive.csv", rate_hz, drive=drive_uv)
    return ["--source", "simulated", "--set", f"simulation.eeg={path}"]


def test_noise_of_a_live_source(measure, tmp_path):
    found = measure("noise", "--sensor", "eps", *played(tmp_path, np.zeros(30000), 500))
    assert found["drive"]["floor_nv"] == pytest.approx(30, rel=0.05)


def test_response_of_both_channels_of_a_pair(measure, tmp_path):
    found = measure("response", "--sensor", "two-part", *played(tmp_path, white(30, rms=500)))
    assert [each["gain"] for each in found.values()] == pytest.approx([5000 / 28, 5000 / 32], rel=0.2)


def test_easyeeg_rejects_as_well_as_its_electrodes_match(measure, tmp_path):
    hum = ["--set", "simulation.mains_uv=10000", "--frequency", "50Hz", "--amplitude", "10mV"]
    found = measure("cmrr", "--sensor", "easyeeg", *hum, *played(tmp_path, np.zeros(2500)))
    assert found["drive a - drive b"]["cmrr_db"] == pytest.approx(20 * math.log10(13.2 / 3.6), abs=0.4)


def test_capacitance_and_impedance_against_a_direct_recording(measure, tmp_path):
    drive_uv = white(30, rms=3000)
    through = saved(tmp_path / "through.csv", board("eps", contact="10p"), drive_uv)
    direct = saved(tmp_path / "direct.csv", board("eps", contact="1u"), drive_uv)
    arguments = [through, "--through", "10pF", "--direct", direct, "--reference", "generator"]
    assert measure("capacitance", *arguments)["out"]["input_pf"] == pytest.approx(8, rel=0.05)
    assert measure("impedance", *arguments)["out"]["shunt_ohm"] == pytest.approx(1e9, rel=0.05)


def test_settling_and_bias_of_files(measure, tmp_path):
    config = board("non-contact", *BARE_PLATE, *FLOATING, "neutralised=0", contact="1p")
    drift = saved(tmp_path / "drift.csv", config, np.zeros(4000))
    found = measure("bias", drift, "--capacitance", "13p", "--gain", "10")
    assert found["out"]["bias_fa"] == pytest.approx(2.8, rel=0.05)
    step = saved(tmp_path / "step.csv", board("non-contact", *BARE_PLATE), 1e5 * (np.arange(3000) > 500))
    assert measure("settling", step)["out"]["settling_s"] == pytest.approx(2, rel=0.05)


def test_distance_from_files_and_live(measure, tmp_path):
    arguments = ["distance", "--mm", "0,1,3", "--frequency", "10", "--amplitude", "1mV"]
    files = [write_csv(tmp_path / f"{mm}.csv", 250, a=sine(10, 1000 / (1 + mm), 5)) for mm in (0, 1, 3)]
    assert measure(*arguments, *files)["a"]["half_gain_mm"] == pytest.approx(1, rel=0.01)
    live = [*arguments, *played(tmp_path, sine(10, 1000, 5))]
    assert measure(*live, typed="\n\n\n")["drive"]["gain"] == pytest.approx([1, 1, 1], rel=0.01)
    with pytest.raises(InputError, match="Nobody is there"):
        measure(*live)


def test_alpha_from_two_files(measure, data):
    files = [data / f"eegmmidb/S003R0{run}.edf" for run in (1, 2)]
    assert measure("alpha", *files, "--channel", "Oz")["Oz"]["eeg"]


def test_alpha_live_prompts_and_prints_a_table():
    done = pineal("measure", "alpha", "--sensor", "eps", "--duration", "60")
    assert done.stderr.count("Close your eyes") == 3
    assert done.stdout.splitlines()[1].split() == ["EEG", "yes"]


def test_a_converter_is_measured_and_a_missing_reference_is_refused_at_once(measure):
    converter = ["--source", "ads1299", "--simulate-hardware", "--set", "run.fast=true"]
    assert measure("alpha", *converter, "--duration", "36")["Ch1"]["eeg"]
    with pytest.raises(InputError, match="with --reference"):
        measure("response", *converter, "--duration", "3600")


def test_a_measurement_that_does_not_apply_is_refused_before_the_wait(measure, monkeypatch):
    monkeypatch.delattr(capture, "open_source")
    with pytest.raises(InputError, match="virtual ground"):
        measure("bias", "--sensor", "easyeeg", "--capacitance", "12p")


def test_a_refusal_leaves_no_plot(tmp_path):
    path = write_csv(tmp_path / "noise.csv", 250, a=white(10))
    done = pineal("measure", "settling", path, "-o", tmp_path / "plot.png", status=2)
    assert "no clear step" in done.stderr
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("value", "text"), [(56e-15, "56.0 fF"), (999.9e-12, "1.00 nF"), (-123.4, "-123 F"), (0, "0.00 F")]
)
def test_values_are_written_with_a_prefix(value, text):
    assert written(value, "F") == text
