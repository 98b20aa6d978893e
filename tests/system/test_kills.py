"""SIGKILL at random moments of whole runs: the loop, the recorder's thread and real files."""

import contextlib
import json
import signal
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from appliance.storage.recover import recover
from appliance.stream import GAP
from tests.runtime.troubled import RATE, check_file
from tests.storage.recorded import described, with_mne, with_pyedflib
from tests.system.killer import FILE_S


@contextlib.contextmanager
def killing(pace, out, count):
    command = [sys.executable, "-m", "tests.system.killer", pace, out, str(count)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE) as killer:
        yield map(json.loads, killer.stdout)
    assert killer.returncode == 0


def read_checked(folder, reader):
    """The folder's files as they are, each with its values and markers checked."""
    readings = []
    for number, path in enumerate(sorted(folder.glob("*.bdf"), key=lambda path: (len(path.name), path))):
        with warnings.catch_warnings():
            # The count, or an annotation, can be one write away from the samples.
            warnings.filterwarnings("ignore", "Number of records from|(Limited|Omitted) . annotation")
            readings.append(reader(path))
        check_file(readings[-1].samples[0], readings[-1].annotations, number * FILE_S * RATE)
    return readings


def length(readings):
    return sum(reading.samples.shape[1] for reading in readings)


def markers_in(readings):
    return {int(text[3:]) for each in readings for _, text, _ in each.annotations if text.startswith("at ")}


def test_after_each_of_200_kills_the_files_open_are_right_and_recover_whole(tmp_path):
    met = Counter()
    with killing("fast", tmp_path, 200) as kills:
        for kill in kills:
            assert kill["status"] == -signal.SIGKILL
            met["kills"] += 1
            folder = next(tmp_path.glob(f"{kill['seed']}/*"), None)
            if not folder or not any(folder.iterdir()):
                assert kill["sampled"] == 0
                continue
            counted, present = read_checked(folder, with_pyedflib), read_checked(folder, with_mne)
            assert {index for index in kill["markers"] if index < length(counted)} <= markers_in(counted)

            result = recover(folder)
            recovered = read_checked(folder, with_pyedflib)
            assert result.samples == length(recovered) >= length(present) >= length(counted)
            for before, after in zip(present, recovered, strict=False):
                assert np.allclose(before.samples, after.samples[:, : before.samples.shape[1]], atol=1e-6)
                assert {each[:2] for each in before.annotations} <= {each[:2] for each in after.annotations}
            assert described(folder)["state"] in ("recovered", "complete")
            assert not recover(folder).changed

            met[f"{len(counted)} files"] += 1
            met["markers"] += len(markers_in(counted))
            met["in a gap"] += any(
                text == GAP and start + samples >= last.samples.shape[1]
                for last in counted[-1:]
                for start, text, samples in last.annotations
            )
    print(met)
    assert met["kills"] == 200
    assert all(met[kind] for kind in ("1 files", "2 files", "markers", "in a gap"))


def test_a_kill_in_real_time_loses_at_most_three_seconds(tmp_path):
    with killing("live", tmp_path, 3) as reports:
        kills = list(reports)
    assert [kill["status"] for kill in kills] == [-signal.SIGKILL] * 3
    for kill in kills:
        (folder,) = tmp_path.glob(f"{kill['seed']}/*")
        for reader in (with_pyedflib, with_mne):
            readings = read_checked(folder, reader)
            print(f"lost {(kill['sampled'] - length(readings)) / RATE} s")
            assert length(readings) >= kill["sampled"] - 3 * RATE > 0
            assert {index for index in kill["markers"] if index < length(readings)} <= markers_in(readings)
