"""The speaker through real PortAudio. Each one runs in a child, since ALSA reads its environment once."""

import contextlib
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.audio.listening import CLICK, LIMIT, levels_db, loudest_click, pitch_hz
from tests.system.pulse import TIMEOUT_S, pulse_audio, running, wait_until

# Feeds the reward like the loop, and answers each expression on standard input with its value.
PROGRAM = """
import json, sys, threading, time
import numpy as np
from appliance.audio import speaker as module
{prelude}
speaker = module.Speaker({device!r}, 1.0, {voice}, {latency_s})
reward = []
def feed():
    while True:
        speaker.play(np.array(reward, float))
        time.sleep(0.016)
threading.Thread(target=feed, daemon=True).start()
for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
speaker.close()
"""

# A busy machine can starve a 30 ms buffer, and that click would not be the sound's own.
LONG_BUFFER_S = 0.4

QUIET_DB, LOUD_DB = -34, -15

# Nothing here lets go of the GIL, and with so long an interval no other thread can ask for it.
HOLD = """
import ctypes
def made_while_held(count, wanted):
    interval_s, sleep = sys.getswitchinterval(), ctypes.PyDLL(None).usleep
    sys.setswitchinterval(1000)
    time.sleep(0.1)  # Lets any thread in that has already asked.
    first, deadline_s = count(), time.monotonic() + 30
    while (made := count() - first) < wanted and time.monotonic() < deadline_s:
        sleep(10_000)
    sys.setswitchinterval(interval_s)
    return int(made)
"""


class Player:
    def __init__(self, process):
        self._process = process

    def ask(self, expression):
        print(expression, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, self._process.stderr.read()
        return json.loads(answer)

    def play(self, reward, seconds):
        self.ask(f"globals().update(reward={reward})")
        time.sleep(seconds)

    def pause(self, seconds):
        self._process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        self._process.send_signal(signal.SIGCONT)

    def wait_for_sound(self):
        wait_until(lambda: self.ask("speaker.problem") is None, "there is sound")

    def wait_for_problem(self, text):
        wait_until(lambda: text in (self.ask("speaker.problem") or ""), f"the problem is {text!r}")

    def finish(self):
        """Close the speaker, and return the lines of standard error."""
        _, errors = self._process.communicate(timeout=TIMEOUT_S)
        assert self._process.returncode == 0, errors
        return errors.splitlines()


@contextlib.contextmanager
def playing(pulse, device, prelude="", voice="module.Voice(response='quick')", latency_s=0.03):
    command = [
        sys.executable,
        "-c",
        PROGRAM.format(device=device, prelude=prelude, voice=voice, latency_s=latency_s),
    ]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with running(command, env=pulse.env, text=True, **pipes) as process:
        yield Player(process)


def plateaus(heard):
    """The order in which the sound stayed quiet or loud for 0.3 s."""
    levels = levels_db(heard.sound, heard.rate_hz, 0.1)
    order = []
    for held in np.lib.stride_tricks.sliding_window_view(levels, 3):
        for name, level_db in (("quiet", QUIET_DB), ("loud", LOUD_DB)):
            if np.abs(held - level_db).max() < 3 and order[-1:] != [name]:
                order.append(name)
    return order


def test_the_sound_follows_the_reward_and_falls_back_when_rewards_stop():
    with (
        pulse_audio("other", "card") as pulse,
        pulse.capture("card") as heard,
        playing(pulse, "CAR") as player,
    ):
        player.wait_for_sound()
        player.play([1, 0], 1.5)
        player.play([0, 1], 1)
        assert player.ask("module.output_devices()") == ["other", "card", "default"]
        player.play([], 1.5)
        figures = player.ask("speaker.figures()")
        assert player.finish() == []
    assert plateaus(heard) == ["quiet", "loud", "quiet"]
    assert (figures["device"], figures["reconnections"]) == ("card", 0)
    assert figures["output_latency_s"] == pytest.approx(0.03, abs=0.005)
    assert 0.005 < figures["reward_to_dac_mean_s"] <= figures["reward_to_dac_longest_s"]


def test_the_default_device_gets_no_click_and_nothing_over_the_limit_from_start_to_close():
    with (
        pulse_audio("card") as pulse,
        pulse.capture("card") as heard,
        playing(pulse, None, latency_s=LONG_BUFFER_S) as player,
    ):
        player.wait_for_sound()
        for reward in ("[1]", "[np.nan]", "[1e9]", "[-1]", "[np.inf]"):
            player.play(reward, 0.3)
        player.play([1], 1)
        assert player.finish() == []
    assert plateaus(heard)[-1] == "loud"
    assert np.abs(heard.sound).max() < LIMIT
    assert loudest_click(heard.sound, heard.rate_hz) < CLICK


def sounds_in(heard):
    """The first frame and the end of each stretch between silences."""
    frames = np.flatnonzero(np.abs(heard.sound[:, 0]) > 1e-4)
    apart = np.flatnonzero(np.diff(frames) > heard.rate_hz / 20)
    return list(zip(frames[np.r_[0, apart + 1]], frames[np.r_[apart, -1]], strict=True))


def test_cues_are_whole_from_opening_to_closing_and_their_times_are_told():
    with (
        pulse_audio("card") as pulse,
        pulse.capture("card") as heard,
        playing(pulse, "card", voice=None, latency_s=LONG_BUFFER_S) as player,
    ):
        player.wait_for_sound()
        for cue in ("standard", "rare", "standard"):
            player.ask(f"speaker.cue({cue!r})")
            time.sleep(0.7)
        played = player.ask("speaker.played()")
        assert player.ask("speaker.played(), speaker.cue('rest')")[0] == []
        assert player.finish() == []
    sounds = [heard.sound[first:end, 0] for first, end in sounds_in(heard)]
    assert [pitch_hz(each, heard.rate_hz) for each in sounds] == pytest.approx([1000, 2000, 1000, 494], abs=2)
    assert [len(each) / heard.rate_hz for each in sounds] == pytest.approx([0.07] * 3 + [0.9], rel=0.03)
    assert np.abs(sounds[0]).max() == pytest.approx(np.abs(sounds[2]).max(), rel=0.01)
    assert [cue for cue, _ in played] == ["standard", "rare", "standard"]
    assert played[0][1] < played[1][1] < played[2][1]


def test_a_silent_reward_stays_silent_when_rewards_stop():
    with pulse_audio("card") as pulse, playing(pulse, "card") as player:
        with pulse.capture("card") as before:
            player.wait_for_sound()
            player.play([1], 1.5)
            player.play([-1], 0.7)
        with pulse.capture("card") as after:
            player.play([], 1.2)
    assert plateaus(before) == ["loud"]
    assert not after.sound.any()


def test_a_late_card_is_found_and_fades_in_after_one_warning_that_lists_the_others():
    with pulse_audio("other") as pulse, playing(pulse, "card", latency_s=LONG_BUFFER_S) as player:
        player.wait_for_problem("No sound device matches 'card'")
        player.play([1], 2.2)
        player.ask("module.portaudio._lock.acquire()")  # Holds the search until the capture runs.
        pulse.plug("card")
        with pulse.capture("card") as heard:
            player.ask("module.portaudio._lock.release()")
            player.wait_for_sound()
            player.play([1], 1)
            missing, back = player.finish()
    assert "Devices that can play: 'other', 'default'." in missing
    assert back == "Sound is back, on 'card'."
    assert plateaus(heard) == ["loud"]
    assert loudest_click(heard.sound, heard.rate_hz) < CLICK


def test_an_unplugged_card_is_found_again_under_another_index():
    with pulse_audio("card") as pulse, playing(pulse, "card") as player:
        player.wait_for_sound()
        player.play([1], 0.5)
        pulse.unplug("card")
        player.wait_for_problem("No sound device matches 'card'")
        pulse.plug("other")
        pulse.plug("card")
        with pulse.capture("card") as heard:
            player.wait_for_sound()
            player.play([1], 1)
        assert player.ask("speaker.figures()")["reconnections"] == 1
        errors = player.finish()
    assert plateaus(heard) == ["loud"]
    assert sum("'card' stopped playing" in line for line in errors) == 1
    assert errors[-1] == "Sound is back, on 'card'."


def test_a_hung_device_is_reported_and_does_not_hold_up_the_exit():
    with pulse_audio("card") as pulse, playing(pulse, "card") as player:
        player.wait_for_sound()
        pulse.server.send_signal(signal.SIGSTOP)
        player.wait_for_problem("'card' stopped playing")
        assert "'card' stopped playing" in player.finish()[-1]


def test_underflows_are_counted():
    with pulse_audio("card") as pulse, playing(pulse, "card") as player:
        player.wait_for_sound()

        def underflows_after_a_pause():
            player.pause(0.3)
            return player.ask("time.sleep(0.3), speaker.figures()")[-1]["underflows"]

        wait_until(underflows_after_a_pause, "it underflows")
        assert player.finish() == []


def test_the_sound_goes_on_while_another_thread_holds_the_interpreter():
    with pulse_audio("card") as pulse, playing(pulse, "card", HOLD) as player:
        player.wait_for_sound()
        player.ask("speaker.cue('rest')")
        assert player.ask("made_while_held(lambda: speaker._synth.frames, 48_000)") >= 48_000
        assert [cue for cue, _ in player.ask("speaker.played()")] == ["rest"]
        assert player.finish() == []


def test_a_mono_card_that_only_does_44_1_khz_plays():
    # PulseAudio takes any format, so the card's limits are put in front of it.
    fussy_card = "module.alsa._probe = lambda name, _: None if name == 'absent' else (1, 44100, -1)"
    with (
        pulse_audio("card") as pulse,
        pulse.capture("card") as heard,
        playing(pulse, None, fussy_card) as player,
    ):
        player.wait_for_sound()
        player.play([1], 1.5)
        assert "1ch 44100Hz" in pulse._pactl("list", "short", "sink-inputs")
        assert player.finish() == []
    assert plateaus(heard)[-1] == "loud"
    assert pitch_hz(heard.sound[:, 0], heard.rate_hz) == pytest.approx(220, abs=2)


@pytest.mark.parametrize(
    ("prelude", "problem"),
    [
        ("import ctypes.util; ctypes.util.find_library = lambda name: None", "apt install libportaudio2"),
        ("", "No sound device was found"),
    ],
)
def test_with_no_library_or_no_device_there_is_one_warning_and_no_error(prelude, problem):
    with pulse_audio() as pulse, playing(pulse, None, prelude) as player:
        player.wait_for_problem(problem)
        player.play([1], 1.2)
        assert player.ask("module.output_devices()") == []
        assert player.ask("speaker.figures()")["device"] is None
        (warning,) = player.finish()
    assert problem in warning


# PulseAudio's sinks have no card, so this gives them the index that their name has.
AS_CARDS = """
import logging, pathlib
logging.basicConfig(level="INFO", format="%(message)s")
module.alsa.PROC, probe = pathlib.Path({folder!r}), module.alsa._probe
module.alsa._probe = lambda at, way: (form := probe(at, way)) and (*form[:2], int("1" in at))
"""


def test_with_no_device_named_the_sound_moves_to_an_adapter_that_is_plugged_in_later(tmp_path):
    cards, pcms = " 0 [Jack]: bcm2835 - Jack\n", "00-00: Jack : Jack : playback 8\n"
    (tmp_path / "cards").write_text(cards)
    (tmp_path / "pcm").write_text(pcms)
    with pulse_audio("card0") as pulse, playing(pulse, None, AS_CARDS.format(folder=str(tmp_path))) as player:
        player.wait_for_sound()
        player.play([1], 0)
        assert player.ask("speaker.figures()")["device"] == "default (Jack)"
        pulse.plug("card1")
        (tmp_path / "cards").write_text(cards + " 1 [Set]: USB-Audio - Headset\n")
        (tmp_path / "pcm").write_text(pcms + "01-00: USB Audio : USB Audio : playback 1\n")
        wait_until(lambda: "Headset" in player.ask("speaker.figures()")["device"], "the sound moves")
        with pulse.capture("card0") as jack, pulse.capture("card1") as adapter:
            time.sleep(1.5)
        assert player.ask("speaker.problem") is None
        told = [line.split("'")[1] for line in player.finish()]
    assert told == ["default (Jack)", "Headset: USB Audio (hw:1,0)"]
    assert not jack.sound[-jack.rate_hz // 2 :].any()
    assert levels_db(adapter.sound, adapter.rate_hz, 0.1).max() > QUIET_DB
