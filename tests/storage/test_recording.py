"""The folder, recording.json and bands.csv."""

import csv
import errno
import os
import stat
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from appliance import __version__
from appliance.errors import InputError
from appliance.storage import recording as recording_module
from appliance.storage.recording import Recording
from appliance.stream import Annotation, Channel
from tests.storage.recorded import CHANNELS, RATE, RECORD_BYTES, begin, described, read, signal


def new_folder(parent):
    recording = Recording(parent, RATE, CHANNELS, ["time (s)"], {})
    recording.close()
    return recording.folder


def set_clock(monkeypatch, time):
    monkeypatch.setattr(
        recording_module, "datetime", SimpleNamespace(now=lambda: datetime.fromisoformat(time))
    )


def test_folders_sort_in_order_of_creation_whatever_the_clock_says(tmp_path, monkeypatch):
    folders = []
    for time in ["2026-03-14T13:05", "2026-03-14T13:05", "2026-03-14T12:05", "1970-01-01"] * 3:
        set_clock(monkeypatch, time)
        folders.append(new_folder(tmp_path / "made" / "here"))
    assert sorted(set(folders)) == folders
    assert folders[0].name == "000001_2026-03-14_13-05-00"


def test_racing_runs_get_a_folder_each(tmp_path, monkeypatch):
    set_clock(monkeypatch, "2026-03-14T13:05")
    monkeypatch.setattr(Path, "iterdir", lambda _: iter([]))  # Each looked before any had made its folder.
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(new_folder, [tmp_path] * 8))) == 8


@pytest.mark.parametrize(
    ("parent", "cause"),
    [("file", "Not a directory"), ("file/below", "Not a directory"), ("x" * 300, "File name too long")],
)
def test_an_unusable_parent_is_bad_input(tmp_path, parent, cause):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match=f"Cannot record in .*{parent}: {cause}"):
        new_folder(tmp_path / parent)
    assert (tmp_path / "file").read_text() == "mine"


def test_a_file_system_that_cannot_sync_folders_still_records(tmp_path, monkeypatch):
    def sync_files_only(fd):
        if stat.S_ISDIR(os.fstat(fd).st_mode):
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

    monkeypatch.setattr(os, "fsync", sync_files_only)
    assert described(new_folder(tmp_path))["state"] == "complete"


def test_an_endless_range_is_bad_input_and_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match="'RAW Oz' has no finite range"):
        begin(tmp_path, channels=[Channel("RAW Oz", 0, np.inf)])
    assert not list(tmp_path.iterdir())


def test_the_json_merges_details_under_its_own_facts(tmp_path):
    recording = begin(tmp_path, details={"config": {"out": Path("é\udcff")}, "losses": 0, "format": 9})
    recording.append(signal(0, 300))
    recording.sync()
    recording.describe({"losses": np.int64(2), "timing": (np.float32("nan"), np.array([1.5, np.inf]))})
    assert described(recording.folder).items() >= {"state": "recording", "samples": 250}.items()
    recording.close({"measured_rate_hz": 250.025})
    content = described(recording.folder)
    del content["card"], content["channels"]
    assert content == {
        "format": 1,
        "software_version": __version__,
        "state": "complete",
        "error": None,
        "start": "2026-03-14T13:05:00+01:00",
        "rate_hz": 250,
        "samples": 300,
        "files": ["recording.bdf"],
        "config": {"out": "é\udcff"},
        "losses": 2,
        "timing": [None, [1.5, None]],
        "measured_rate_hz": 250.025,
    }


def test_closing_twice_leaves_three_files_and_none_open(tmp_path):
    before = set(Path("/proc/self/fd").iterdir())
    recording = begin(tmp_path)
    recording.append(signal(0, 1))
    recording.close()
    recording.close({"late": True})
    assert {path.name for path in recording.folder.iterdir()} == {
        "recording.bdf",
        "recording.json",
        "bands.csv",
    }
    assert "late" not in described(recording.folder)
    assert set(Path("/proc/self/fd").iterdir()) <= before


def test_a_run_that_never_began_has_no_bdf_file(tmp_path):
    folder = new_folder(tmp_path)
    assert (
        described(folder).items() >= {"state": "complete", "start": None, "samples": 0, "files": []}.items()
    )
    assert not list(folder.glob("*.bdf*"))


def test_the_table_keeps_numbers_as_numbers_and_text_as_text(tmp_path):
    recording = Recording(tmp_path, RATE, CHANNELS, ["time (s)", "=Oz, alpha (µV²)", "quality"], {})
    recording.add_rows([[604800.125, -1.5, 'a "b",\nc'], [2, np.nan, " =1+1"]])
    recording.add_rows([])
    recording.add_rows([3, 1.23456789e-9, text] for text in ["+1", "-1", "@A1", "\t=A1"])
    recording.close()
    with (recording.folder / "bands.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["time (s)", "'=Oz, alpha (µV²)", "quality"],
            ["604800.125", "-1.5", 'a "b", c'],
            ["2", "", "' =1+1"],
            *(["3", "1.23457e-09", text] for text in ["'+1", "'-1", "'@A1", "' =A1"]),
        ]


def test_a_fast_replay_is_written_out_with_flat_memory(tmp_path):
    recording = begin(tmp_path)
    block, held = signal(0, 16 * RATE), []
    tracemalloc.start()
    for number in range(900):
        recording.append(block)
        recording.annotate(Annotation(number * 16 * RATE, "marker"))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[600:]) - max(held[300:600]) < 50_000
    assert (recording.folder / "recording.bdf").stat().st_size > 900 * 16 * RECORD_BYTES - 2**20
    recording.close()


def test_a_live_second_costs_one_sync_and_the_json_counts_the_cost(tmp_path, monkeypatch):
    syncs, writes, write = [], [], os.pwrite
    monkeypatch.setattr(os, "fsync", syncs.append)
    monkeypatch.setattr(os, "pwrite", lambda *arguments: writes.append(write(*arguments)) or writes[-1])
    recording = begin(tmp_path)
    for second in range(61):
        if second == 1:
            syncs_before, writes_before = len(syncs), len(writes)
        recording.append(signal(second * RATE, (second + 1) * RATE))
        recording.annotate(Annotation(second * RATE, "tick"))
        recording.sync()
        recording.sync()
    assert len(syncs) - syncs_before == 60
    assert sum(writes[writes_before:]) == 60 * (RECORD_BYTES + 8)
    recording.close()
    # The last version of the JSON cannot count its own write and two syncs.
    assert described(recording.folder)["card"] == {"bytes_written": sum(writes[:-1]), "syncs": len(syncs) - 2}
    assert len(read(recording.folder / "recording.bdf").annotations) == 61
