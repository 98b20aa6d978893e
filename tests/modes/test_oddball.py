import threading

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from appliance.runtime.loop import Loop
from appliance.runtime.trigger import Trigger
from appliance.stream import Annotation, Block
from drivers.sim.board import SimulatedBoard
from tests.command import folder_of, pineal, pineal_json
from tests.runtime.test_session import Converter, prepare
from tests.signals import background, channels, configure, read_bdf, split
from tests.system.pulse import pulse_audio


def tones_in(sound, rate_hz):
    """Each one's onset and kind."""
    loud = np.flatnonzero(abs(sound) > 0.05 * abs(sound).max())
    onsets = loud[np.diff(loud, prepend=-rate_hz) > 0.1 * rate_hz]
    pitches_hz = [
        signal.periodogram(sound[at : at + rate_hz // 20], rate_hz)[1].argmax() * 20 for at in onsets
    ]
    return onsets / rate_hz, ["rare" if pitch_hz > 1500 else "standard" for pitch_hz in pitches_hz]


def markers_in(folder):
    found = sorted((onset, text) for onset, _, text in read_bdf(folder)[1] if text in ("standard", "rare"))
    return np.array([onset for onset, _ in found]), [text for _, text in found]


def test_a_fifth_of_the_tones_are_rare_never_twice_running_and_the_intervals_jitter():
    loop = Loop(configure("run.mode=oddball", "oddball.seed=1"), 100, channels("Cz"))
    cues = loop.process(Block(0, background(3000, 100)[None])).cues
    rare, intervals_s = np.array([cue == "rare" for cue, _ in cues]), np.diff([at for _, at in cues]) / 100
    assert rare.mean() == pytest.approx(0.2, abs=0.02)
    assert not (rare[1:] & rare[:-1]).any()
    assert (intervals_s.min(), intervals_s.mean(), intervals_s.max()) == pytest.approx(
        (1.3, 1.5, 1.7), abs=0.015
    )


def test_in_a_wav_each_tone_lies_on_its_marker(tmp_path):
    arguments = ["--mode", "oddball", "--fast", "--duration", 40, "--audio", tmp_path / "tones.wav"]
    marked_s, marked = markers_in(
        folder_of(pineal("run", *arguments, "--set", "oddball.seed=1", "--out", tmp_path).stdout)
    )
    rate_hz, sound = wavfile.read(tmp_path / "tones.wav")
    heard_s, heard = tones_in(sound[:, 0].astype(float), rate_hz)
    assert (heard, set(heard)) == (marked, {"standard", "rare"})
    assert heard_s == pytest.approx(marked_s, abs=0.002)


def test_through_portaudio_the_markers_keep_step_with_the_captured_tones(tmp_path):
    settings = ["oddball.interval_s=0.4", "oddball.jitter_s=0.1", "oddball.seed=1", "audio.latency_s=0.2"]
    given = [word for setting in settings for word in ("--set", setting)]
    with pulse_audio("card") as pulse, pulse.capture("card") as capture:
        done = pineal(
            "run", "--mode", "oddball", "--duration", 10, "--out", tmp_path, *given, forked_env=pulse.env
        )
    marked_s, marked = markers_in(folder_of(done.stdout))
    heard_s, heard = tones_in(capture.sound[:, 0], capture.rate_hz)
    count = min(len(marked), len(heard))
    assert count > 12
    assert heard[:count] == marked[:count]
    # By intervals, so that one underflow on a busy machine moves one figure and not all that follow.
    assert np.median(abs(np.diff(heard_s[:count]) - np.diff(marked_s[:count]))) < 0.005


@pytest.mark.parametrize("size", [4, 5000])
def test_the_live_average_finds_the_response_to_outside_markers(tmp_path, size):
    eeg, onsets = background(100, rms=5), range(1000, 24_000, 400)
    for onset in onsets:
        eeg[onset + 63 : onset + 88] += 20 * np.hanning(25)
    eeg[1450] = 900
    blocks = [
        block._replace(
            annotations=tuple(Annotation(at, "flash") for at in onsets if 0 <= at - block.start < size)
        )
        for block in split(eeg, [size])
    ]
    session = prepare(tmp_path, Converter(blocks), "run.mode=oddball", "oddball.tones=false")
    session.run(threading.Event())
    view = session.loop.mode.view()
    flash = view["averages"]["flash"]
    assert (flash["count"], view["rejected"]) == (len(onsets) - 1, 1)
    assert (view["times_s"][np.argmax(flash["uv"])], max(flash["uv"])) == (
        pytest.approx(0.3, abs=0.009),
        pytest.approx(20, abs=2),
    )


def test_a_trigger_is_marked_at_its_edge_once_however_it_bounces(tmp_path):
    board = SimulatedBoard()

    def blocks():
        for block in split(background(5), [250]):
            if block.start == 750:
                board.sleep(3.2)
                for high in (True, False, True):
                    board.drive(17, high)
                    board.sleep(0.001)
            yield block

    session = prepare(tmp_path, Converter(blocks()), "run.mode=record")
    session.trigger = Trigger(board, 17)
    session.run(threading.Event())
    assert [onset for onset, _, text in read_bdf(session.recorder.folder)[1] if text == "trigger"] == [3.2]


def test_the_offset_of_the_tones_can_be_measured_through_a_loop_back():
    arguments = ["--audio", "card", "--capture", "card", "--duration", 16, "--set", "audio.latency_s=0.2"]
    with pulse_audio("card") as pulse:
        result = pineal_json("measure", "tones", *arguments, forked_env=pulse.env)
    assert result["tones"] >= 8
    # Had the markers been set when the tones were asked for, they would be a whole buffer early.
    assert abs(result["offset_s"]) < 0.1
