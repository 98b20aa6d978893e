import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import edfio
import numpy as np
import pytest

from appliance.config.schema import Config, Run
from appliance.link.lsl import Stamps
from appliance.runtime import lsl_output
from appliance.runtime.clock import SampleClock
from appliance.runtime.loop import Loop
from appliance.stream import GAP, Annotation, Block, Channel
from tests.command import PINEAL, folder_of

ALONE = ["unshare", "-rnu", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def alone(*command, **environment):
    """Run in a network namespace with only loopback, and with a host name of its own."""
    environment = os.environ | {"PATH": os.environ["PATH"] + ":/usr/sbin"} | environment
    if subprocess.run([*ALONE, "true"], capture_output=True, env=environment).returncode:
        pytest.skip("cannot make a network namespace")
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [*ALONE, *command], capture_output=True, text=True, timeout=300, cwd=root, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done


def test_an_inlet_gets_the_recorded_samples_and_markers_in_step(tmp_path):
    lab = json.loads(alone(sys.executable, "-m", "tests.link.lsl_lab", tmp_path).stdout)
    eeg_uv, times_s = (np.array(part) for part in zip(*lab["eeg"], strict=True))
    recording = edfio.read_bdf(Path(lab["folder"]) / "recording.bdf")
    signals = [each for each in recording.signals if each.label.startswith("EEG")]
    rate_hz = signals[0].sampling_frequency

    windows = np.lib.stride_tricks.sliding_window_view([each.data for each in signals], len(times_s), axis=1)
    errors_uv = np.abs(windows - eeg_uv.T[:, None]).max(axis=(0, 2))
    assert errors_uv.min() < 0.01
    assert (np.diff(times_s) > 0).all()

    (text,), marked_s = lab["marker"]
    (onset_s,) = [each.onset for each in recording.annotations if each.text == "Augen zu ✓"]
    assert text == "Augen zu ✓"
    assert abs(errors_uv.argmin() + np.abs(times_s - marked_s).argmin() - onset_s * rate_hz) <= 1
    assert lab["marked"][0] < marked_s < lab["marked"][1]

    info = ElementTree.fromstring(lab["xml"])
    assert (info.findtext("name"), float(info.findtext("nominal_srate"))) == ("Bänk <1>", rate_hz)
    described = [[each.findtext(key) for key in ("label", "unit", "type")] for each in info.iter("channel")]
    assert described == [[each.label.removeprefix("EEG "), "microvolts", "EEG"] for each in signals]


@pytest.mark.parametrize(
    ("broken", "variable", "remedy"),
    [("pylsl.py", "PYTHONPATH", "pip install"), ("liblsl.so", "PYLSL_LIB", "PYLSL_LIB")],
)
def test_without_the_library_a_run_warns_and_records(tmp_path, broken, variable, remedy):
    (tmp_path / broken).write_text("raise ImportError")
    value = tmp_path if variable == "PYTHONPATH" else tmp_path / broken
    options = ["--mode=record", "--fast", "--duration=2", "--set=lsl.enabled=true", "--out", tmp_path]
    done = alone(*PINEAL, "run", *options, **{variable: str(value)})
    assert remedy in done.stderr
    assert "Traceback" not in done.stderr
    assert edfio.read_bdf(folder_of(done.stdout) / "recording.bdf").duration == 2


def test_stamps_follow_a_fast_converter_and_never_run_backwards():
    stamps = Stamps(250)
    true_s = np.arange(5000) / 251.25
    late_s = np.where(np.arange(5000) < 100, 0.4, 0)  # The first blocks came late.
    times_s = np.concatenate([stamps.follow(n, 4, true_s[n] + late_s[n]) for n in range(0, 5000, 4)])
    assert (np.diff(times_s) > 0).all()
    assert times_s[1000:] == pytest.approx(true_s[1000:], abs=0.0015)


class Pushed:
    def __init__(self, *_):
        self.times_s, self.marks = [], []

    def push(self, signal_uv, times_s):
        self.times_s += times_s.tolist()

    def mark(self, text, time_s):
        self.marks.append((text, round(time_s, 6)))


def test_stamps_leave_out_the_delays_of_sensor_converter_and_delivery(monkeypatch):
    pushed, now_s = Pushed(), 0.0
    monkeypatch.setattr(lsl_output, "Outlets", lambda *_: pushed)
    config = Config(run=Run(sensor="two-part", mode="record"))
    loop = Loop(config, 250, [Channel(name, -1e6, 1e6) for name in ("Oz a", "Oz b")])
    clock = SampleClock(250, lambda: now_s)
    output = lsl_output.LslOutput(config, loop, clock, source_delay_s=0.01)
    output.annotate(Annotation(0, "early"))
    for start in range(0, 1000, 10):
        now_s = 100 + (start + 10) / 250 + (0.02 if start % 30 else 0)
        notes = (Annotation(start, "tone"), Annotation(0, "span", 9)) if start == 500 else ()
        output.put(loop.process(Block(start, np.full((2, 10), np.nan if 600 <= start < 650 else 0.0), notes)))
        clock.arrived(start + 10)

    delay_samples = loop.chain.sensor.delay_samples
    assert delay_samples > 0
    assert pushed.times_s == pytest.approx(99.99 + np.arange(1000 - delay_samples) / 250, abs=1e-6)
    assert pushed.marks == [("early", 99.99), ("tone", 101.99), (GAP, 102.39)]
