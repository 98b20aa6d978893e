"""`pineal measure latency` through real PortAudio, and its arithmetic on known delays."""

import numpy as np
import pytest

from appliance.audio.capture_ring import Chunk
from appliance.audio.mixer import GLIDE_S
from appliance.audio.synth import Synth
from appliance.config.sound import Voice
from appliance.runtime.checks.latency import Listener, Trace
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


@pytest.mark.parametrize("response", ["calm", "quick"])
@pytest.mark.parametrize("gain", [1, 0.05])
def test_a_burst_is_timed_when_it_is_first_heard_through_hum_hiss_and_an_underflow(response, gain):
    rewards, sound = np.tile(swell(0, 0.3), 6), np.empty((12 * 48_000, 2), np.float32)
    Synth(48_000, gain, Voice(response=response)).follow(sound, rewards, 192 * np.arange(1, len(rewards) + 1))
    sound += 3e-4 * np.sin(2 * np.pi * 50 * np.arange(len(sound)) / 48_000)[:, None]
    sound += np.random.default_rng(0).normal(0, 3e-5, sound.shape)
    sound[round(7.6 * 48_000) : round(7.65 * 48_000)] = 0
    listener = Listener("card")
    for number, frames in enumerate(np.split((2**31 * sound).astype(np.int32), 750), 1):
        listener._keep(Chunk(frames, 0.016 * number))
    middles_s = [listener.brightness(0).around(at_s).middle_s() for at_s in (3, 5, 7, 9)]
    assert middles_s == pytest.approx([GLIDE_S + 0.002] * 4, abs=0.002)  # Each reward is held for 4 ms.


def test_a_long_buffer_and_a_slow_filter_are_both_found_in_the_captured_sound(tmp_path):
    settings = ["--set", "audio.latency_s=0.3", "--set", "feedback.delay_s=0.2", "--duration", 16]
    with pulse_audio("other", "card") as pulse:
        devices = ["--audio", "card", "--capture", "card"]
        result = pineal_json(
            "measure", "latency", *devices, *settings, "-o", "a.png", forked_env=pulse.env, cwd=tmp_path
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
        done = pineal("measure", "latency", *arguments, status=status, forked_env=pulse.env)
    assert message in done.stderr.splitlines()[-1]
    assert not done.stdout
