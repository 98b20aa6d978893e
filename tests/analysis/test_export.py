import csv
import json
from datetime import datetime

import mne
import mne_bids
import numpy as np
import pyedflib
import pytest

from appliance.analysis.export.bids import signal_path, write_bids
from appliance.analysis.export.scan import ScannedSignal
from appliance.config.schema import Input
from appliance.storage.readers import open_signal
from appliance.storage.recording import Recording
from appliance.stream import GAP, PADDING, Annotation, Channel
from tests.command import pineal
from tests.signals import background, eegmmidb, write_csv
from tests.storage.readers.reading import read
from tests.storage.recorded import RATE, START, begin, described

EEG = background(40.5)
FORMULA = '=cmd|"a";+1,\tübel'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    channels = [
        Channel("RAW Oz", -1e6, 1e6),
        Channel("EEG Oz", -1e5, 1e5),
        Channel("Reward", 0, 1, 0, unit=""),
    ]
    recording = Recording(tmp_path_factory.mktemp("in"), 250, channels, ["time (s)"], {"mains_hz": 60})
    recording.begin(datetime(2025, 3, 4, 23, 5, 6).astimezone())
    recording.append(np.array([EEG - 1e5, EEG, EEG > 0]))
    for annotation in (
        Annotation(4000, GAP, 500),
        Annotation(750, FORMULA),
        *(Annotation(5000 + n, f"m{n}") for n in range(300)),
    ):
        recording.annotate(annotation)
    recording.close()
    return recording.folder


def outside_gap(values):
    return np.delete(values[: len(EEG)], range(4000, 4500))


def test_edf_keeps_values_times_gaps_and_a_burst_of_markers(folder, tmp_path):
    pineal("export", folder, "--format", "edf", cwd=tmp_path)
    path = tmp_path / f"{folder.name}.edf"
    with pyedflib.EdfReader(str(path)) as reader:
        assert (reader.filetype, reader.getStartdatetime()) == (
            pyedflib.FILETYPE_EDFPLUS,
            datetime(2025, 3, 4, 23, 5, 6),
        )
        assert reader.getSignalLabels() == ["RAW Oz", "EEG Oz", "Reward"]
        assert outside_gap(reader.readSignal(0)) == pytest.approx(outside_gap(EEG - 1e5), abs=0.1)
        found = {
            text: (onset, duration) for onset, duration, text in zip(*reader.readAnnotations(), strict=True)
        }
    assert (len(found), found[GAP], found[PADDING]) == (303, (16, 2), (40.5, 0.5))
    assert (found[FORMULA][0], found["m299"][0]) == (3, pytest.approx(5299 / 250))
    in_volts = mne.io.read_raw_edf(path, verbose="error").get_data("EEG Oz")[0]
    assert outside_gap(1e6 * in_volts) == pytest.approx(outside_gap(EEG), abs=0.02)


@pytest.mark.parametrize("kind", ["edf", "bids", "csv"])
def test_a_gap_belongs_to_its_channel(tmp_path, kind):
    values = np.array([EEG[:500], EEG[500:1000]])
    values[1, 50:300] = values[:, 280:320] = np.nan
    titles = "time (s),Oz (uV),Rückseite des Kopfes (uV)"
    np.savetxt(tmp_path / "in.csv", np.c_[np.arange(500) / 250, values.T], "%.3f", ",", header=titles)
    pineal(
        "export", "in.csv", "--channel", "1", "--channel", "2", "--format", kind, "-o", "out", cwd=tmp_path
    )
    path = next(tmp_path.glob("out/*/eeg/*.bdf"), tmp_path / "out")
    for rows in ([0, 1], [0], [1]):
        _, samples, annotations = read(path, *(str(row + 1) for row in rows))
        assert samples == pytest.approx(values[rows], abs=0.01, nan_ok=True)
        assert not annotations
    if kind != "csv":
        with pyedflib.EdfReader(str(path)) as reader:
            assert list(reader.readAnnotations()[2]) == [f"missing {reader.getLabel(1)}", GAP]


def test_csv_reads_back_and_no_marker_can_run_as_a_formula(folder, tmp_path):
    pineal("export", folder, "--format", "csv", "-o", tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        titles, *rows = csv.reader(file)
    assert titles == ["time (s)", "RAW Oz (uV)", "EEG Oz (uV)", "Reward", "marker"]
    assert (len(rows), rows[750][4], rows[4100][1:]) == (len(EEG), "'" + FORMULA.replace("\t", " "), [""] * 4)
    blocks = list(open_signal(tmp_path / "out.csv", channels=["EEG Oz"]).blocks())
    assert outside_gap(np.hstack([block.samples_uv[0] for block in blocks])) == pytest.approx(
        outside_gap(EEG), abs=0.01
    )
    assert sum(len(block.annotations) for block in blocks) == 301


def test_mne_bids_reads_a_data_set_that_grows(folder, data, tmp_path):
    root = tmp_path / "study"
    pineal("export", folder, "--format", "bids", "-o", root)
    assert "--subject" in pineal("export", folder, "--format", "bids", "-o", root, status=2).stderr
    pineal(
        "export",
        data / "eegmmidb/S003R02.edf",
        "--format",
        "bids",
        "-o",
        root,
        "--subject",
        "S3",
        "--task",
        "eyes",
    )
    ours, theirs = (
        mne_bids.read_raw_bids(
            mne_bids.BIDSPath(subject=subject, task=task, datatype="eeg", root=root), verbose="warning"
        )
        for subject, task in (("01", "rest"), ("S3", "eyes"))
    )
    assert (ours.ch_names, ours.get_channel_types(), ours.info["line_freq"]) == (["Oz"], ["eeg"], 60)
    assert outside_gap(1e6 * ours.get_data()[0]) == pytest.approx(outside_gap(EEG), abs=0.01)
    assert ours.annotations.onset[ours.annotations.description == "m7"] == pytest.approx([5007 / 250])
    assert 1e6 * theirs.get_data("Oz")[0] == pytest.approx(eegmmidb(data, "S003R02"), abs=0.001)
    assert theirs.info["meas_date"].year == 2009
    assert (root / "participants.tsv").read_text().split() == ["participant_id", "sub-01", "sub-S3"]


def test_a_replaced_bids_recording_leaves_none_of_its_events(folder, tmp_path):
    pineal("export", folder, "--format", "bids", cwd=tmp_path)
    (events,) = tmp_path.rglob("*_events.tsv")
    pineal("export", write_csv(tmp_path / "in.csv", 250, Oz=EEG), "--format", "bids", "--force", cwd=tmp_path)
    assert not events.exists()


def test_nothing_is_replaced_unasked_and_the_input_never(folder, tmp_path):
    old = tmp_path / "old.edf"
    old.write_text("kept")
    assert "--force" in pineal("export", folder, "--format", "edf", "-o", old, status=2).stderr
    assert old.read_text() == "kept"
    pineal("export", folder, "--format", "edf", "-o", old, "--force")
    assert old.stat().st_size > 60_000
    pineal("export", folder, "--format", "edf", "-o", folder / "recording.bdf", "--force", status=2)


@pytest.mark.parametrize("odd", [{"config": 3}, {"config": {"run": None}}, {"channels": [1]}], ids=str)
def test_an_odd_manifest_does_not_stop_an_export(tmp_path, odd):
    recording = begin(tmp_path)
    recording.append(np.zeros((2, RATE)))
    recording.close()
    (recording.folder / "recording.json").write_text(json.dumps(described(recording.folder) | odd))
    signal = ScannedSignal(recording.folder, Input(), lambda share: None, everything=True)
    write_bids(path := signal_path(tmp_path / "bids", signal, None, None, None), signal)
    assert (path.name, signal.start) == ("sub-01_task-rest_eeg.bdf", START)
    assert json.loads(path.with_suffix(".json").read_text())["RecordingDuration"] == 1
