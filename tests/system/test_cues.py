"""Slow-wave cues through real PortAudio."""

import json
import subprocess
import sys

import numpy as np

from tests.system.pulse import TIMEOUT_S, pulse_audio

PROGRAM = """
from appliance.modes import cue_timer
from tests.modes.slow_waves import deep_sleep
from tests.system.captured_cues import print_captured
cue_timer._LARGEST_SHARE = 1  # Every wave is cued, so that a short run has several.
print_captured(deep_sleep(108), 90, "card", "audio.latency_s=0.05", "audio.volume=1")
"""


def test_the_captured_bursts_are_at_their_markers_and_begin_faint():
    with pulse_audio("card") as pulse:
        command = [sys.executable, "-c", PROGRAM]
        result = json.loads(subprocess.check_output(command, env=pulse.env, timeout=3 * TIMEOUT_S))
    marked_s = np.array(result["marked_s"]["cue"])
    errors_s = [abs(marked_s - at_s).min() for at_s in result["heard_s"]]
    assert len(errors_s) >= 2
    assert np.median(errors_s) < 0.04
    assert -62 < result["loudest_db"] < -50
