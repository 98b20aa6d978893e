"""The WM8737 source through real PortAudio, with a null sink for its card. Each runs in a child."""

import contextlib
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.signals import rms
from tests.system.pulse import RATE_HZ, pulse_audio, running, wait_until
from tests.system.test_speaker import HOLD, Player

# Reads like the loop, and answers each expression on standard input with its value.
PROGRAM = """
import ctypes, json, sys, threading, time
import numpy as np
from appliance.audio import capture, capture_loss, speaker as speakers
from appliance.config.wm8737 import Wm8737
from appliance.errors import RunError
from appliance.sources import wm8737
from drivers.sim.board import SimulatedBoard

# On a busy machine the sound server itself stalls, and stops the card's time as no crystal would.
wm8737.FIRST_FRAMES_S = wm8737.NO_FRAMES_S = wm8737.DEAD_LINE_S = capture_loss._SUSPECT_S = 60
capture_loss.RATE_TOLERANCE, capture.CARD_BUFFER_S = 0.5, 2.0
block_s = 0.016
{prelude}
converter = wm8737.Wm8737Converter(Wm8737(card="wm8737"), SimulatedBoard(paced=True), 250, block_s=block_s)
left, right, errors, ending, reading = [], [], [], threading.Event(), threading.Lock()
def read():
    while not ending.is_set():
        try:
            converter.start()
            while not ending.is_set():
                with reading:
                    samples = converter.read()
                left.extend(samples[0]), right.extend(samples[1])
                time.sleep(0.001)
        except RunError as error:
            errors.append(str(error))
        finally:
            converter.stop()
reader = threading.Thread(target=read)
reader.start()
for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
ending.set()
reader.join()
"""

RING = "converter._capture._stream._ring._shared[0]"
TONES_HZ, PEAKS_UV = (10, 35), (50, 20_000)


class Recorder(Player):
    def wait_for_signal(self, seconds):
        """The next so many seconds, of which the last sample is not missing."""
        count = round(250 * seconds)
        wait_until(lambda: self.ask("len(right) > 0 and bool(np.isfinite(right[-1]))"), "there is a signal")
        first = self.ask("len(right)")
        wait_until(lambda: self.ask("len(right)") >= first + count, "enough has come")
        return np.array(self.ask(f"[side[{first}:{first + count}] for side in (left, right)]"))

    def wait_for_error(self, text):
        wait_until(lambda: any(text in error for error in self.ask("errors")), f"an error says {text!r}")


@contextlib.contextmanager
def recording(pulse, prelude=""):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", PROGRAM.format(prelude=prelude)]
    with running(command, env=pulse.env, text=True, **pipes) as process:
        yield Recorder(process)


@pytest.fixture(scope="module")
def tones(tmp_path_factory):
    """Plays into the card what the chip would send for a tone on each input."""
    volts = 1e-6 * np.array(PEAKS_UV) * np.sin(2 * np.pi * np.outer(np.arange(RATE_HZ) / RATE_HZ, TONES_HZ))
    path = tmp_path_factory.mktemp("capture") / "tones.raw"
    path.write_bytes((np.round(volts / np.sqrt(2) * 2**23).astype("<i4") << 8).tobytes() * 90)
    command = ["pacat", "-d", "pineal-wm8737", "--format=s32le", f"--rate={RATE_HZ}", "--raw", path]
    yield lambda pulse: running(command, env=pulse.env)
    path.unlink()


def assert_unbroken_tones(samples_uv):
    for found_uv, tone_hz, peak_uv in zip(samples_uv, TONES_HZ, PEAKS_UV, strict=True):
        turning = np.exp(2j * np.pi * tone_hz * np.arange(len(found_uv)) / 250)
        basis = np.column_stack([turning.real, turning.imag])
        amounts = np.linalg.lstsq(basis, found_uv)[0]
        assert np.hypot(*amounts) == pytest.approx(peak_uv, rel=0.006)
        assert rms(found_uv - basis @ amounts) < 0.05  # 16 bits would leave microvolts.


def test_tones_come_through_unbroken_while_a_late_speaker_is_found_under_a_new_list(tones):
    with pulse_audio("pineal-wm8737") as pulse, tones(pulse), recording(pulse) as recorder:
        recorder.wait_for_signal(0.2)
        first = recorder.ask("len(right)")
        recorder.ask("globals().update(speaker=speakers.Speaker('usb', 1.0, speakers.Voice()))")
        recorder.wait_for_problem("No sound device matches 'usb'")
        pulse.plug("usb")
        recorder.wait_for_sound()
        recorder.wait_for_signal(0.5)
        assert recorder.ask("[errors, speaker.figures()['device']]") == [[], "usb"]
        samples_uv = recorder.ask(f"[right[{first}:], left[{first}:]]")[::-1]
        recorder.finish()
    assert_unbroken_tones(samples_uv)


def test_a_late_capture_card_is_found_while_the_speaker_plays_on(tones):
    with (
        pulse_audio("usb") as pulse,
        recording(pulse, "speaker = speakers.Speaker('usb', 1.0, speakers.Voice())") as recorder,
    ):
        recorder.wait_for_sound()
        recorder.wait_for_error("No capture device matches 'wm8737'")
        assert "Devices that can capture: 'usb', 'default'." in recorder.ask("errors[0]")
        pulse.plug("pineal-wm8737")
        with tones(pulse):
            recorder.wait_for_signal(0.2)
            samples_uv = recorder.wait_for_signal(1)
        assert recorder.ask("[speaker.problem, speaker.figures()['reconnections']]") == [None, 0]
        recorder.finish()
    assert_unbroken_tones(samples_uv)


@pytest.mark.parametrize("block_s", [0.016, 0.2])
def test_capture_goes_on_unbroken_while_another_thread_holds_the_interpreter(tones, block_s):
    prelude = f"{HOLD}block_s = {block_s}"
    with pulse_audio("pineal-wm8737") as pulse, tones(pulse), recording(pulse, prelude) as recorder:
        recorder.wait_for_signal(0.2)
        first = recorder.ask("len(right)")
        # It is held for longer than the card's own buffer lasts.
        assert recorder.ask(f"made_while_held(lambda: {RING}['frames_written'], 144_000)") >= 144_000
        wait_until(lambda: recorder.ask("len(right)") > first + 900, "the reader has caught up")
        samples_uv = recorder.ask(f"[right[{first}:{first + 900}], left[{first}:{first + 900}]]")[::-1]
        frames, chunks = recorder.ask(f"{RING}[['frames_written', 'chunks_written']].item()")
        assert recorder.ask("errors") == []
        recorder.finish()
    assert_unbroken_tones(samples_uv)
    assert frames / chunks / RATE_HZ == pytest.approx(block_s, rel=0.3)


def test_a_reader_that_stalls_gets_a_gap_of_the_exact_length(tones):
    prelude = "capture.BACKLOG_S = 2.5"
    with pulse_audio("pineal-wm8737") as pulse, tones(pulse), recording(pulse, prelude) as recorder:
        recorder.wait_for_signal(0.2)
        first = recorder.ask("[reading.acquire(), len(right)][-1]")
        waiting = f"int({RING}['frames_written'] - {RING}['frames_read'])"
        wait_until(lambda: recorder.ask(waiting) > 2.48 * RATE_HZ, "the ring is full")
        time.sleep(1)
        recorder.ask("reading.release()")
        wait_until(lambda: recorder.ask("converter.figures()")["overruns"], "the loss is counted")
        recorder.wait_for_signal(0.5)
        found_uv = np.array(recorder.ask(f"right[{first - 50}:]"))
        recorder.finish()
    assert np.isnan(found_uv).any()
    repeating_uv = np.resize(found_uv[:50], len(found_uv))  # 35 Hz has seven cycles in 50 samples.
    assert np.nanmax(abs(found_uv - repeating_uv)) < 0.05


def test_a_silent_card_is_a_dead_data_line_and_an_unplugged_one_is_an_error():
    with pulse_audio("pineal-wm8737") as pulse, recording(pulse, "wm8737.DEAD_LINE_S = 0.25") as recorder:
        recorder.wait_for_error("data line is stuck low")
        assert recorder.ask("[setattr(wm8737, 'DEAD_LINE_S', 600), len(right)]") == [None, 0]
        wait_until(lambda: recorder.ask("len(right)"), "it captures again")
        pulse.unplug("pineal-wm8737")
        recorder.wait_for_error("'wm8737' stopped")
        assert all("pa_linux_alsa.c" in line for line in recorder.finish())  # PortAudio's own last words.


def test_portaudios_overflow_flag_breaks_the_signal(tones):
    # PulseAudio would sooner buffer than overflow, so the flag is put on one real callback on its way.
    flagging = """
import sounddevice
from tests.audio.calling import CALLBACK
flags, overflow, plain = [], sounddevice._lib.paInputOverflow, capture.CaptureRing.callback
def flagged(*given):
    compiled = plain(*given)
    inner = CALLBACK(compiled.address)
    outer = CALLBACK(lambda *given: inner(*given[:4], flags.pop() if flags else given[4], given[5]))
    return compiled._replace(address=ctypes.cast(outer, ctypes.c_void_p).value, memory=(compiled, outer))
capture.CaptureRing.callback = flagged
"""
    with pulse_audio("pineal-wm8737") as pulse, tones(pulse), recording(pulse, flagging) as recorder:
        recorder.wait_for_signal(0.1)
        first = recorder.ask("[len(right), flags.append(overflow)][0]")
        wait_until(lambda: np.isnan(recorder.ask(f"right[{first}:]")).any(), "there is a gap")
        assert recorder.ask("[errors, converter.figures()['overruns']]") == [[], 1]
        recorder.finish()


def test_a_kernels_card_that_comes_late_or_under_another_index_is_found_while_capture_goes_on(
    tones, tmp_path
):
    def list_card(index):
        (tmp_path / "cards").write_text(f" {index} [Device         ]: USB-Audio - USB Audio Device\n")
        (tmp_path / "pcm").write_text(f"0{index}-00: USB Audio : USB Audio : playback 1\n")

    prelude = f"speakers.portaudio.alsa.PROC = __import__('pathlib').Path({str(tmp_path)!r})"
    with pulse_audio("pineal-wm8737") as pulse, tones(pulse), recording(pulse, prelude) as recorder:
        recorder.wait_for_signal(0.2)
        first = recorder.ask("len(right)")
        for index in (2, 3):
            recorder.ask(
                "globals().update(speaker=speakers.Speaker('USB Audio Device: - (hw:2,0)', 1, None))"
            )
            recorder.wait_for_problem("No sound device matches")
            pulse.plug(f"card{index}")
            list_card(index)
            recorder.wait_for_sound()
            assert recorder.ask("speaker.figures()['device']") == f"USB Audio Device: - (hw:{index},0)"
            recorder.ask("speaker.close()")
            pulse.unplug(f"card{index}")
        assert recorder.ask("errors") == []
        samples_uv = recorder.ask(f"[right[{first}:], left[{first}:]]")[::-1]
        recorder.finish()
    assert_unbroken_tones(samples_uv)


def test_a_card_whose_clock_stops_is_an_error_and_does_not_hold_up_the_exit(tones):
    with pulse_audio("pineal-wm8737") as pulse, tones(pulse), recording(pulse) as recorder:
        recorder.wait_for_signal(0.1)
        recorder.ask("setattr(wm8737, 'NO_FRAMES_S', 0.3), setattr(capture, '_OPEN_WAIT_S', 0.3)")
        pulse.server.send_signal(signal.SIGSTOP)
        recorder.wait_for_error("clocks stopped")
        assert recorder.finish() == []
