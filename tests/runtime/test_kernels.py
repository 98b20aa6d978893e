"""Once the service is ready, nothing compiles. Each unit gets a new process, which has no kernel yet."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

MODEL = "run.simulate_hardware=true"
PHASES = {"baseline", "training", "paused", "rest", "closing baseline", "eyes closed", "result", "listening"}


@pytest.mark.parametrize(
    ("settings", "phases"),
    [
        (f"run.source=ads1299 {MODEL} ads1299.channels=O1,O2,F3,F4 serial.port=pty", PHASES),
        (f"run.source=wm8737 {MODEL} run.sensor=two-part run.mode=sleep unit.modes=sleep", PHASES),
        ("run.sensor=easyeeg feedback.protocol=gone.toml", PHASES),
        ("run.sensor=eps run.signal=ecg", {"no beats"}),
        ("run.source=radio", {"training", "no beats"}),
    ],
    ids=["four sites", "only for nights", "a missing protocol", "ECG", "base station"],
)
def test_no_mode_protocol_or_voice_needs_a_kernel_after_readiness(tmp_path, settings, phases):
    program = [sys.executable, "-m", "tests.runtime.after_readiness", *settings.split()]
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run(program, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["late"] == []
    assert phases <= set(found["phases"])
