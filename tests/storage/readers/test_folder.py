import shutil
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from appliance.errors import InputError
from appliance.storage import bdf
from appliance.storage.readers import open_signal
from appliance.storage.recording import Recording
from appliance.stream import GAP, Annotation, Channel
from tests.storage.readers.reading import names, read

LABELS = ["RAW Oz", "RAW EXG Channel 1", "EEG Oz", "EEG EXG Channel 1", "Envelope"]
CHANNELS = [*(Channel(label, -100, 100) for label in LABELS), Channel("Reward", 0, 1, unit="")]
VALUES = np.random.default_rng(1).uniform(0, 1, (6, 1100))


def begin(parent, rate_hz=250):
    recording = Recording(parent, rate_hz, CHANNELS, ["time (s)"], {})
    recording.begin(datetime(2025, 3, 1, 23, 59, 59, 600_000))
    recording.append(VALUES)
    return recording


def record(parent, *annotations, rate_hz=250):
    recording = begin(parent, rate_hz)
    for annotation in annotations:
        recording.annotate(annotation)
    recording.close()
    return recording.folder


def assert_rows(samples, rows, length=None):
    assert_allclose(samples, VALUES[rows, :length], rtol=0, atol=1e-5)


@pytest.mark.parametrize(("prefer_raw", "rows"), [(False, [2, 3]), (True, [0, 1])])
def test_the_default_is_eeg_or_raw_by_full_name_and_without_padding(tmp_path, prefer_raw, rows):
    signal, samples, annotations = read(record(tmp_path), prefer_raw=prefer_raw)
    assert names(signal) == ["Oz", "EXG Channel 1"]
    assert_rows(samples, rows)
    assert annotations == []


@pytest.mark.parametrize(
    ("asked", "prefer_raw", "row"),
    [
        ("oz", False, 2),
        ("oz", True, 0),
        ("2", False, 3),
        ("2", True, 1),
        ("RAW Oz", False, 0),
        ("reward", True, 5),
    ],
)
def test_a_channel_is_picked_by_name_number_or_label(tmp_path, asked, prefer_raw, row, caplog):
    assert_rows(read(record(tmp_path) / "recording.bdf", asked, prefer_raw=prefer_raw)[1], [row])
    assert not caplog.records


def test_raw_and_eeg_of_one_channel_can_be_told_apart(tmp_path):
    assert names(open_signal(record(tmp_path), channels=["Oz", "RAW Oz"])) == ["Oz", "RAW Oz"]


def test_the_bdf_is_enough_without_its_manifest(tmp_path):
    folder = record(tmp_path)
    (folder / "recording.json").write_text("{")
    assert_rows(read(folder, "Oz")[1], [2])


@pytest.mark.parametrize("rate_hz", [250, 173.61])
def test_gaps_are_missing_and_markers_keep_their_samples_across_files(tmp_path, monkeypatch, rate_hz):
    monkeypatch.setattr(bdf, "FILE_SECONDS", 2)
    markers = [Annotation(3, "first"), Annotation(520, "in the gap"), Annotation(1099, "last")]
    folder = record(tmp_path, Annotation(480, GAP, 60), *markers, rate_hz=rate_hz)
    assert (folder / "recording-003.bdf").exists()
    signal, samples, annotations = read(folder, "Oz")
    expected = VALUES[2].copy()
    expected[480:540] = np.nan
    assert signal.rate_hz == pytest.approx(rate_hz, rel=1e-6)
    assert_allclose(samples[0], expected, rtol=0, atol=1e-5)
    assert annotations == markers


def test_a_missing_middle_file_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(bdf, "FILE_SECONDS", 2)
    folder = record(tmp_path)
    (folder / "recording-002.bdf").unlink()
    with pytest.raises(InputError, match=r"recording-002\.bdf is missing"):
        open_signal(folder)


def test_a_recording_opens_while_it_is_written(tmp_path):
    recording = begin(tmp_path)
    recording.sync()
    samples = read(recording.folder)[1]
    recording.close()
    assert_rows(samples, [2, 3], 1000)


def test_zeros_after_a_power_cut_are_no_samples(tmp_path):
    path = record(tmp_path) / "recording.bdf"
    data = path.read_bytes()
    path.write_bytes(data[:236] + b"-1      " + data[244:] + bytes(20_000))
    assert_rows(read(path)[1], [2, 3])


def test_a_wrong_path_is_refused_with_what_would_work(tmp_path):
    folder = record(tmp_path)
    with pytest.raises(InputError, match=f"such as {folder}"):
        open_signal(tmp_path)
    with pytest.raises(InputError, match=r"does not exist.*EDF, BDF, CSV or text"):
        open_signal(tmp_path / "absent.edf")
    signal = open_signal(folder)
    shutil.rmtree(folder)
    with pytest.raises(InputError, match="Cannot read"):
        next(signal.blocks())
