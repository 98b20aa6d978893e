"""The alarm through real PortAudio, and in a run by hand."""

import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np

from tests.audio.listening import LIMIT, levels_db
from tests.command import pineal_json
from tests.system.pulse import TIMEOUT_S, pulse_audio, running

PROGRAM = """
import time
from appliance.audio.synth import Synth
from appliance.config.schema import Audio
from appliance.runtime.supervisor import alarm_sound
alarm_sound.LOOK_EVERY_S, alarm_sound.EVERY_S, alarm_sound.SWELL_S = 0.05, 2.5, 8
Synth(48000, 0, None)
missing = alarm_sound.AlarmSound(Audio("unplugged"), 0, lambda: None)
sound = alarm_sound.AlarmSound(Audio("bedside"), 0, lambda: None)
while not missing.warning:
    time.sleep(0.05)
missing.close()
print(missing.warning, sound.warning)
sound.ring()
time.sleep(13)
"""


def test_it_swells_to_a_level_that_wakes_even_at_no_volume_and_tells_of_a_missing_device():
    with pulse_audio("bedside") as pulse, pulse.capture("bedside") as heard:
        told = subprocess.check_output([sys.executable, "-c", PROGRAM], env=pulse.env, timeout=TIMEOUT_S)
    assert told.split()[-2:] == [b"cable.", b"None"]
    sound = heard.sound[np.flatnonzero(heard.sound[:, 0])[0] :]
    first_db, *_ = levels = levels_db(sound, heard.rate_hz, 2.5)
    assert max(levels) > first_db + 15
    assert 0.1 * LIMIT < np.abs(sound).max() <= 0.3 * LIMIT


FAILING_RUN = """
from appliance.__main__ import main
from appliance.runtime.session import Session
step = Session._step
Session._step = lambda self, block: step(self, block) if self.elapsed_s < 1 else open("/")
main()
"""


def test_a_run_by_hand_tells_of_its_fault_at_once_and_waits_until_the_alarm_is_ended(tmp_path):
    alarm = f"--set=sleep.alarm={datetime.now() + timedelta(hours=5):%H:%M}"
    command = [sys.executable, "-c", FAILING_RUN, "run", "--mode=sleep", "--audio=none", f"--out={tmp_path}"]
    with running([*command, alarm], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline()
        assert pineal_json("end-alarm")["alarm"] is None
        assert "Is a directory: '/' Waiting for the alarm." in run.communicate(timeout=TIMEOUT_S)[1]
        assert run.returncode == 1
