import json
import os
import signal
import subprocess
import time

import mne
import numpy as np
import pytest
from scipy.io import wavfile

from tests.command import PINEAL, folder_of, pineal, pineal_json, read_table
from tests.sensors.accuracy import waveform_error
from tests.signals import background, eegmmidb, read_bdf, rms, write_csv
from tests.system.pulse import pulse_audio, running, wait_until


def test_closing_the_eyes_raises_the_reward_and_the_sound(data, tmp_path):
    eeg = np.concatenate([eegmmidb(data, run)[: 60 * 160] for run in ("S004R01", "S004R02")])
    path, wav = write_csv(tmp_path / "eyes.csv", 160, Oz=eeg), tmp_path / "sound.wav"
    done = pineal("run", "--source", path, "--fast", "--audio", wav, "--out", tmp_path)
    signals, _ = read_bdf(folder_of(done.stdout))
    assert signals["Reward"][61 * 160 :].mean() > signals["Reward"][20 * 160 : 60 * 160].mean() + 0.4
    rate_hz, sound = wavfile.read(wav)
    assert len(sound) == 120 * rate_hz
    loudness = np.sqrt((sound[:, 0].astype(float) ** 2).reshape(120, -1).mean(axis=1))
    assert loudness[61:].mean() > 1.8 * loudness[20:60].mean()
    assert np.corrcoef(loudness, signals["Reward"].reshape(120, -1).mean(axis=1))[0, 1] > 0.95


def test_an_edf_is_recorded_exactly_and_gives_the_envelope_of_the_offline_command(data, tmp_path):
    path = data / "eegmmidb/S003R02.edf"
    folder = folder_of(pineal("run", "--source", path, "--channel", "oz", "--fast", "--out", tmp_path).stdout)
    raw = mne.io.read_raw_bdf(folder / "recording.bdf", verbose="error")
    assert raw.get_data("RAW Oz")[0] * 1e6 == pytest.approx(eegmmidb(data, "S003R02"), abs=1e-6)
    pineal("envelope", path, "--channel", "Oz", "--band", "8-12", "--delay", "0.1", "-o", tmp_path / "e.csv")
    assert read_table(tmp_path / "e.csv")["envelope (uV)"] == pytest.approx(
        read_bdf(folder)[0]["Envelope"], abs=0.01
    )


@pytest.mark.parametrize("case", ["noisy-1M", "noisy-10M"])
def test_two_part_eeg_is_recorded_in_step_and_can_be_made_again_from_the_raw(data, tmp_path, case):
    path = data / f"two-part/{case}.csv"
    folder = folder_of(
        pineal("run", "--source", path, "--sensor", "two-part", "--fast", "--out", tmp_path).stdout
    )
    truth_uv = read_table(path)["truth (uV)"]
    recorded_uv = read_bdf(folder)[0]["EEG v1+v2"][: len(truth_uv)]
    assert waveform_error(recorded_uv, truth_uv, 250) < 0.08
    pineal("reconstruct", folder, "--sensor", "two-part", "-o", tmp_path / "again.csv")
    table = read_table(tmp_path / "again.csv")
    assert list(table)[:3] == ["time (s)", "eeg (uV)", "resistance (Mohm)"]
    assert rms(table["eeg (uV)"] - recorded_uv) < 0.05


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_a_recording_that_opens(tmp_path, number):
    command = [*PINEAL, "run", "--audio", "none", "--out", tmp_path]
    with running(command, stdout=subprocess.PIPE, text=True) as process:
        wait_until(lambda: list(tmp_path.glob("*/recording.bdf")), "the first record is written")
        time.sleep(3)
        (folder,) = tmp_path.iterdir()
        process.send_signal(number)
        stdout, _ = process.communicate(timeout=60)
    sampled_s = len((folder / "bands.csv").read_text().splitlines()) - 1
    assert len(read_bdf(folder)[0]["RAW Oz"]) / 250 >= max(2, sampled_s - 2)
    if number == signal.SIGKILL:
        assert pineal_json("recover", folder)["changed"]
    else:
        assert (process.returncode, folder_of(stdout)) == (0, folder)
    state = json.loads((folder / "recording.json").read_text())["state"]
    assert state == ("recovered" if number == signal.SIGKILL else "complete")


def test_the_demo_writes_a_wav_when_there_is_no_sound_device(tmp_path):
    (tmp_path / "alsa.conf").write_text("pcm.default { type hw card 31 }\n")
    env = os.environ | {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
    done = pineal("demo", "--duration", 2, cwd=tmp_path, env=env)
    assert "no sound device" in done.stderr
    rate_hz, sound = wavfile.read(tmp_path / "recordings/demo-1.wav")
    assert len(sound) == 2 * rate_hz
    assert sound.any()
    assert "EEG Oz" in read_bdf(tmp_path / folder_of(done.stdout))[0]


def test_a_live_run_is_heard_through_portaudio(tmp_path):
    times_s = np.arange(7 * 250) / 250
    eeg = background(7) + 100 * np.sin(2 * np.pi * 10 * times_s) * (times_s > 4)
    arguments = ["--source", write_csv(tmp_path / "eeg.csv", 250, Oz=eeg), "--set", "feedback.baseline=3.9"]
    with pulse_audio("card") as pulse, pulse.capture("card") as heard:
        result = pineal_json("run", *arguments, "--audio", "card", "--out", tmp_path, env=pulse.env)
    assert result["timing"]["sound"]["device"] == "card"
    sound = np.trim_zeros(heard.sound[:, 0])
    loudness = [rms(sound[first : first + 24_000]) for first in (120_000, len(sound) - 72_000)]  # No cues.
    assert loudness[1] > 4 * loudness[0] > 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--source", "nowhere.edf"], ["nowhere.edf", "simulated"]),
        (["--source", "eeg.csv", "--channel", "Pz"], ["Pz", "Oz"]),
        (["--source", "eeg.csv", "--sensor", "two-part"], ["two-part", "2 channels"]),
        (["--sensor", "wet"], ["wet", "two-part"]),
        (["--speed", "2"], ["--speed", "--duration"]),
        (["--set", "audio.volum=1"], ["audio.volum", "volume"]),
        (["-c", "missing.toml"], ["missing.toml"]),
        (["--duration", "-1"], ["duration"]),
        (["--out", "eeg.csv", "--fast"], ["eeg.csv"]),
        (["--audio", "no/such/folder.wav"], ["folder.wav"]),
    ],
)
def test_bad_input_is_named_with_what_would_work_and_leaves_no_folder(tmp_path, arguments, named):
    write_csv(tmp_path / "eeg.csv", 250, Oz=background(3))
    done = pineal("run", *arguments, status=2, cwd=tmp_path)
    assert all(word in done.stderr for word in named)
    assert len(done.stderr.splitlines()) <= 2
    assert not done.stdout
    assert not (tmp_path / "recordings").exists()
