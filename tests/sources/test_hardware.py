import json
import sys
import threading

import numpy as np
import pytest
from scipy import signal

from appliance.errors import InputError, RunError
from appliance.runtime.session import Session
from appliance.sources.catalog import open_source
from appliance.sources.hardware import open_board
from appliance.stream import GAP
from drivers import pi
from drivers.pi_pwm_thread import PwmThread
from drivers.sim.board import SimulatedBoard
from tests.command import folder_of, pineal
from tests.drivers.kernel import Kernel
from tests.sensors.accuracy import synthetic_eeg, waveform_error
from tests.signals import configure, eegmmidb, read_bdf


@pytest.mark.parametrize(
    ("source", "sensor"),
    [("ads1299", "direct"), ("ads1299", "two-part"), ("wm8737", "two-part"), ("wm8737", "easyeeg")],
)
def test_real_eeg_comes_out_of_each_chip_model_with_its_amplitude_and_shape(data, tmp_path, source, sensor):
    played = [
        "--set",
        f"simulation.eeg={data / 'eegmmidb/S003R02.edf'}",
        "--channel",
        "Oz",
        "--set",
        "simulation.noise=0",
    ]
    arguments = ["--source", source, "--sensor", sensor, "--simulate-hardware", "--fast", "--duration", 20]
    folder = folder_of(pineal("run", *arguments, *played, "--out", tmp_path).stdout)
    rate_hz = round(json.loads((folder / "recording.json").read_text())["rate_hz"])
    eeg_uv = next(values for label, values in read_bdf(folder)[0].items() if label.startswith("EEG"))
    truth_uv = signal.resample_poly(eegmmidb(data, "S003R02"), rate_hz, 160, window=("kaiser", 10))
    assert waveform_error(eeg_uv, truth_uv[: 20 * rate_hz], rate_hz) < 0.03


@pytest.mark.parametrize("source", ["ads1299", "wm8737"])
def test_the_wide_board_gives_the_eeg_of_unequal_halves_through_each_chip_model(tmp_path, source):
    truth_uv = synthetic_eeg(np.random.default_rng(0), 250, 30)
    np.savetxt(
        tmp_path / "eeg.csv",
        np.c_[np.arange(7500) / 250, truth_uv],
        "%.3f",
        ",",
        header="time (s),Oz (uV)",
        comments="",
    )
    settings = [f"simulation.eeg={tmp_path / 'eeg.csv'}", "simulation.halves=0.8", "two-part.board=wide"]
    arguments = [
        "--source",
        source,
        "--sensor",
        "two-part",
        "--simulate-hardware",
        "--fast",
        "--duration",
        25,
    ]
    result = pineal("run", *arguments, *(f"--set={each}" for each in settings), "--out", tmp_path)
    signals = read_bdf(folder_of(result.stdout))[0]
    eeg_uv = next(values for label, values in signals.items() if label.startswith("EEG"))
    assert waveform_error(eeg_uv, truth_uv[:6250], 250) < 0.07


def prepare(tmp_path, source):
    settings = ["run.simulate_hardware=true", "run.fast=true", "run.duration_s=20", "feedback.baseline=2"]
    config, board = configure(f"run.source={source}", f"run.out={tmp_path}", *settings), SimulatedBoard()
    return Session(config, open_source(config, board)), board


@pytest.mark.parametrize("byte", [0x00, 0xFF])
def test_a_dead_bus_at_the_start_names_the_wiring_and_leaves_no_folder(tmp_path, byte):
    session, board = prepare(tmp_path, "ads1299")
    board.stick_bus(0, byte)
    with pytest.raises(RunError, match=r"wiring.*Tried 3 times"):
        session.run(threading.Event())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("source", "fault"), [("ads1299", "bus"), ("ads1299", "clock"), ("wm8737", "clock")])
def test_a_fault_mid_run_is_an_unrewarded_gap_and_the_chip_is_set_up_again(tmp_path, caplog, source, fault):
    session, board = prepare(tmp_path, source)
    (chip,) = board._chips.values()

    class Saboteur(threading.Event):
        def is_set(self):
            broken = 8 < board.now_s() < 12
            board.stick_bus(0, 0xFF if broken else None) if fault == "bus" else chip.stop_clock(broken)
            return False

    session.run(Saboteur())
    signals, annotations = read_bdf(session.recorder.folder)
    ((onset_s, duration_s),) = [(onset, duration) for onset, duration, text in annotations if text == GAP]
    assert 3.9 < duration_s < 9
    assert not signals["Reward"][round(250 * onset_s) : round(250 * (onset_s + duration_s))].any()
    assert signals["Reward"][-500:].max() > 0
    assert board.now_s() == pytest.approx(20, abs=1)
    assert "check" in caplog.text.lower()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["pins.led=5"], r"pins\.start_button and pins\.led both use GPIO5"),
        (["run.source=ads1299", "pins.led=26"], r"drdy_pin and pins\.led both use GPIO26"),
        (["run.source=ads1299", "ads1299.drdy_pin=9"], r"SPI0 and ads1299\.drdy_pin"),
        (["run.source=wm8737", "pins.marker_button=19"], r"I2S and pins\.marker_button"),
        (["run.source=wm8737", "wm8737.bus=1"], "SPI1 and I2S"),
        (["run.source=wm8737", "run.sensor=easyeeg", "pins.led=12"], r"pins\.led and pins\.pilot"),
    ],
)
def test_a_pin_with_two_jobs_is_refused_when_the_config_loads(settings, message):
    with pytest.raises(InputError, match=message):
        configure(*settings)


def test_unused_pins_are_free():
    assert configure("pins.led=12", "pins.start_button=none", "pins.marker_button=none").pins.led == 12


def test_real_hardware_that_is_missing_is_an_error_and_never_a_simulation(tmp_path):
    done = pineal(
        "run", "--source", "ads1299", "--set", "ads1299.bus=6", "--audio", "none", "--out", tmp_path, status=1
    )
    assert "Tried 3 times" in done.stderr
    assert not done.stdout


@pytest.mark.parametrize("second_chip", [False, True])
def test_the_real_board_opens_with_a_second_chip_deselected_only_if_the_config_names_one(second_chip):
    config = configure("run.source=ads1299", f"ads1299.second_chip={json.dumps(second_chip)}")
    with Kernel() as kernel:
        kernel.process().call(open_board, config)
        assert kernel.world.level(19) is second_chip


@pytest.mark.parametrize(
    ("sensor", "pilot_pin", "is_paused"),
    [("direct", 23, True), ("easyeeg", 12, True), ("easyeeg", 23, False)],
)
def test_the_pwm_thread_is_paused_unless_it_times_the_pilot(monkeypatch, sensor, pilot_pin, is_paused):
    """After a pause it would run the pilot too fast."""
    # If an earlier test loaded lgpio, a second PwmThread would wait for ever for the lock that a first holds.
    monkeypatch.delitem(sys.modules, "_lgpio", raising=False)
    monkeypatch.setattr(pi, "_pwm_thread", PwmThread())
    open_board(configure("run.source=wm8737", f"run.sensor={sensor}", f"pins.pilot={pilot_pin}"))
    assert pi._pwm_thread.may_pause is is_paused
