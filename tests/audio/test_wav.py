import errno
import os
import signal
import subprocess
import sys
import tracemalloc
import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from appliance.audio import wav
from appliance.audio.wav import WavFile
from appliance.config.schema import Audio, Config, Run
from appliance.config.sound import Voice
from appliance.errors import InputError, RunError
from appliance.runtime.sound import open_sound
from tests.audio.listening import CLICK, LIMIT, level_db, loudest_click


def write(path, blocks, rate_hz=250.0, response="calm"):
    file = WavFile(path, rate_hz, 1.0, Voice(response=response))
    for block in blocks:
        file.play(block)
    file.close()
    return path


def read(path):
    """The sound and its rate, on which two readers must agree."""
    rate_hz, counts = wavfile.read(path)
    with wave.open(str(path)) as other:
        assert (other.getframerate(), other.getnframes(), other.getnchannels()) == (rate_hz, *counts.shape)
        assert other.readframes(len(counts)) == counts.tobytes()
    return counts / 2**15, rate_hz


@pytest.mark.parametrize(("response", "step_db"), [("quick", 15), ("calm", 4)])
def test_the_file_follows_each_reward_within_a_block_without_clicks(tmp_path, response, step_db):
    reward = np.repeat([0.0, 1.0, np.nan, 1.0], 250)
    sound, rate_hz = read(write(tmp_path / "a.wav", [reward], response=response))

    def level_from(start_s):
        return level_db(sound[round(start_s * rate_hz) : round((start_s + 0.05) * rate_hz)])

    assert level_from(1.03) > level_from(0.95) + step_db
    assert level_from(1.95) > level_from(2.03) + step_db
    assert np.abs(sound).max() < LIMIT
    assert loudest_click(sound, rate_hz) < CLICK


@pytest.mark.parametrize(("rate_hz", "count"), [(160, 0), (160, 1), (173.61, 4097), (100_000, 123_457)])
def test_the_length_matches_the_samples_played(tmp_path, rate_hz, count):
    sound, sound_rate_hz = read(write(tmp_path / "a.wav", np.array_split(np.ones(count), 50), rate_hz))
    assert len(sound) == round(count / rate_hz * sound_rate_hz)


@given(cuts=st.lists(st.integers(0, 700)), rate_hz=st.sampled_from([100.0, 173.61, 250.0, 48_000.0]))
def test_any_split_into_blocks_gives_the_same_bytes(tmp_path, cuts, rate_hz):
    reward = np.random.default_rng(1).random(700)
    whole = write(tmp_path / "whole.wav", [reward], rate_hz)
    split = write(tmp_path / "split.wav", np.split(reward, sorted(cuts)), rate_hz)
    assert split.read_bytes() == whole.read_bytes()


@pytest.mark.parametrize("cuts", [[], [100, 101, 400]])
def test_a_cue_begins_exactly_at_its_sample(tmp_path, cuts):
    path = tmp_path / "a.wav"
    sound = open_sound(Config(run=Run(fast=True), audio=Audio(device=str(path))), 250.0, None)
    sound.play(np.zeros(50))
    sound.cue("standard", 150)
    sound.cue("rare", 405)
    for block in np.split(np.zeros(700), cuts):
        sound.play(block)
    assert sound.played() == []
    sound.close()
    heard, rate_hz = read(path)
    frames = np.flatnonzero(heard[:, 0])
    onsets = frames[np.diff(frames, prepend=0) > 100]
    assert onsets / rate_hz == pytest.approx([150 / 250, 405 / 250], abs=0.0002)


def test_a_long_block_needs_little_memory(tmp_path):
    file = WavFile(tmp_path / "a.wav", 250, 1.0, Voice())
    reward = np.ones(250 * 120)
    file.play(reward[:1])  # Compiles.
    tracemalloc.start()
    file.play(reward)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    file.close()
    assert peak_bytes < 1e6


def test_the_file_opens_whole_after_kill_9(tmp_path):
    program = """
import os, pathlib, signal, sys, numpy
from appliance.audio.wav import Voice, WavFile
file = WavFile(pathlib.Path(sys.argv[1]), 250, 1.0, Voice())
for _ in range(125):
    file.play(numpy.ones(4))
os.kill(os.getpid(), signal.SIGKILL)
"""
    child = subprocess.run([sys.executable, "-c", program, tmp_path / "a.wav"], timeout=120)
    assert child.returncode == -signal.SIGKILL
    sound, rate_hz = read(tmp_path / "a.wav")
    assert len(sound) == 2 * rate_hz
    assert level_db(sound[-100:]) > -25


def check_that_it_ends_cleanly(path, message, seconds):
    file = WavFile(path, 250, 1.0, Voice())
    with pytest.raises(RunError, match=message):
        file.play(np.ones(2500))
    file.play(np.ones(250))
    file.close()
    sound, rate_hz = read(path)
    assert len(sound) == seconds * rate_hz
    assert path.stat().st_size == 44 + 4 * len(sound)
    assert loudest_click(sound, rate_hz) < CLICK


def test_the_size_limit_ends_the_file_cleanly(tmp_path, monkeypatch):
    assert 2**32 - 16 < int.from_bytes(wav._header(wav._MAX_FRAMES)[4:8], "little") < 2**32
    monkeypatch.setattr(wav, "_MAX_FRAMES", round(2.5 * wav.RATE_HZ))
    check_that_it_ends_cleanly(tmp_path / "a.wav", r"a\.wav ends after 2 s.*4 GB", 2.5)


def test_a_full_disk_ends_the_file_cleanly(tmp_path, monkeypatch):
    pwrite = os.pwrite

    def pwrite_to_a_small_disk(descriptor, data, offset):
        if offset >= 300_001:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(descriptor, data[: 300_001 - offset], offset)

    monkeypatch.setattr(os, "pwrite", pwrite_to_a_small_disk)
    check_that_it_ends_cleanly(tmp_path / "a.wav", r"a\.wav ends after 3 s: No space left", 3)


@pytest.mark.parametrize("name", ["missing/a.wav", "folder.wav", "pipe.wav", "long" * 100 + ".wav"])
def test_an_unusable_path_is_named(tmp_path, name):
    (tmp_path / "folder.wav").mkdir()
    os.mkfifo(tmp_path / "pipe.wav")
    with pytest.raises(InputError, match=name):
        WavFile(tmp_path / name, 250, 1.0, Voice())


def test_an_older_file_is_replaced_only_by_sound(tmp_path):
    path = write(tmp_path / "a.wav", [np.ones(500)])
    older = path.read_bytes()
    assert write(path, []).read_bytes() == older
    assert write(path, [np.ones(250)]).read_bytes() == write(tmp_path / "b.wav", [np.ones(250)]).read_bytes()


def test_the_users_own_sound_is_never_written_over(tmp_path):
    path = write(tmp_path / "mine.wav", [np.ones(1000)])
    (link := tmp_path / "link.wav").symlink_to(path)
    with pytest.raises(InputError, match="the sound that this run plays"):
        open_sound(Config(audio=Audio(device=str(link))), 250.0, Voice(kind="wav", file=str(path)))
