"""Kills, copies, power cuts and failing cards."""

import contextlib
import errno
import itertools
import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from appliance.errors import RunError
from appliance.storage.recover import recover
from appliance.stream import PADDING, Annotation
from tests.storage.power_cuts import PowerCuts, restore
from tests.storage.recorded import (
    RATE,
    begin,
    contents,
    described,
    read,
    read_unfinished,
    signal,
    with_pyedflib,
)

ROOT = Path(__file__).parents[2]
CHILD = [sys.executable, "-m", "tests.storage.recorder_child"]
SECONDS = 6
BURST = [Annotation(3 * RATE + number, f"burst {number}") for number in range(60)]


def ticks(seconds):
    return [Annotation(second * RATE, f"second {second}") for second in range(seconds)]


def check_opens(folder, seconds, annotations):
    """As it is, the folder gives every reader at least these seconds and annotations."""
    path = folder / "recording.bdf"
    if not path.exists():
        assert seconds <= 0
        return
    for reading in read_unfinished(path):
        count = reading.samples.shape[1]
        assert count >= seconds * RATE
        count = min([count] + [start for start, text, _ in reading.annotations if text == PADDING])
        np.testing.assert_allclose(reading.samples[:, :count], signal(0, count), atol=1e-6)
        assert {each for each in annotations if each.start < seconds * RATE} <= set(reading.annotations)


def check_recovers(folder, seconds, annotations):
    result = recover(folder)
    assert result.seconds >= seconds
    assert described(folder)["state"] != "recording"
    if result.files:
        assert read(folder / "recording.bdf").samples.shape[1] >= result.samples
    check_opens(folder, seconds, annotations)


def live_run(recording, synced):
    """Keeps `synced` at the number of seconds for which `sync` has returned."""
    for second, tick in enumerate(ticks(SECONDS)):
        recording.append(signal(second * RATE, (second + 1) * RATE))
        for annotation in [tick, *(BURST if second == 3 else [])]:
            recording.annotate(annotation)
        recording.add_rows([[second, 1.5]])
        recording.sync()
        synced[0] = second + 1
        if second == 2:
            recording.describe({"second": second})
    recording.append(signal(SECONDS * RATE, SECONDS * RATE + 10))
    recording.close()


@pytest.mark.parametrize("seconds", [0, 1, 2, 4, 9, 30, 100])
def test_a_killed_process_leaves_a_file_that_opens(tmp_path, seconds):
    with subprocess.Popen([*CHILD, "run", tmp_path], cwd=ROOT, stdout=subprocess.PIPE) as child:
        try:
            lines = list(itertools.islice(child.stdout, seconds + 1))
            time.sleep(random.Random(seconds).uniform(0, 0.001))
        finally:
            child.kill()
        synced = int([*lines, *child.stdout][-1])
    assert child.returncode == -9
    (folder,) = tmp_path.iterdir()
    assert described(folder)["state"] == "recording"
    check_opens(folder, synced, ticks(synced))
    check_recovers(folder, synced, ticks(synced))
    assert len((folder / "bands.csv").read_text().splitlines()) > synced


@contextlib.contextmanager
def copying(monkeypatch, folder, synced):
    """Copy the folder after each page is written, which is where a kill can stop a write."""
    copies, write = {}, os.pwrite

    def write_one_page(fd, data, offset):
        written = write(fd, data[: 4096 - offset % 4096], offset)
        copies[tuple(contents(folder).items())] = synced[0]
        return written

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", write_one_page)
        yield copies


def test_a_burst_written_into_earlier_records_is_never_seen_torn(tmp_path, monkeypatch):
    recording = begin(tmp_path)
    recording.append(signal(0, 30 * RATE))
    recording.sync()
    markers = [Annotation(number, f"stimulus {number}") for number in range(350)]
    for marker in markers:
        recording.annotate(marker)
    with copying(monkeypatch, recording.folder, [30]) as copies:
        recording.close()
    for number, files in enumerate(copies):
        found = with_pyedflib(restore(dict(files), tmp_path / f"copy {number}") / "recording.bdf").annotations
        assert found == markers[: len(found)]
    assert found == markers


def test_a_copy_taken_between_any_two_writes_opens(tmp_path, monkeypatch):
    recording, synced = begin(tmp_path), [0]
    with copying(monkeypatch, recording.folder, synced) as copies:
        live_run(recording, synced)
    assert len(copies) > 3 * SECONDS
    for number, (files, seconds) in enumerate(copies.items()):
        folder = restore(dict(files), tmp_path / f"copy {number}")
        assert described(folder)["format"] == 1
        check_opens(folder, seconds, ticks(SECONDS) + BURST)
        check_recovers(folder, seconds, ticks(SECONDS) + BURST)


def test_a_power_cut_at_any_write_loses_no_synced_record(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        cuts = PowerCuts(patch, tmp_path)
        live_run(begin(tmp_path), cuts.synced)
        cuts.close()
    assert cuts.outcomes.pop(()) == 0
    assert len(cuts.outcomes) > 3 * SECONDS
    for number, (files, seconds) in enumerate(cuts.outcomes.items()):
        folder = restore(dict(files), tmp_path / f"cut {number}")
        state = described(folder)["state"]
        if seconds:
            # The count may be one sync behind.
            reading = with_pyedflib(folder / "recording.bdf")
            assert np.array_equal(reading.samples[:, : (seconds - 1) * RATE], signal(0, (seconds - 1) * RATE))
        check_recovers(folder, seconds, ticks(SECONDS) + BURST)
    assert state == described(folder)["state"] == "complete"
    assert len((folder / "bands.csv").read_text().splitlines()) == 1 + SECONDS


@pytest.mark.parametrize("call", ["pwrite", "fsync"])
def test_an_io_error_at_any_call_ends_the_recording_whole(tmp_path, monkeypatch, call):
    real = getattr(os, call)
    for failing in itertools.count():
        calls, synced = itertools.count(), [0]

        def fail_once(*arguments, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return real(*arguments)

        recording = begin(tmp_path)
        with monkeypatch.context() as patch:
            patch.setattr(os, call, fail_once)
            try:
                live_run(recording, synced)
                break
            except RunError as error:
                message = str(error)
        assert "Input/output error" in message
        recording.close()
        assert described(recording.folder).items() >= {"state": "card-error", "error": message}.items()
        check_opens(recording.folder, synced[0], ticks(SECONDS) + BURST)
        check_recovers(recording.folder, synced[0], ticks(SECONDS) + BURST)
    assert failing > SECONDS
    assert next(calls) == failing  # The run that ended well never met the error.


@pytest.mark.parametrize("call", ["pwrite", "fsync"])
def test_any_other_error_at_any_call_ends_the_recording_whole_and_failed(tmp_path, monkeypatch, call):
    real = getattr(os, call)
    for failing in itertools.count():
        calls, synced = itertools.count(), [0]

        def fail_after(*arguments, calls=calls, failing=failing):
            result = real(*arguments)
            if next(calls) == failing:
                raise MemoryError
            return result

        recording = begin(tmp_path)
        with monkeypatch.context() as patch, contextlib.suppress(MemoryError):
            patch.setattr(os, call, fail_after)
            live_run(recording, synced)
            break
        recording.close()
        content = described(recording.folder)
        assert (content["state"], "MemoryError" in content["error"]) == ("failed", True)
        check_opens(recording.folder, synced[0], ticks(SECONDS) + BURST)
        check_recovers(recording.folder, synced[0], ticks(SECONDS) + BURST)
    assert failing > SECONDS


def circular():
    details = {}
    details["again"] = details
    return details


def check_failed_with_all_kept(folder):
    assert described(folder).items() >= {"state": "failed", "samples": 300}.items()
    reading = read(folder / "recording.bdf")
    np.testing.assert_array_equal(reading.samples[:, :300], signal(0, 300))
    assert reading.annotations == [(290, "last", 0), (300, PADDING, 200)]
    assert not recover(folder).changed


@pytest.fixture
def unsynced(tmp_path):
    recording = begin(tmp_path)
    recording.append(signal(0, 300))
    recording.annotate(Annotation(290, "last"))
    return recording


@pytest.mark.parametrize(
    ("method", "argument", "error"),
    [
        ("append", np.zeros((3, 1)), ValueError),
        ("add_rows", [[None]], TypeError),
        ("describe", circular(), RecursionError),
        ("close", circular(), RecursionError),
    ],
)
def test_a_bad_argument_fails_the_recording_and_costs_no_sample(unsynced, method, argument, error):
    with pytest.raises(error):
        getattr(unsynced, method)(argument)
    unsynced.close()
    assert error.__name__ in described(unsynced.folder)["error"]
    check_failed_with_all_kept(unsynced.folder)


def test_a_callers_fault_is_stored_at_once_and_outlasts_closing(unsynced):
    unsynced.fail("The aligner broke.")
    assert described(unsynced.folder).items() >= {"state": "failed", "error": "The aligner broke."}.items()
    with pytest.raises(RunError, match="The aligner broke"):
        unsynced.sync()
    unsynced.fail("A later fault.")
    unsynced.close({"late": 1})
    unsynced.fail("After the end.")
    assert described(unsynced.folder).items() >= {"error": "The aligner broke.", "late": 1}.items()
    check_failed_with_all_kept(unsynced.folder)


def refusing(number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    return refuse


def test_failing_on_a_dead_card_does_not_raise(unsynced, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", refusing(errno.EIO))
        unsynced.fail("The aligner broke.")
    unsynced.close()
    assert described(unsynced.folder).items() >= {"state": "failed", "error": "The aligner broke."}.items()


@pytest.mark.parametrize(("number", "state"), [(errno.EIO, "card-error"), (errno.ENOMEM, "failed")])
def test_the_first_cause_decides_whether_the_card_is_blamed(unsynced, monkeypatch, number, state):
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", refusing(number))
        with pytest.raises(RunError, match=os.strerror(number)) as raised:
            unsynced.sync()
    unsynced.fail("The recorder stopped.")
    unsynced.close()
    assert described(unsynced.folder).items() >= {"state": state, "error": str(raised.value)}.items()


def test_a_dead_card_raises_until_closed_and_closes_with_a_warning(tmp_path, monkeypatch, caplog):
    recording = begin(tmp_path)
    recording.append(signal(0, RATE))
    recording.sync()
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", refusing(errno.EROFS))
        recording.append(signal(RATE, 2 * RATE))
        for step in (recording.sync, lambda: recording.append(signal(0, 1)), lambda: recording.describe({})):
            with pytest.raises(RunError, match="stopped after 1 s: Read-only file system"):
                step()
        recording.close()
    assert "Cannot update" in caplog.text
    check_recovers(recording.folder, 1, [])


@pytest.fixture
def on_small_card(tmp_path):
    """The start of a command that runs with 500 kB at tmp_path/card, seen by no other process."""
    (tmp_path / "card").mkdir()
    script = 'mount -t tmpfs -o size=500k card "$0" && exec "$@"'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path / "card"]
    if not shutil.which("unshare") or subprocess.run([*command, "true"], capture_output=True).returncode:
        reason = "this user may not mount a tmpfs in a private namespace"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return command


@pytest.mark.parametrize("step_s", [1, 1000], ids=["live", "fast"])
def test_a_full_card_ends_the_file_valid_and_says_so(tmp_path, on_small_card, step_s):
    command = [*on_small_card, *CHILD, "fill", tmp_path / "card", tmp_path, str(step_s)]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    *_, stopped, refused = output.splitlines()
    assert "the card is full" in stopped
    assert refused.startswith("Cannot record in")
    assert "the card is full" in refused
    old, new = sorted((tmp_path / "after").glob("0*"))
    assert contents(old) == contents(tmp_path / "before" / old.name)
    content = described(new)
    assert content.items() >= {"state": "card-error", "error": stopped, "closing": "x" * 20_000}.items()
    assert content["samples"] > 120 * RATE
    np.testing.assert_array_equal(read(new / "recording.bdf").samples, signal(0, content["samples"]))
    assert not recover(new).changed
