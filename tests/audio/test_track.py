import contextlib
import os
import struct
import tracemalloc
import wave

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from appliance.audio import track
from appliance.audio.synth import Synth
from appliance.audio.voices import check_voice
from appliance.config.sound import Voice
from appliance.errors import InputError
from appliance.stream import SILENT
from tests.audio.listening import CLICK, LIMIT, RATE_HZ, level_db, levels_db, loudest_click, pitch_hz, render


def tones(rate_hz, seconds=3.0):
    return 0.5 * np.cos(2 * np.pi * np.outer(np.arange(round(seconds * rate_hz)) / rate_hz, (437, 611)))


def voice_of(path):
    return Voice(kind="wav", file=str(path), response="quick")


def heard(path, seconds=2):
    synth = Synth(RATE_HZ, 1.0, voice_of(path))
    return np.concatenate([render(synth, 1.0, seconds), render(synth, SILENT, 0.2)])


def write(path, sound, rate_hz, kind):
    if kind in ("f4", "f8"):
        wavfile.write(path, rate_hz, sound.astype(kind))
    elif kind == "u1":
        wavfile.write(path, rate_hz, np.rint(128 + 127 * sound).astype(kind))
    elif kind in ("i2", "i4"):
        wavfile.write(path, rate_hz, np.rint(np.iinfo(kind).max * sound).astype(kind))
    else:
        with wave.open(str(path), "wb") as file:
            file.setparams((2, 3, rate_hz, 0, "NONE", ""))
            file.writeframes(np.rint(2**23 * sound).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())
    if kind == "extensible":
        plain = path.read_bytes()
        layout = b"\xfe\xff" + plain[22:36] + struct.pack("<HHI", 22, 24, 3)
        layout += bytes.fromhex("0100000000001000800000aa00389b71")
        body = b"WAVEJUNK\3\0\0\0odd\0fmt \x28\0\0\0" + layout + plain[36:] + b"LIST\4\0\0\0INFO"
        path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
        assert wavfile.read(path)[1].shape == sound.shape
    return path


@pytest.mark.parametrize(
    ("kind", "rate_hz"),
    [
        ("u1", 8000),
        ("i2", 44_100),
        ("i3", 96_000),
        ("i4", 48_000),
        ("f4", 22_051),
        ("f8", 192_000),
        ("extensible", 48_000),
    ],
)
def test_any_usual_wav_keeps_its_pitch_and_its_sides(tmp_path, kind, rate_hz):
    sound = heard(write(tmp_path / "a.wav", tones(rate_hz), rate_hz, kind))[RATE_HZ : 2 * RATE_HZ]
    assert [pitch_hz(ear, RATE_HZ) for ear in sound.T] == pytest.approx([437, 611], abs=0.3)
    assert level_db(sound) == pytest.approx(-16.5, abs=0.7)
    power = np.abs(np.fft.rfft(sound[:, 0])) ** 2
    assert power[437] > 0.999 * power.sum()


@pytest.mark.parametrize(("gain", "offset"), [(0.001, 0), (30_000, 0), (0.1, 0.8)])
def test_a_mono_file_fills_both_ears_at_the_same_level_whatever_its_own(tmp_path, gain, offset):
    sound = heard(write(tmp_path / "a.wav", gain * tones(8000)[:, 0] + offset, 8000, "f4"))
    assert np.array_equal(*sound.T)
    assert level_db(sound[RATE_HZ : 2 * RATE_HZ]) == pytest.approx(-16.5, abs=0.7)


@pytest.mark.parametrize(("rate_hz", "seconds"), [(4000, 0.1), (44_100, 0.1013), (44_100, 2.2507)])
def test_the_loop_has_no_click_and_no_gap(tmp_path, rate_hz, seconds):
    sound = heard(write(tmp_path / "a.wav", tones(rate_hz, seconds), rate_hz, "i2"), 6)
    assert loudest_click(sound, RATE_HZ) < CLICK
    assert np.ptp(levels_db(sound[RATE_HZ : 6 * RATE_HZ], RATE_HZ, 0.25)) < 6


def test_a_sharp_peak_lowers_the_level_and_is_not_clipped(tmp_path):
    sound = 0.02 * tones(44_100)
    sound[44_100:44_110] = 1
    assert 0.6 * LIMIT < np.abs(heard(write(tmp_path / "a.wav", sound, 44_100, "f4"))).max() < 0.95 * LIMIT


def test_ultrasound_does_not_fold_into_hearing(tmp_path):
    path = write(tmp_path / "a.wav", np.sin(2 * np.pi * 40_000 * np.arange(96_000) / 96_000), 96_000, "f4")
    assert level_db(heard(path)) < -80


def test_a_long_file_is_cut_with_a_warning_in_bounded_memory(tmp_path, monkeypatch, caplog):
    def peak_bytes(seconds):
        path = write(tmp_path / "a.wav", tones(8000, seconds), 8000, "i2")
        tracemalloc.start()
        heard(path, 0)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    monkeypatch.setattr(track, "MOST_FRAMES", 100 * 8000)
    peak_bytes(1)  # Compiles.
    assert peak_bytes(500) - peak_bytes(20) < 4 * track.MOST_FRAMES
    assert "Only the first 100 s of" in caplog.text


@pytest.mark.parametrize("kind", ["i2", "i3"])
@pytest.mark.parametrize("size", [0, 2**32 - 1])
def test_a_file_written_to_a_pipe_or_cut_short_plays_what_it_has(tmp_path, size, kind):
    path = write(tmp_path / "a.wav", tones(8000), 8000, kind)
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + struct.pack("<I", size) + whole[44:-3])
    assert pitch_hz(heard(path)[:, 1], RATE_HZ) == pytest.approx(611, abs=0.3)


@pytest.mark.parametrize(("form", "subtype"), [("RF64", "PCM_24"), ("WAV", "ULAW"), ("WAV", "IMA_ADPCM")])
def test_a_wav_in_a_rarer_form_plays(tmp_path, form, subtype):
    soundfile.write(tmp_path / "a.wav", tones(8000), 8000, subtype, format=form)
    assert pitch_hz(heard(tmp_path / "a.wav")[:, 1], RATE_HZ) == pytest.approx(611, abs=0.3)


def patched(path, offset, data):
    whole = write(path, tones(8000, 0.2), 8000, "i2").read_bytes()
    path.write_bytes(whole[:offset] + data + whole[offset + len(data) :])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "No such file"),
        (os.mkfifo, "not a plain file"),
        (lambda path: path.write_bytes(b"ID3" + bytes(99)), "not a WAV file"),
        (lambda path: patched(path, 12, b"nope"), "header is damaged"),
        (lambda path: patched(path, 20, b"\x55\0"), "header is damaged .*'fmt '"),
        (lambda path: soundfile.write(path, tones(8000), 8000, format="FLAC"), "not a WAV file"),
        (lambda path: patched(path, 24, bytes(4)), "header is damaged"),
        (lambda path: write(path, tones(2000), 2000, "i2"), "rate of 2000 Hz"),
        (lambda path: write(path, np.ones((8000, 6)), 8000, "i2"), "6 channels"),
        (lambda path: write(path, tones(8000, 0.05), 8000, "i2"), "shorter than"),
        (lambda path: write(path, np.ones(8000), 8000, "i2"), "silent"),
        (lambda path: write(path, np.r_[np.ones(8000), np.nan], 8000, "f4"), "not numbers"),
    ],
)
def test_a_file_that_cannot_be_played_is_named_with_the_cause(tmp_path, make, cause):
    make(tmp_path / "a.wav")
    with pytest.raises(InputError, match=rf"a\.wav: .*{cause}"):
        check_voice(voice_of(tmp_path / "a.wav"))


@given(offset=st.integers(0, 43), data=st.binary(min_size=1, max_size=4))
def test_a_damaged_header_is_refused_or_played_within_the_limit(tmp_path, offset, data):
    patched(tmp_path / "a.wav", offset, data)
    with contextlib.suppress(InputError):
        assert np.abs(heard(tmp_path / "a.wav", 0.6)).max() < LIMIT
