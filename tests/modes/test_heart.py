import numpy as np
import pytest
from hypothesis import given, settings

from appliance.runtime.loop import Loop
from appliance.sources.base import limited
from appliance.sources.heart import HeartBeats
from appliance.stream import Block
from tests.command import folder_of, pineal, pineal_json
from tests.signals import background, block_sizes, channels, configure, read_bdf, sine, split, write_csv

ECG = configure("run.signal=ecg")


def made_up(seconds, rate_hz=250, bpm=70):
    heart = HeartBeats(ECG.simulation, rate_hz)
    heart.beat_hz = bpm / 60
    return np.hstack([block.samples_uv[0] for block in limited(heart.blocks(), seconds * rate_hz)])


def follow(ecg_uv, rate_hz=250, sizes=(10**6,)):
    loop = Loop(ECG, rate_hz, channels("I"))
    steps = [loop.process(block) for block in split(ecg_uv, sizes)]
    beats_s = np.array([annotation.start / rate_hz for step in steps for annotation in step.annotations])
    return beats_s, np.hstack([step.traces[0] for step in steps])


def test_record_100_through_the_non_contact_sensor_gives_the_cardiologists_beats(data, tmp_path):
    record = np.load(data / "ecg-mitbih/100.npz", allow_pickle=False)
    labelled_s = record["beat_sample"] / record["fs"]
    path = write_csv(tmp_path / "100.csv", float(record["fs"]), ECG=1000.0 * record["ecg_mv"][:, 0])
    sensor = ["--sensor", "non-contact"]
    pineal("simulate", path, *sensor, "--signal", "ecg", "--motion", 0.3, "-o", tmp_path / "raw.csv")
    found_s = np.array(pineal_json("beats", tmp_path / "raw.csv", *sensor)["beats_s"])
    hits = np.sum(abs(found_s[:, None] - labelled_s).min(axis=0) < 0.05)
    assert hits / len(labelled_s) >= 0.995
    assert hits / len(found_s) >= 0.995


@pytest.mark.parametrize(
    ("rate_hz", "bpm", "gain"), [(100, 70, 1), (250, 40, -1), (250, 170, 0.1), (1000, 90, 5)]
)
def test_the_rate_is_right_for_any_size_and_polarity_through_hum_and_noise(rate_hz, bpm, gain):
    ecg_uv = gain * (made_up(40, rate_hz, bpm) + background(40, rate_hz, 30) + sine(0.2, 500, 40, rate_hz))
    beats_s, rate_bpm = follow(ecg_uv + sine(50, 300, 40, rate_hz), rate_hz)
    assert np.sum((beats_s > 6) & (beats_s < 36)) == pytest.approx(bpm / 2, abs=1)
    assert rate_bpm[15 * rate_hz :] == pytest.approx(bpm, rel=0.08)


def test_beats_return_after_a_huge_artefact_and_stop_with_the_heart():
    ecg_uv = np.concatenate([made_up(30), np.zeros(5000)]) + background(50, rms=10)
    ecg_uv[2500:2505] += 50_000
    beats_s, rate_bpm = follow(ecg_uv)
    assert np.sum((beats_s > 13) & (beats_s < 30)) == pytest.approx(17 * 70 / 60, abs=1)
    assert np.sum(beats_s > 31) <= 1
    assert not rate_bpm[-1250:].any()


@settings(max_examples=8)
@given(sizes=block_sizes)
def test_any_split_into_blocks_gives_the_same_beats(sizes):
    ecg_uv = np.concatenate([made_up(6), background(5, rms=1)])
    for whole, pieces in zip(follow(ecg_uv), follow(ecg_uv, sizes=sizes), strict=True):
        assert np.array_equal(whole, pieces)


def test_an_ecg_has_its_own_pass_band():
    def gain(frequency_hz):
        wave = sine(frequency_hz, 1, 40, 1000)
        return (
            Loop(ECG, 1000, channels("I")).process(Block(0, wave[None])).frame.eeg_uv[0, 20_000:].std()
            / wave.std()
        )

    assert [gain(0.5), gain(10), gain(100)] == pytest.approx([0.707, 1, 0.707], abs=0.02)


def test_a_run_records_an_ecg_that_can_be_read_again(tmp_path):
    folder = folder_of(pineal("run", "--signal", "ecg", "--fast", "--duration", 30, "--out", tmp_path).stdout)
    signals, annotations = read_bdf(folder)
    assert list(signals) == ["RAW I", "ECG I", "Heart rate"]
    peaks_uv = [signals["ECG I"][round(onset_s * 250)] for onset_s, _, text in annotations if text == "beat"]
    assert min(peaks_uv[1:]) > 0.8 * signals["ECG I"].max()
    again = pineal_json("beats", folder)
    assert again["heart_rate_bpm"] == pytest.approx(signals["Heart rate"][2500:].mean(), rel=0.03)
