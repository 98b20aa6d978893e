"""`pineal measure latency` through real PortAudio, and its arithmetic on known delays."""

import numpy as np
import pytest

from appliance.runtime.checks.latency import Trace
from tests.command import pineal, pineal_json
from tests.system.pulse import pulse_audio

TIMES_S = np.arange(-1, 1, 0.004)


def swell(middle_s, width_s):
    return np.exp(-(((TIMES_S - middle_s) / width_s) ** 4))


@pytest.mark.parametrize(("gain", "width_s"), [(1, 0.3), (0.001, 0.15)])
def test_a_swell_is_timed_by_its_middle_whatever_its_gain_and_width(gain, width_s):
    underflow = np.abs(TIMES_S - 0.1) < 0.01
    trace = Trace(TIMES_S, gain * (0.1 + swell(0.0437, width_s)) * ~underflow)
    assert trace.middle_s() == pytest.approx(0.0437, abs=0.0002)


@pytest.mark.parametrize(
    "values",
    [0 * TIMES_S, 5 + swell(0, 0.3), swell(-0.4, 0.1) + swell(0.4, 0.1), swell(0.9, 0.3), 1 - swell(0, 0.3)],
    ids=["silence", "faint", "broken", "unfinished", "dip"],
)
def test_anything_but_one_whole_swell_is_not_timed(values):
    assert np.isnan(Trace(TIMES_S, values).middle_s())


def test_a_long_buffer_and_a_slow_filter_are_both_found_in_the_captured_sound(tmp_path):
    settings = ["--set", "audio.latency_s=0.3", "--set", "feedback.delay_s=0.2", "--duration", 16]
    with pulse_audio("other", "card") as pulse:
        devices = ["--audio", "card", "--capture", "card"]
        result = pineal_json(
            "measure", "latency", *devices, *settings, "-o", "a.png", env=pulse.env, cwd=tmp_path
        )
    assert result["bursts"] >= 3
    assert result["filters_stated_s"] == 0.2
    assert result["sample_to_reward_s"]["median"] == pytest.approx(0.2, abs=0.02)
    assert result["rest_s"]["median"] == pytest.approx(0.33, abs=0.06)
    assert result["total_s"]["median"] == pytest.approx(result["rest_s"]["median"] + 0.2, abs=0.0002)
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--capture", "other", "--duration", 16], 1, "Heard 0 of"),
        (["--capture", "usb"], 1, "No capture device matches 'usb'"),
        (["--audio", "usb"], 1, "No sound device matches 'usb'"),
        (["--audio", "none"], 2, "Name a sound device"),
        (["--duration", 3], 2, "from 16 to"),
        (["-o", "a.txt"], 2, "Cannot draw into"),
    ],
)
def test_what_cannot_be_measured_gives_a_cause_and_no_figure(arguments, status, message):
    with pulse_audio("card", "other") as pulse:
        done = pineal("measure", "latency", *arguments, status=status, env=pulse.env)
    assert message in done.stderr.splitlines()[-1]
    assert not done.stdout
