import errno
import json
import os
import shutil
from datetime import datetime

import numpy as np
import pytest

from appliance.errors import InputError
from appliance.storage import bdf
from appliance.storage.recording import Recording
from appliance.storage.recover import Recovery, recover, recover_latest
from appliance.stream import GAP, Annotation, Channel
from tests.storage.recorded import (
    HEADER_BYTES,
    RATE,
    RECORD_BYTES,
    SAMPLE_BYTES,
    START,
    begin,
    contents,
    described,
    read,
    signal,
    with_pyedflib,
)

SAMPLES = np.hstack([signal(0, 2 * RATE), np.zeros((2, 2 * RATE))])  # Ends in records of true zeros.
MARKERS = [Annotation(second * RATE + 1, f"目 {second}") for second in range(4)]
STAMP_BYTES = len(b"+0.6\x14\x14\0")
TEXT_BYTES = STAMP_BYTES + len("+0.604\x14目 0\x14\0".encode())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda fd: None)  # Hundreds of repairs; no power is cut here.
    recording = begin(tmp_path, start=START.replace(microsecond=600_000), details={"config": "kept"})
    recording.append(SAMPLES)
    for marker in MARKERS:
        recording.annotate(marker)
    recording.add_rows([[1, 10.5], [2, 20.5]])
    recording.close()
    return recording.folder


def recover_twice(folder):
    first = recover(folder)
    repaired = contents(folder)
    assert recover(folder) == Recovery(first.files, first.samples, first.seconds)
    assert contents(folder) == repaired
    return first


def test_a_whole_recording_is_left_alone(tmp_path):
    recording = begin(tmp_path)
    recording.append(signal(0, 300))
    recording.close()
    before = contents(recording.folder)
    assert recover(recording.folder) == Recovery(("recording.bdf",), 300, 1.2)
    assert contents(recording.folder) == before


@pytest.mark.parametrize("zero_filled", [False, True])
def test_a_tail_lost_from_any_byte_keeps_every_whole_record(folder, zero_filled):
    path = folder / "recording.bdf"
    whole, manifest = path.read_bytes(), (folder / "recording.json").read_bytes()
    # Every byte near an edge in the record, and every seventh in the even stretches between.
    edges = {edge + step for edge in (0, SAMPLE_BYTES, RECORD_BYTES - 39) for step in range(-40, 40)}
    for into_record in sorted(edges.union(range(0, RECORD_BYTES, 7))):
        size = HEADER_BYTES + 3 * RECORD_BYTES + into_record
        path.write_bytes(whole[:size].ljust(len(whole) + 5000 if zero_filled else 0, b"\0"))
        (folder / "recording.json").write_bytes(manifest)
        # Zeros change nothing after the last delimiter, and a record is whole once its stamp is.
        needed = SAMPLE_BYTES + STAMP_BYTES - 1 if zero_filled else RECORD_BYTES
        records = (size - HEADER_BYTES - needed) // RECORD_BYTES + 1
        markers = min(records, (size - HEADER_BYTES - SAMPLE_BYTES - TEXT_BYTES + 1) // RECORD_BYTES + 1)
        assert recover(folder).samples == records * RATE
        reading = with_pyedflib(path)
        assert np.array_equal(reading.samples, SAMPLES[:, : records * RATE])
        assert reading.annotations == MARKERS[:markers]


@pytest.mark.parametrize("zeros", [0, 3 * RECORD_BYTES])
@pytest.mark.parametrize("extra", [0, 1, SAMPLE_BYTES, SAMPLE_BYTES + 3])
def test_a_repaired_file_opens_in_every_reader(folder, extra, zeros):
    path = folder / "recording.bdf"
    path.write_bytes(path.read_bytes()[: HEADER_BYTES + 3 * RECORD_BYTES + extra] + bytes(zeros))
    assert recover_twice(folder) == Recovery(
        ("recording.bdf",), 750, 3.0, cut_bytes=extra + zeros, changed=True
    )
    np.testing.assert_array_equal(read(path).samples, SAMPLES[:, :750])
    assert described(folder).items() >= {"state": "recovered", "samples": 750, "config": "kept"}.items()


@pytest.mark.parametrize("zeros", [0, 9000])
@pytest.mark.parametrize("size", [0, 100, 255, 256, HEADER_BYTES - 1, HEADER_BYTES, HEADER_BYTES + 700])
def test_a_file_with_no_whole_record_is_set_aside(folder, size, zeros):
    path = folder / "recording.bdf"
    stump = path.read_bytes()[:size] + bytes(zeros)
    path.write_bytes(stump)
    assert recover_twice(folder) == Recovery(set_aside=("recording.bdf.damaged",), changed=True)
    assert (folder / "recording.bdf.damaged").read_bytes() == stump
    assert not path.exists()


def test_a_hole_is_marked_and_the_records_after_it_are_kept(folder):
    path = folder / "recording.bdf"
    with path.open("r+b") as file:
        file.seek(HEADER_BYTES)
        file.write(bytes(RECORD_BYTES))
    assert recover_twice(folder).mended_records == 1
    reading = read(path)
    assert reading.annotations == [(0, GAP, RATE), *MARKERS[1:]]
    np.testing.assert_array_equal(reading.samples[:, RATE:], SAMPLES[:, RATE:])


def test_every_file_of_a_long_run_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(bdf, "FILE_SECONDS", 2)
    recording = begin(tmp_path)
    recording.append(signal(0, 5 * RATE))
    recording.close()
    (recording.folder / "recording-003.bdf").rename(recording.folder / "recording-003.bdf.part")
    result = recover_twice(recording.folder)
    assert result.files == ("recording.bdf", "recording-002.bdf", "recording-003.bdf")
    samples = np.hstack([read(recording.folder / name).samples for name in result.files])
    np.testing.assert_array_equal(samples, signal(0, 5 * RATE))


@pytest.mark.parametrize("tail", [b"3,30", b"3,3" + bytes(200_000)], ids=["cut", "zeros"])
def test_a_torn_last_row_is_cut(folder, tail):
    with (folder / "bands.csv").open("ab") as file:
        file.write(tail)
    assert recover_twice(folder).cut_bytes == len(tail)
    assert (folder / "bands.csv").read_text() == "time (s),alpha\n1,10.5\n2,20.5\n"


@pytest.mark.parametrize("torn", [None, b"", b'{"format": 1, "conf', bytes(500), b"\xff\xfe\xfd"])
def test_a_missing_or_torn_json_is_rebuilt(folder, torn):
    path = folder / "recording.json"
    path.unlink()
    if torn is not None:
        path.write_bytes(torn)
    recover_twice(folder)
    expected = {
        "format": 1,
        "state": "recovered",
        "rate_hz": 250,
        "samples": 1000,
        "files": ["recording.bdf"],
    }
    assert described(folder) == expected
    assert contents(folder).get("recording.json.damaged") == torn


def test_a_folder_being_recorded_is_refused(tmp_path):
    recording = begin(tmp_path)
    with pytest.raises(InputError, match="is being recorded"):
        recover(recording.folder)
    recording.close()
    assert not recover(recording.folder).changed


@pytest.mark.parametrize("name", [".", "missing", "bands.csv"])
def test_what_is_not_a_recording_is_refused(tmp_path, name):
    (tmp_path / "bands.csv").write_text("no line end")
    with pytest.raises(InputError, match="folder"):
        recover(tmp_path / name)
    assert contents(tmp_path) == {"bands.csv": b"no line end"}


def test_a_later_format_is_refused_untouched(folder):
    (folder / "recording.json").write_text(json.dumps({"format": 2}))
    os.truncate(folder / "recording.bdf", 5000)
    before = contents(folder)
    with pytest.raises(InputError, match="not in format 1"):
        recover(folder)
    assert contents(folder) == before


def test_a_file_from_another_program_is_refused_untouched(folder):
    path = folder / "recording.bdf"
    path.write_bytes(path.read_bytes().replace(b"Pineal", b"Others")[:5000])
    before = contents(folder)
    with pytest.raises(InputError, match="not written by Pineal"):
        recover(folder)
    assert contents(folder) == before


def test_the_latest_folders_are_repaired_but_not_one_being_recorded(tmp_path):
    live = Recording(tmp_path, 250, [Channel("EEG Oz", -1, 1)], ["time (s)"], {})
    live.begin(datetime.now().astimezone())
    live.append(np.zeros((1, 500)))
    live.sync()
    crashed = shutil.copytree(live.folder, tmp_path / "000002_crashed")
    recover_latest(tmp_path, 12)
    states = [
        json.loads((folder / "recording.json").read_text())["state"] for folder in (live.folder, crashed)
    ]
    live.close()
    assert states == ["recording", "recovered"]


def test_folders_that_were_renamed_do_not_hide_the_latest_from_repair(folder):
    for name in ("Ada's night", "202603_backup"):
        shutil.copytree(folder, folder.with_name(name))
    (folder / "recording.json").write_text(json.dumps(described(folder) | {"state": "recording"}))
    recover_latest(folder.parent, 1)
    assert described(folder)["state"] == "recovered"


@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO])
def test_a_stick_that_cannot_be_read_is_left_alone_and_does_not_stop_the_boot(folder, monkeypatch, code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    (folder / "recording.json").write_text(json.dumps(described(folder) | {"state": "recording"}))
    with monkeypatch.context() as stick:
        for call in ("stat", "listdir", "scandir"):
            stick.setattr(os, call, refuse)
        recover_latest(folder.parent, 1)
    assert described(folder)["state"] == "recording"


def test_a_repair_keeps_unknown_keys_and_odd_values(folder):
    kept = {"later": {"key": [1]}, "start": "yesterday", "timing": {"block_p99_us": "slow", "more": 2}}
    before = described(folder) | kept
    (folder / "recording.json").write_text(json.dumps(before | {"state": "recording"}))
    recover_latest(folder.parent, 1)
    assert described(folder) == before | {"state": "recovered"}
